"""The poles of a loop's mean matrix, and the growth that lies behind the slowest of them.

ρ shows only the slowest mode. A search that follows ρ alone sees nothing of a faster mode until
that has overtaken it. These figures only guide a search: no bound rests on them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eig

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.moments import Jumps, MomentMap
from ncs_testbed.stability.growth.radius import bounded_radius

_SETTLING_CYCLES = 20
# How loose the growth behind the slow modes may be, as a share of |ln ρ|.
_SLACK = 0.05


def mean_matrix(jumps: Jumps, chance: Array) -> Array:
    """Σ p[e] · A[e], with p about the long-run share of each edge."""
    modes = int(jumps.source.max()) + 1
    shares = np.full(modes, 1 / modes)
    for _ in range(_SETTLING_CYCLES if modes > 1 else 0):
        # Half a step at a time, so that modes which come round in a fixed order settle too.
        shares = (shares + np.bincount(jumps.target, shares[jumps.source] * chance, modes)) / 2
    weights = shares[jumps.source] * chance
    change = np.tensordot(weights / weights.sum(), jumps.change, axes=1)
    return np.asarray(jumps.base + jumps.left @ change @ jumps.right)


def mean_poles(jumps: Jumps, chance: Array) -> tuple[complex, ...]:
    """Slowest first."""
    poles = np.linalg.eigvals(mean_matrix(jumps, chance))
    return tuple(map(complex, poles[np.argsort(-np.abs(poles))]))


@dataclass(frozen=True, eq=False)
class RoughGrowth:
    """A quick ρ without bounds. It has no `jumps` if the graph was too large to build."""

    rho: float
    jumps: Jumps | None = None
    chance: Array | None = None

    @cached_property
    def poles(self) -> tuple[complex, ...]:
        if self.jumps is None or self.chance is None:
            return ()
        return mean_poles(self.jumps, self.chance)

    def behind(self, count: int) -> float:
        """ρ with the `count` slowest modes of the mean matrix projected out of every edge."""
        jumps = self.jumps
        if not count or jumps is None or self.chance is None:
            return self.rho
        if count >= len(self.poles):
            return 0.0
        if self.chance.size == 1:
            return abs(self.poles[count]) ** 2
        poles, left, right = eig(mean_matrix(jumps, self.chance), left=True)
        slow = np.argsort(-np.abs(poles))[:count]
        right, left = right[:, slow], left[:, slow].conj().T
        rest = np.eye(len(poles)) - (right @ np.linalg.pinv(left @ right) @ left).real
        projected = replace(
            jumps, base=rest @ jumps.base @ rest, left=rest @ jumps.left, right=jumps.right @ rest
        )
        moments = MomentMap(projected.transposed(), self.chance)
        # Poles that lie close together give a poor projection, which can feign growth.
        return min(bounded_radius(moments, _SLACK, upper_only=True).rho, self.rho)
