"""From a transfer function to a state space."""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array


def realise(
    numerator: Sequence[float] | Array, denominator: Sequence[float] | Array
) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of a proper transfer function, given highest power first.

    The first state is the output (less D u), and the others are its derivatives less the input's
    share, scaled to about its size. Nothing is cancelled: every root of the denominator is a pole.
    """
    below = np.trim_zeros(np.array(denominator, dtype=float), "f")
    above = np.trim_zeros(np.array(numerator, dtype=float), "f") / below[0]
    below, order = below / below[0], below.size - 1
    # The series h0 + h1 / s + h2 / s² …, by long division.
    series = np.concatenate([np.zeros(order + 1 - above.size), above])
    for term in range(1, order + 1):
        series[term] -= below[term:0:-1] @ series[:term]
    A = np.eye(order, k=1)
    A[-1:] = -below[:0:-1]
    # A power of two near the poles' size scales without rounding.
    speed = (np.abs(below[1:]) ** (1 / np.arange(1, order + 1))).max(initial=0) or 1.0
    scale = 2.0 ** (np.round(np.log2(speed)) * np.arange(order))
    B = (series[1:] / scale)[:, None]
    return A * scale / scale[:, None] + 0.0, B, np.eye(1, order), series[:1, None]
