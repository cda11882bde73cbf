"""Design a Smith predictor from a mean model, in a realisation without the plant's own poles."""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
from scipy.linalg import block_diag, schur

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.smith.delayed_model import DelayedModel, delayed_model
from ncs_testbed.control.compensators.smith.filter import (
    HIGHEST_ORDER,
    Modes,
    diagonal,
    lowest_order_filter,
)
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.compensators.smith.realisation import SplitModel, realise
from ncs_testbed.errors import InputError
from ncs_testbed.model.scaling import left_inverse
from ncs_testbed.model.stochastic import MeanModel


def design_smith(
    kind: str,
    mean: MeanModel,
    alpha: float,
    orders: Sequence[int] | None,
    measured: Sequence[int],
    initial_state: Array,
    slowest_kept: float,
) -> SmithPredictor:
    """It predicts the `measured` outputs. `orders` asks for a strictly proper diagonal filter, as
    in the paper. The filter removes every pole that is slower than α or `slowest_kept`."""
    model = delayed_model(mean, measured, initial_state)
    # A pole that is as fast as the filter, or dies within the delay, may stay in the predictor.
    fast = max(min(max(alpha, 0.1), slowest_kept), 1e-6 ** (1 / model.lags)) * (1 - 1e-3)
    _, rotation, removed = _slow_first(model.A[: model.moving, : model.moving], fast)
    rotation = block_diag(rotation, np.eye(len(model.A) - model.moving))
    split = SplitModel(model, *np.hsplit(rotation, [removed]))
    if orders is None:
        coefficients = _lowest_order(split.modes(model.E), alpha)
    else:
        coefficients = _filter_of_orders(model, split.modes(model.E), alpha, orders, fast)
    one_step = None
    if left_inverse(model.C[:, : model.states]) is None:
        one_step = _lowest_order(split.modes(model.C @ model.A), alpha)
    return SmithPredictor(
        kind,
        alpha,
        coefficients * model.units[:, None] / model.units,
        *realise(split, alpha, coefficients, one_step),
        None if len(measured) == len(mean.outputs) else tuple(measured),
    )


def _lowest_order(modes: Modes, alpha: float) -> Array:
    if (coefficients := lowest_order_filter(modes, alpha)) is None:
        raise InputError(
            f"compensator: no filter of order {HIGHEST_ORDER} or less removes the plant's slow "
            "poles, because they are too many or the delayed measurements hide one of them; use "
            "the type `timestamp`, a `model` of lower order, or another period"
        )
    return coefficients


def _slow_first(A: Array, fast: float) -> tuple[Array, Array, int]:
    try:
        triangle, rotation, slow = schur(A, sort=lambda re, im: abs(complex(re, im)) >= fast)
    except np.linalg.LinAlgError:
        if fast < 0.01:
            raise
        # Rounding has scattered a repeated pole to both sides of the limit.
        return _slow_first(A, 0.98 * fast)
    return triangle, rotation, slow


def _filter_of_orders(
    model: DelayedModel, modes: Modes, alpha: float, orders: Sequence[int], fast: float
) -> Array:
    rows = []
    for row, order in enumerate(orders):
        seen = modes.seen_by(row)
        if seen is None:
            raise InputError("compensator.orders: this plant has no diagonal filter; leave it out")
        if order < len(seen.Lambda):
            raise InputError(
                f"compensator.orders[{row}]: this row must remove {len(seen.Lambda)} poles, "
                f"so it needs an order of at least {len(seen.Lambda)}"
            )
        if order > len(seen.Lambda):
            seen = _with_spare_zeros(model, row, seen, order - len(seen.Lambda), fast)
        coefficients = seen.solve(alpha, order, biproper=False) if seen else None
        if coefficients is None:
            raise InputError(f"compensator.orders[{row}]: no filter of order {order} fits")
        rows.append(coefficients)
    return diagonal(rows)


def _with_spare_zeros(
    model: DelayedModel, row: int, seen: Modes, spare: int, fast: float
) -> Modes | None:
    """Spare zeros go in turn to the row's slowest stable pole and to 1.

    Each is one more mode to remove, of a generator that drives the row's strongest input.
    """
    poles = np.linalg.eigvals(seen.Lambda)
    stable = [pole.real for pole in poles if abs(pole.imag) < 1e-9 and abs(pole) < 0.999]
    zeros = [1.0, *islice(cycle([max(stable, key=abs, default=1.0), 1.0]), spare)]
    generator = np.diag(zeros) + np.eye(len(zeros), k=1)
    strongest = np.abs(model.E[row] @ model.A @ model.B).argmax()
    driven = block_diag(model.A, generator)
    driven[: len(model.A), len(model.A)] = model.B[:, strongest]
    triangle, rotation, removed = _slow_first(driven, fast)
    slow = rotation[: len(model.A), :removed]
    return Modes(triangle[:removed, :removed], model.C @ slow, model.E @ slow).seen_by(row)
