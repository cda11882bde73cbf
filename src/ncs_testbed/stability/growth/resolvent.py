"""Solve t·Y − L(Y) = I for a loop with a long delay line, where powers of L are too slow.

A dead time of n cycles gives n poles near the unit circle, and L has n² there. Nearly all of them
belong to the mean loop, L₀(P)[j] = Σᵢ chance(i → j) · M P[i] Mᵀ, whose equation is solved by
squaring M: sixteen squarings cover 65,536 cycles. That is the preconditioner, and a few steps of
least squares add what the timing changes.
"""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.moments import MomentMap
from ncs_testbed.time_limit import check_time

_MOST_DIRECTIONS = 30
_MOST_SQUARINGS = 18
_SMOOTHING_STEPS = 12
# Any residual with a norm below 1 leaves t·Y − L(Y) positive definite.
_SMALL_RESIDUAL = 0.5
_FORGOTTEN = 0.01


class Resolvent:
    """`mean_rho` is the radius of L₀. The directions found for one level serve all others."""

    def __init__(self, moments: MomentMap) -> None:
        self._moments = moments
        mix, mean = moments.mean_loop()
        self.mean_rho = float(np.abs(np.linalg.eigvals(mean)).max() ** 2)
        # The mix of modes and M / √mean_rho, to the powers 1, 2, 4, …
        self._powers = [(mix, mean / max(np.sqrt(self.mean_rho), 1e-9))]
        self._identity = np.broadcast_to(np.eye(moments.shape[1]), moments.shape).ravel()
        self._directions = self._images = np.zeros((0, self._identity.size))

    def solve(self, level: float) -> Array | None:
        """Y (modes, n, n), or None if the directions run out first."""
        while True:
            check_time()
            mapped = level * self._directions - self._images
            weights = np.linalg.lstsq(mapped.T, self._identity, rcond=None)[0]
            residual = self._identity - weights @ mapped
            if np.linalg.norm(residual) < _SMALL_RESIDUAL:
                return np.asarray(weights @ self._directions).reshape(self._moments.shape)
            if len(self._directions) == _MOST_DIRECTIONS:
                return None
            with np.errstate(over="ignore", invalid="ignore"):
                direction = self._rough_solution(residual.reshape(self._moments.shape), level)
            if not np.isfinite(direction).all():
                return None
            self._add(direction.ravel())

    def _rough_solution(self, right_side: Array, level: float) -> Array:
        """The mean loop's, and then some steps of L itself for what differs between the modes."""
        solution = self._on_the_mean_loop(right_side, level) / level
        for _ in range(_SMOOTHING_STEPS if len(right_side) > 1 else 0):
            solution = (right_side + self._moments(solution)) / level
        return solution

    def _on_the_mean_loop(self, total: Array, level: float) -> Array:
        """Σ (L₀ / t)^k of these matrices. A level below L₀'s radius is mirrored, to converge."""
        decay = min(self.mean_rho / level, level / self.mean_rho)
        for squarings in range(_MOST_SQUARINGS):
            if squarings == len(self._powers):
                mix, mean = self._powers[-1]
                self._powers.append((mix @ mix, mean @ mean))
            mix, mean = self._powers[squarings]
            total = total + decay * np.tensordot(mix, mean @ total @ mean.T, 1)
            decay *= decay
            if decay < _FORGOTTEN:
                break
        return np.asarray((total + total.swapaxes(1, 2)) / 2)

    def _add(self, direction: Array) -> None:
        for _ in range(2):  # once is not enough in floating point
            direction = direction - (self._directions @ direction) @ self._directions
        direction /= np.linalg.norm(direction)
        image = self._moments(direction.reshape(self._moments.shape)).ravel()
        self._directions = np.vstack([self._directions, direction])
        self._images = np.vstack([self._images, image])
