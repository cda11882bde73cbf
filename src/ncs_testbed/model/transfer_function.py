"""From a transfer function to a state space."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field
from scipy.linalg import matrix_balance

from ncs_testbed.arrays import Array
from ncs_testbed.files.fields import KeyMistake, refuse_truth_value
from ncs_testbed.files.matrix_fields import MAX_STATES

# Products of many poles are far larger than any other number in a file.
_Coefficient = Annotated[float, BeforeValidator(refuse_truth_value), Field(ge=-1e60, le=1e60)]
Polynomial = Annotated[
    list[_Coefficient],
    BeforeValidator(lambda value: [value] if isinstance(value, int | float) else value),
]
_FASTEST_POLE = 1e12


def realise(
    numerator: Sequence[float] | Array, denominator: Sequence[float] | Array
) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of a proper transfer function, given highest power first.

    The first state is the output (less D u), and the others are its derivatives less the input's
    share, scaled to about its size. Nothing is cancelled: every root of the denominator is a pole.
    """
    above = np.trim_zeros(np.array(numerator, dtype=float), "f")
    below = np.trim_zeros(np.array(denominator, dtype=float), "f")
    _check_degrees(above.size - 1, below.size - 1)
    above, below, order = above / below[0], below / below[0], below.size - 1
    # No root is larger than twice the largest of these.
    root_sizes = np.abs(below[1:]) ** (1 / np.arange(1, order + 1))
    if not (root_sizes.max(initial=0) < _FASTEST_POLE and np.abs(above).max() < 1e100):
        cause = f"its first coefficient is too small: poles must stay below {_FASTEST_POLE:g}"
        raise KeyMistake("denominator", cause)
    # The series h0 + h1 / s + h2 / s² …, by long division.
    series = np.concatenate([np.zeros(order + 1 - above.size), above])
    for term in range(1, order + 1):
        series[term] -= below[term:0:-1] @ series[:term]
    A = np.eye(order, k=1)
    A[-1:] = -below[:0:-1]
    # Powers of two scale without rounding: first by the poles' mean size, then one by one.
    last = int(np.flatnonzero(below)[-1])
    speed = abs(below[last]) ** (1 / last) if last else 1.0
    scale = 2.0 ** (np.round(np.log2(speed)) * np.arange(order))
    if order:
        scale *= matrix_balance(A * scale / scale[:, None], permute=False, separate=True)[1][0]
        scale /= scale[0]
    B = (series[1:] / scale)[:, None]
    return A * scale / scale[:, None] + 0.0, B, np.eye(1, order), series[:1, None]


def _check_degrees(above: int, below: int) -> None:
    for key, degree in (("numerator", above), ("denominator", below)):
        if degree < 0:
            raise KeyMistake(key, "needs a coefficient that is not 0")
    if below > MAX_STATES:
        raise KeyMistake("denominator", f"has degree {below}, past the limit of {MAX_STATES}")
    if above > below:
        cause = (
            f"has degree {above} and the denominator {below}, so the transfer function is "
            "improper; give both highest power first, or add a fast pole"
        )
        raise KeyMistake("numerator", cause)
