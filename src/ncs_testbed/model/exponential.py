"""A linear plant's motion over ever new lengths of time, as a live plant needs at each event."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm

from ncs_testbed.arrays import Array
from ncs_testbed.model.dynamics import Instant, Matrices, OperatingPoint, PiecewiseDynamics
from ncs_testbed.model.flow import Switches

# The first term that is left out is at most 1/20! ≈ 4e-19 of the motion.
_TERMS = 21


class MatrixExponential(PiecewiseDynamics):
    """[x; u; w](τ) = e^(Gτ) [x; u; w](0), with G = [[A, B, Bw], [0, 0, 0]], for a single run.

    While ‖A‖·τ ≤ 1, the series Σ (Gτ)ᵏ/k! is exact to rounding, and its matrices are made once.
    """

    def __init__(self, matrices: Matrices) -> None:
        self._matrices, self._states = matrices, len(matrices.A)
        drives = np.hstack(matrices[:3])
        self._generator = np.pad(drives, ((0, drives.shape[1] - len(drives)), (0, 0)))
        self._span = 1 / max(float(np.abs(matrices.A).sum(axis=1).max()), 1.0)
        terms = [np.eye(*drives.shape)]
        for order in range(1, _TERMS):
            terms.append(terms[-1] @ self._generator * (self._span / order))
        self._series = np.vstack(terms)
        self._orders = np.arange(_TERMS, dtype=float)

    def advance(
        self, start: Array, seconds: Array, switches: Sequence[Switches] = (), time: Instant = 0.0
    ) -> Array:
        if switches:
            return super().advance(start, seconds, switches, time)
        return self.hold(start, seconds, seconds)

    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        if (length := seconds.item()) > self._span:
            return np.asarray(expm(self._generator * length)[: self._states] @ start)
        weights = (length / self._span) ** self._orders
        return np.asarray(weights.dot(self._series.dot(start).reshape(_TERMS, -1))[:, None])

    def output(self, state: Array) -> Array:
        return np.asarray(self._matrices.C @ state)

    def linearise(self, point: OperatingPoint) -> Matrices:
        return self._matrices
