"""Roots of functions that take many points at once."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.jacobian import Function, rough_jacobian

_ITERATIONS = 60
_DAMPING = 0.5 ** np.arange(16)
# Directions that are this much weaker than the strongest are rounding errors of the Jacobian.
_SINGULAR = 1e-10


def newton(function: Function, start: Array, weights: Array | float = 1.0) -> Array:
    """The point at which the damped Gauss-Newton method comes to a halt; see `is_root`.

    Rows are scaled to the same size, and then by `weights`, which matter if not all can be 0. A
    step is shortened until the next one would be shorter (Deuflhard's test), whatever the units.
    """
    point, value = start, function(start[:, None])[:, 0]
    for _ in range(_ITERATIONS):
        if not (np.isfinite(value).all() and value.any()):
            break
        sizes = np.maximum(np.abs(point), 1)
        slopes = rough_jacobian(function, point) * sizes
        rows = weights / np.where(slopes.any(axis=1), np.abs(slopes).max(axis=1), 1)
        inverse = np.linalg.pinv(slopes * rows[:, None], rcond=_SINGULAR) * rows
        step = -inverse @ value
        tried = point[:, None] + np.outer(sizes * step, _DAMPING)
        values = function(tried)
        better = np.linalg.norm(inverse @ values, axis=0) < (1 - _DAMPING / 4) * np.linalg.norm(
            step
        )
        if not better.any():
            break
        point, value = tried[:, better.argmax()], values[:, better.argmax()]
        if np.abs(step).max() < 1e-15:
            break
    return np.where(np.abs(point) < 1e-14, 0.0, point)


def is_root(function: Function, point: Array) -> bool:
    """Whether each row is 0, but for what a tiny move of the point would make up."""
    value = function(point[:, None])[:, 0]
    if not np.isfinite([*value, *point]).all():
        return False
    terms = np.abs(rough_jacobian(function, point)) @ np.maximum(np.abs(point), 1e-3)
    return bool((np.abs(value) <= 1e-9 * terms + 1e-15).all() and np.abs(point).max() < 1e12)
