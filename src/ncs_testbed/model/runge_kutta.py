"""Dormand and Prince's Runge-Kutta pair of orders 5 and 4, for many runs at once.

Each run has its own end and its own steps, so its result does not depend on the others. A kink
needs no care: the error estimate rejects steps across it until they are short enough.
"""

from collections.abc import Callable

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError

# The error allowed in one step: this share of the state's size, and this much on top.
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-9, 1e-12
# From one event to the next. A run that is far beyond its usual size has diverged after fewer.
MAX_STEPS, _MAX_STEPS_IF_FAR, _FAR = 2000, 100, 1e4
# A step that is this share of the way is taken whatever its error, to get across a jump.
_SHORTEST_STEP = 1e-12

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = [
    np.array(row)
    for row in (
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
]
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@np.errstate(all="ignore")
def integrate(
    derivatives: Callable[[Array, Array, Array], Array],
    state: Array,
    inputs: Array,
    times: Array,
    seconds: Array,
    usual_size: float,
) -> Array:
    """x (n, runs) after `seconds` of dx/dt = derivatives(x, inputs, t), from `state` at `times`.

    A run that leaves the numbers is NaN throughout. Raises InputError if one needs more than
    MAX_STEPS, unless its state or inputs are so far beyond `usual_size` that it has diverged.
    """
    result = np.where(np.isfinite(state).all(axis=0), state, np.nan)
    runs: Array = np.flatnonzero((seconds > 0) & np.isfinite(result[0]))
    if not runs.size:
        return result
    x, inputs, now, left = result[:, runs], inputs[:, runs], times[runs], seconds[runs]
    step: Array = left
    shortest, slope = _SHORTEST_STEP * left, derivatives(x, inputs, now)
    for attempt in range(MAX_STEPS):
        moved, new_slope, error = _try_step(derivatives, x, inputs, now, step, slope)
        failed = ~np.isfinite(slope).all(axis=0) | ((step <= shortest) & (error == np.inf))
        if attempt >= _MAX_STEPS_IF_FAR:
            failed |= np.abs(np.vstack([x, inputs])).max(axis=0) > _FAR * usual_size
        accepted = (error <= 1) | (step <= shortest)
        x, slope = np.where(accepted, moved, x), np.where(accepted, new_slope, slope)
        now, left = now + accepted * step, left - accepted * step
        step = np.maximum(step * np.clip(0.9 * error**-0.2, 0.1, 8), shortest)
        # Equal steps to the end spare a last one that is tiny.
        step = left / np.maximum(np.ceil(left / step), 1)
        if (done := failed | (left <= 0)).any():
            result[:, runs[done]] = np.where(failed, np.nan, x)[:, done]
            if done.all():
                return np.asarray(result)
            going = np.flatnonzero(~done)
            runs, x, inputs, slope, now, left, step, shortest = (
                part[..., going] for part in (runs, x, inputs, slope, now, left, step, shortest)
            )
    raise InputError(
        f"plant: it is too stiff to simulate: at {now[0]:.4g} s, with the state "
        f"({', '.join(f'{value:.4g}' for value in x[:, 0])}), {MAX_STEPS:,} steps of about "
        f"{step[0]:.1g} s do not reach the next event. Leave out its fastest mode, or round off a "
        "jump that it sticks at, as with tanh(v / 0.01) for sign(v)"
    )


def _try_step(
    derivatives: Callable[[Array, Array, Array], Array],
    x: Array,
    inputs: Array,
    now: Array,
    step: Array,
    slope: Array,
) -> tuple[Array, Array, Array]:
    """The state and slope after `step`, and the error as a share of what is allowed."""
    slopes = np.empty((len(_NODES), *x.shape))
    slopes[0] = slope
    flat, times = slopes.reshape(len(slopes), -1), now + _NODES[:, None] * step
    for stage, weights in enumerate(_WEIGHTS, start=1):
        moved = x + step * weights.dot(flat[:stage]).reshape(x.shape)
        slopes[stage] = derivatives(moved, inputs, times[stage])
    allowed = ABSOLUTE_ERROR + RELATIVE_ERROR * np.maximum(np.abs(x), np.abs(moved))
    error = step * (np.abs(_ERROR.dot(flat).reshape(x.shape)) / allowed).max(axis=0)
    return moved, slopes[-1], np.where(np.isnan(error), np.inf, error)
