"""e^(Gτ)·z for one G and ever new τ, as a live plant needs at each event."""

import numpy as np
from scipy.linalg import expm

from ncs_testbed.arrays import Array

# The first term that is left out is at most 1/20! ≈ 4e-19 of the motion.
_TERMS = 21


class Exponential:
    """Of G = [[A, B], [0, 0]], where A is `states` wide.

    While ‖A‖·τ ≤ 1, the series Σ (Gτ)ᵏ/k! is exact to rounding, and its matrices are made once.
    """

    def __init__(self, generator: Array, states: int) -> None:
        self._generator = generator
        self._span = 1 / max(float(np.abs(generator[:, :states]).sum(axis=1).max()), 1.0)
        terms = [np.eye(len(generator))]
        for order in range(1, _TERMS):
            terms.append(terms[-1] @ generator * (self._span / order))
        self._terms = np.vstack(terms)
        self._orders = np.arange(_TERMS, dtype=float)

    def apply(self, point: Array, seconds: float) -> Array:
        if seconds > self._span:
            return np.asarray(expm(self._generator * seconds) @ point)
        weights = (seconds / self._span) ** self._orders
        return np.asarray(weights.dot(self._terms.dot(point).reshape(_TERMS, -1)))
