"""Derivatives by finite differences, of functions that take many points at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array

# From points (variables, count) to values (rows, count).
Function: TypeAlias = Callable[[Array], Array]
# As shares of a variable's size, or of 1. A kink that is nearer than the last is at the point.
_STEPS = 10.0 ** -np.arange(4, 11)
_ROUNDING = 8 * np.finfo(float).eps
# Slopes that differ by less than these shares are the same: on both sides, and for two steps.
_SAME_SIDES, _SAME_STEPS = 1e-5, 1e-8


class NoDerivative(ValueError):
    """The function's `row` has a kink, a jump or no value along the variable `column`."""

    def __init__(self, row: int, column: int, left: float, right: float) -> None:
        flaw = f"its slope is {left:.4g} on one side and {right:.4g} on the other"
        if not np.isfinite([left, right]).all():
            flaw = "it is not defined on both sides"
        elif max(abs(left), abs(right)) > 1e4 or np.isclose(left, right):
            flaw = "it jumps, or is infinitely steep"
        super().__init__(flaw)
        self.row, self.column = row, column


def rough_jacobian(function: Function, point: Array) -> Array:
    """(rows, variables), unchecked. Where neither side has a value, the slope counts as 0."""
    _, left, right, _ = _slopes(function, point, _STEPS[3:4])
    left, right = (
        np.where(np.isfinite(left), left, right),
        np.where(np.isfinite(right), right, left),
    )
    return np.asarray(np.nan_to_num((left + right)[0] / 2, posinf=0, neginf=0))


@np.errstate(all="ignore")
def jacobian(function: Function, point: Array) -> Array:
    """(rows, variables). Raises NoDerivative unless, as the step shrinks, the slopes on both sides
    of `point` come together."""
    value, left, right, steps = _slopes(function, point, _STEPS)
    central = (left + right) / 2
    # A value is rounded as its largest terms are, even if they cancel.
    terms = np.abs(value) + np.abs(np.nan_to_num(central[2])) @ np.abs(point)
    rounding = _ROUNDING * terms[:, None] / steps[1:, None]
    change, size = np.abs(np.diff(central, axis=0)), np.abs(central[1:])
    gap = np.abs(right - left)[1:] + change
    smooth = (gap <= _SAME_SIDES * size + rounding).any(axis=0) | (gap[-1] < gap[-2] / 2)
    if not smooth.all():
        row, column = np.argwhere(~smooth)[0]
        raise NoDerivative(row, column, left[-1, row, column], right[-1, row, column])
    settled = change <= _SAME_STEPS * size + rounding
    settled[-1] = True
    best = settled.argmax(axis=0)[None]
    slopes, doubt = (np.take_along_axis(part, best, 0)[0] for part in (central[1:], change))
    # What only falls with the step, as the slope of x³ at 0, is 0.
    return np.asarray(np.where(np.abs(slopes) <= doubt, 0.0, slopes))


@np.errstate(all="ignore")
def _slopes(function: Function, point: Array, shares: Array) -> tuple[Array, Array, Array, Array]:
    """The value, the left and right slopes (steps, rows, variables), and the steps."""
    # Powers of two are added and taken away without rounding.
    steps = 2.0 ** np.round(np.log2(shares[:, None] * np.maximum(np.abs(point), 1)))
    moves = np.hstack([np.diag(step) for step in steps])
    values = function(point[:, None] + np.hstack([0 * moves[:, :1], -moves, moves]))
    changes = (values[:, 1:] - values[:, :1]).reshape(len(values), 2, *steps.shape) / steps
    before, after = changes.transpose(1, 2, 0, 3)
    return values[:, 0], -before, after, steps
