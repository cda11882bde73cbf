"""Design a Smith predictor from a mean model, in a realisation without the plant's own poles."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from scipy.linalg import block_diag, schur

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.smith.filter import Modes, diagonal, lowest_order_filter
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.errors import InputError
from ncs_testbed.model.stochastic import MeanModel


@dataclass(frozen=True, eq=False)
class _DelayedModel:
    """s⁺ = A s + B u, y = C s and x[k] = E s, for s = [x[k − lags]; w; u[k − 1]; u[k − 2] …].

    The first `moving` entries are x and w; the rest is a shift register.
    """

    A: Array
    B: Array
    C: Array
    E: Array
    moving: int
    lags: int


def design_smith(
    kind: str, mean: MeanModel, alpha: float, orders: Sequence[int] | None, initial_state: Array
) -> SmithPredictor:
    """`orders` asks for a strictly proper diagonal filter, as in the paper."""
    model = _delayed_model(mean)
    # A pole that is as fast as the filter, or dies within the delay, may stay in the predictor.
    fast = max(min(max(alpha, 0.1), 0.5), 1e-6 ** (1 / model.lags)) * (1 - 1e-3)
    _, rotation, removed = _slow_first(model.A[: model.moving, : model.moving], fast)
    rotation = block_diag(rotation, np.eye(len(model.A) - model.moving))
    slow = rotation[:, :removed]
    modes = Modes(slow.T @ model.A @ slow, model.C @ slow, model.E @ slow)
    if orders is None:
        coefficients = lowest_order_filter(modes, alpha)
    else:
        coefficients = _filter_of_orders(model, modes, alpha, orders, fast)
    if coefficients is None:
        raise InputError(
            "compensator: no filter removes the plant's slow poles, because the delayed "
            "measurements hide one of them; try another period, or the type `timestamp`"
        )
    return _realise(kind, alpha, coefficients, model, rotation, modes, initial_state)


def _delayed_model(mean: MeanModel) -> _DelayedModel:
    reach, count, inputs = mean.B.shape
    lags, moving = len(mean.C) - 1, count + mean.G.shape[1]
    size = moving + inputs * (lags + reach - 1)
    unit = np.eye(size)
    past = {
        back: unit[moving + inputs * (back - 1) : moving + inputs * back]
        for back in range(1, lags + reach)
    }
    states = {lags: unit[:count]}
    for back in range(lags, 0, -1):
        driven = sum(mean.B[extra] @ past[back + extra] for extra in range(reach))
        states[back - 1] = mean.A @ states[back] + mean.G @ unit[count:moving] + driven
    C = mean.H.sum(axis=0) @ unit[count:moving]
    C = C + sum(mean.C[back] @ states[back] for back in range(1, lags + 1))
    C = C + sum(mean.D[back] @ selector for back, selector in past.items())
    A = np.vstack([states[lags - 1], unit[count:moving], 0 * past[1], unit[moving:-inputs]])
    return _DelayedModel(A, past[1].T, C, states[0], moving, lags)


def _slow_first(A: Array, fast: float) -> tuple[Array, Array, int]:
    triangle, rotation, slow = schur(A, sort=lambda real, imag: abs(complex(real, imag)) >= fast)
    return triangle, rotation, slow


def _filter_of_orders(
    model: _DelayedModel, modes: Modes, alpha: float, orders: Sequence[int], fast: float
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
    model: _DelayedModel, row: int, seen: Modes, spare: int, fast: float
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


def _realise(
    kind: str,
    alpha: float,
    coefficients: Array,
    model: _DelayedModel,
    rotation: Array,
    modes: Modes,
    initial_state: Array,
) -> SmithPredictor:
    """The filter is the chain f_q⁺ = α f_q + f_(q+1) + N_q (y − C s). Its states g_q = f_q − X_q σ,
    for the X_q below, leave no trace of the slow modes σ, which can then be dropped."""
    count, removed = modes.C.shape
    slow, kept = rotation[:, :removed], rotation[:, removed:]
    order = len(coefficients) - 1
    X = [coefficients[0] @ modes.C - modes.E]
    for term in range(1, order):
        X.append(X[-1] @ (modes.Lambda - alpha * np.eye(removed)) + coefficients[term] @ modes.C)
    # A row of a diagonal filter needs no states past its own order.
    needed = np.abs(coefficients[:0:-1]).sum(axis=2).cumsum(axis=0)[::-1].ravel() > 0
    shift = np.concatenate([np.zeros((0, removed)), *X[:order]])[needed]
    gains = coefficients[1:].reshape(-1, count)[needed]
    chain = (alpha * np.eye(order * count) + np.eye(order * count, k=count))[np.ix_(needed, needed)]

    # The state is [kept modes and past commands; g; y; bias].
    sizes = [kept.shape[1], len(chain), count, count]
    rest, g, y, bias = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    model_state = kept @ rest
    error = y - model.C @ model_state
    # The next measurement, expected from this one and the commands alone.
    behind = np.linalg.pinv(model.C[:, :count], rcond=1e-6)
    commands = model_state * (np.arange(len(model.A)) >= model.moving)[:, None]
    implied = commands.copy()
    implied[:count] = behind @ (y - model.C @ commands)
    transition = [
        kept.T @ model.A @ model_state,
        chain @ g + gains @ error - shift @ slow.T @ model.A @ model_state,
        model.C @ model.A @ implied + bias,
        bias,
    ]
    drive = [kept.T @ model.B, -shift @ slow.T @ model.B, model.C @ model.B]
    first_states = np.eye(count, order * count)[:, needed] @ g
    start = np.concatenate([behind @ initial_state, np.zeros(len(model.A) - count)])
    return SmithPredictor(
        kind,
        alpha,
        coefficients,
        np.vstack(transition),
        np.vstack([*drive, 0 * drive[-1]]),
        model.E @ model_state + coefficients[0] @ error + first_states,
        np.concatenate([kept.T @ start, -shift @ slow.T @ start, initial_state, np.zeros(count)]),
    )
