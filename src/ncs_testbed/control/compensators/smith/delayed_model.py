"""The mean model as one linear system, from the commands to the delayed measurements."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.scaling import reached_sizes
from ncs_testbed.model.stochastic import MeanModel

# Outputs keep their own units unless their sizes differ by more than this factor.
_ALIKE = 1e4


@dataclass(frozen=True, eq=False)
class DelayedModel:
    """s⁺ = A s + B u, for s = [x[k − lags]; w; u[k − 1]; u[k − 2] …]. The delayed measurements
    are C s, and the same outputs with no delay are E s.

    The first `states` entries are x, the first `moving` are x and w, and the rest is a shift
    register. Both x and w are scaled to about 1, and the outputs are counted in `units`.
    """

    A: Array
    B: Array
    C: Array
    E: Array
    states: int
    moving: int
    lags: int
    units: Array
    initial_state: Array  # of x
    initial_outputs: Array


def delayed_model(mean: MeanModel, measured: Sequence[int], initial_state: Array) -> DelayedModel:
    """Put the mean model, whose inputs and measurements reach back several cycles, into one
    state."""
    reach, count, inputs = mean.B.shape
    lags, moving = len(mean.C) - 1, count + mean.G.shape[1]
    unit = np.eye(moving + inputs * (lags + reach - 1))
    sizes = reached_sizes(mean.A, np.hstack(list(mean.B)))
    pushes = np.maximum(np.abs(mean.G / sizes[:, None]).max(axis=0), 1e-300)
    w = unit[count:moving] / pushes[:, None]
    earlier_input = {
        back: unit[moving + inputs * (back - 1) : moving + inputs * back]
        for back in range(1, lags + reach)
    }
    x = {lags: sizes[:, None] * unit[:count]}
    for back in range(lags, 0, -1):
        driven = sum(mean.B[extra] @ earlier_input[back + extra] for extra in range(reach))
        x[back - 1] = mean.A @ x[back] + mean.G @ w + driven
    C = mean.H.sum(axis=0) @ w
    C = C + sum(mean.C[back] @ x[back] for back in range(1, lags + 1))
    C = C + sum(mean.D[back] @ selector for back, selector in earlier_input.items())
    following = x[lags - 1] / sizes[:, None]
    A = np.vstack([following, unit[count:moving], 0 * earlier_input[1], unit[moving:-inputs]])

    outputs = mean.outputs[list(measured)]
    units = np.abs(outputs) @ sizes
    units = np.where(units > 0, units, units.max() or 1.0)
    if units.max() <= _ALIKE * units.min():
        units = np.full(units.size, units.max())
    C, outputs = C[list(measured)] / units[:, None], outputs / units[:, None]
    start = (initial_state / sizes, outputs @ initial_state)
    return DelayedModel(
        A, earlier_input[1].T, C, outputs @ x[0], count, moving, lags, units, *start
    )
