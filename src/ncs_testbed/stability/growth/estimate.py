"""What is known about a loop's growth."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.moments import Jumps, MomentMap
from ncs_testbed.stability.growth.radius import Radius, bounded_radius
from ncs_testbed.stability.growth.renewal import renewal_radius


@dataclass(frozen=True)
class Growth:
    """The factor by which E|state|² grows in a cycle, in the long run, and bounds on it.

    `too_large` says that only the lower bound could be found. `averaging_error` is the part of
    the bounds that a larger graph would shrink, and `scatter` the part of that which comes from
    the choice of its edges.
    """

    rho: float
    low: float
    high: float
    exact: bool = False
    too_large: bool = False
    averaging_error: float = 0.0
    scatter: float = 0.0
    poles: tuple[complex, ...] = ()  # of the mean matrix, slowest first; they guide searches
    unsearched: float = 0.0  # the part of `high` that stands for offsets that were not tried
    notes: tuple[str, ...] = ()  # sentences on what the bounds assume

    @property
    def decided(self) -> bool:
        return self.high < 1 or self.low > 1


def radius_of(
    jumps: Jumps, chance: Array, slack: float, like: Radius | None = None, upper_only: bool = False
) -> Radius:
    """ρ of the moment map of these jumps, by the method that suits their graph."""
    if jumps.order is None:
        return bounded_radius(MomentMap(jumps, chance), slack, like, upper_only)
    return renewal_radius(jumps, chance, slack, like)


class Solution:
    """The growth on one graph. `slack` and `like` are as for `bounded_radius`."""

    def __init__(
        self, jumps: Jumps, chance: Array, slack: float = 0.0, like: Radius | None = None
    ) -> None:
        self.jumps, self.chance, self._slack = jumps, chance, slack
        self._backward = radius_of(jumps.transposed(), chance, slack, like)
        self.rho, self.low, self.high = self._backward.rho, self._backward.low, self._backward.high

    def on(self, jumps: Jumps, chance: Array) -> "Solution":
        """The growth on a graph that is much like this one."""
        return Solution(jumps, chance, self._slack, self._backward)

    def with_chances(self, factors: Array) -> "Solution":
        """The growth with each edge's chance multiplied by its factor."""
        return self.on(self.jumps, self.chance * factors)

    def high_when_spread(self, group: Array, factor: float) -> float:
        """The upper bound on ρ with each matrix `factor` times as far from its group's mean."""
        spread = self.jumps.spread_out(group, factor).transposed()
        return radius_of(spread, self.chance, self._slack, self._backward, upper_only=True).high

    @cached_property
    def leading(self) -> tuple[Array, Array]:
        """The quadratic forms and the second moments that grow by ρ, one of each for a mode."""
        dual = replace(self._backward, frame=np.linalg.inv(self._backward.frame).T)
        forward = radius_of(self.jumps, self.chance, self._slack, dual, upper_only=True)
        return self._backward.leading, forward.leading

    @cached_property
    def flow(self) -> Array:
        """Each edge's share of ρ: chance · trace(X[target] · A P[source] Aᵀ), scaled to add up
        to 1, with X and P the `leading` forms and moments."""
        flow = self.chance * self.jumps.values(*self.leading)
        return np.asarray(flow / max(flow.sum(), 1e-300))
