"""Dormand and Prince's Runge-Kutta pair of orders 5 and 4, for many runs at once.

Each run has its own end and its own steps, so its result does not depend on the others.

At a kink the pair underestimates its error, by up to a hundred times. So a step that may cross one
gets a tighter tolerance. Where the kinks are known, a rejected step is cut to end on its kink.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError

# dx/dt (n, runs), for x, the inputs and t.
Derivatives: TypeAlias = Callable[[Array, Array, Array], Array]

# The error allowed in one step, as a share of the state's size: if the step is known to be smooth,
# if that is not known, and if it is known to cross a kink. A state counts as at least _LEAST_SIZE.
_SMOOTH, _UNKNOWN, _ACROSS_A_KINK = 1e-8, 1e-9, 3e-10
_LEAST_SIZE = 1e-4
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
# For a kink at some places in the step, that estimate is 0. This third difference of the slopes is
# not, and is too small to shorten a smooth step.
_SECOND_ERROR = 1.5e-4 * np.array([-25 / 6, 0, 200 / 21, -25 / 2, 0, 0, 50 / 7])


@dataclass(frozen=True)
class Integrator:
    """See `NonlinearDynamics` for the fields."""

    derivatives: Derivatives
    with_kinks: Derivatives | None
    usual_size: float

    @np.errstate(all="ignore")
    def advance(self, state: Array, inputs: Array, times: Array, seconds: Array) -> Array:
        """x (n, runs) after `seconds`, from `state` at `times`, under constant `inputs`.

        A run that leaves the numbers is NaN throughout. Raises InputError if one needs more than
        MAX_STEPS, unless it is so far beyond `usual_size` that it has diverged.
        """
        result = np.where(np.isfinite(state).all(axis=0), state, np.nan)
        runs: Array = np.flatnonzero((seconds > 0) & np.isfinite(result[0]))
        if not runs.size:
            return result
        x, now, left = result, times, seconds
        if runs.size < seconds.size:
            x, inputs, now, left = (part[..., runs] for part in (x, inputs, now, left))
        slope = (self.with_kinks or self.derivatives)(x, inputs, now)
        step = smooth_step = left
        shortest = _SHORTEST_STEP * left
        for attempt in range(MAX_STEPS):
            moved, new_slope, error = self._try_step(x, inputs, now, step, slope)
            before, after = slope[len(x) :], new_slope[len(x) :]
            crossed = (before * after < 0).any(axis=0)
            error /= np.where(crossed, _ACROSS_A_KINK, _SMOOTH) if self.with_kinks else _UNKNOWN
            accepted = (error <= 1) | (step <= shortest)
            failed = (error == np.inf) & (accepted | ~np.isfinite(slope[: len(x)]).all(axis=0))
            if attempt >= _MAX_STEPS_IF_FAR:
                failed |= np.abs(np.vstack([x, inputs])).max(axis=0) > _FAR * self.usual_size
            x, slope = np.where(accepted, moved, x), np.where(accepted, new_slope, slope)
            now, left = now + accepted * step, left - accepted * step
            if (done := failed | (left <= 0)).any():
                x[:, failed] = np.nan
                result[:, runs] = x
                if done.all():
                    return np.asarray(result)

            next_step = step * np.clip(0.9 * error**-0.2, 0.1, 8)
            # A step that was cut for a kink says nothing against the one before it.
            resumed = accepted & (step < smooth_step)
            next_step = np.maximum(np.where(resumed, smooth_step, shortest), next_step)
            # Equal steps to the end spare a last one that is tiny.
            next_step = left / np.maximum(np.ceil(left / next_step), 1)
            if (cut := crossed & ~accepted & (error < np.inf)).any():
                share = np.where(before * after < 0, before / (before - after), 1).min(axis=0)
                next_step = np.where(
                    cut, np.maximum(step * np.minimum(share, 0.999), shortest), next_step
                )
            step, smooth_step = np.minimum(next_step, left), np.where(cut, smooth_step, next_step)
            if done.any():
                going = np.flatnonzero(~done)
                parts = (runs, x, inputs, slope, now, left, step, smooth_step, shortest)
                runs, x, inputs, slope, now, left, step, smooth_step, shortest = (
                    part[..., going] for part in parts
                )
        raise InputError(
            f"plant: it is too stiff to simulate: at {now[0]:.4g} s, with the state "
            f"({', '.join(f'{value:.4g}' for value in x[:, 0])}), {MAX_STEPS:,} steps do not reach "
            "the next event. Leave out its fastest mode, or round off a jump that it sticks at, as "
            "with tanh(v / 0.01) for sign(v)"
        )

    def _try_step(
        self, x: Array, inputs: Array, now: Array, step: Array, slope: Array
    ) -> tuple[Array, Array, Array]:
        """The state after `step`, the slope and kinks there, and the relative error."""
        slopes = np.empty((len(_NODES), *x.shape))
        slopes[0] = slope[: len(x)]
        flat, times = slopes.reshape(len(slopes), -1), now + _NODES[:, None] * step
        for stage, weights in enumerate(_WEIGHTS, start=1):
            moved = weights.dot(flat[:stage]).reshape(x.shape)
            moved *= step
            moved += x
            function = self.with_kinks if stage == len(_WEIGHTS) else None
            slope = (function or self.derivatives)(moved, inputs, times[stage])
            slopes[stage] = slope[: len(x)]
        sizes = np.maximum(np.abs(x), np.abs(moved)) + _LEAST_SIZE
        errors = np.abs(_ERROR.dot(flat))
        if not self.with_kinks:
            errors = np.maximum(errors, np.abs(_SECOND_ERROR.dot(flat)))
        error = step * (errors.reshape(x.shape) / sizes).max(axis=0)
        return moved, slope, np.where(np.isnan(error), np.inf, error)
