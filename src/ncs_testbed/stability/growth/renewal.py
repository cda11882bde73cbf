"""Bounds on ρ for a graph whose modes mostly follow each other in a fixed order.

A ring of a thousand modes has a thousand eigenvalues of L as large as ρ, which no Krylov space
tells apart. So the graph is cut at its renewal modes, those of `order` 0, which every loop of
edges passes. The map R(t) carries second moments from the cut once through the rest of the graph
and back, with a factor 1/t on each edge. It keeps matrices positive and falls with t, and

    ρ(L) < t   if and only if   ρ(R(t)) < 1.

`bounded_radius` bounds ρ(R(t)), and the secant method finds the t at which that is 1.
"""

import math
from copy import copy
from itertools import pairwise

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.moments import Jumps
from ncs_testbed.stability.growth.radius import SHARPEST, Radius, bounded_radius
from ncs_testbed.stability.growth.sums import flat, summing
from ncs_testbed.time_limit import check_time

# Steps of a chain times the cube of the loop's size: the most that is worth a pass at a time.
MOST_RENEWAL_WORK = 5e7
_MOST_TRIALS = 40
# Bounds that stay loose have used up all the time that they are allowed.
_MOST_LOOSE_BOUNDS = 3
# Where a few passes put |ln ρ(R(t))| beyond this, t is far off and no bound is sought.
_FAR = 8.0
_LARGEST_LOG = 500.0
_LOWEST_RHO = 1e-6


class RenewalMap:
    """R(t) on the renewal modes' matrices, each in a unit of its own. `longest` and `shortest`
    bound the number of edges on a way from the cut back to it."""

    pattern = 1

    def __init__(self, jumps: Jumps, chance: Array) -> None:
        assert jumps.order is not None
        rank = np.unique(jumps.order, return_inverse=True)[1]
        self._place = np.argsort(np.argsort(rank, kind="stable"))
        source, target = self._place[jumps.source], self._place[jumps.target]
        by_target = np.argsort(target, kind="stable")
        source, target, chance = source[by_target], target[by_target], chance[by_target]
        matrices = jumps.base + jumps.left @ jumps.change[by_target] @ jumps.right
        transposed = np.ascontiguousarray(matrices.swapaxes(1, 2))
        first_mode = np.cumsum([0, *np.bincount(rank)]).tolist()
        first_edge = np.searchsorted(target, first_mode).tolist()
        mixing = summing(target, chance, rank.size)
        self._stages = []
        for (low, high), edges in zip(pairwise(first_mode), pairwise(first_edge), strict=True):
            into = slice(*edges)
            mix = mixing[low:high, into] if high - low > 32 else None
            if mix is None:
                mix = (target[into] == np.arange(low, high)[:, None]) * chance[into]
            stage = (slice(low, high), source[into], matrices[into], transposed[into], mix)
            self._stages.append(stage)
        # The renewal modes come first in the order, but are the last to be reached.
        self._stages.append(self._stages.pop(0))
        self.longest, size = len(self._stages), len(jumps.base)
        in_step = (rank[jumps.target] - rank[jumps.source] - 1) % self.longest == 0
        self.shortest = self.longest if in_step.all() else 1
        self.shape = (first_mode[1], size, size)
        self.nanoseconds = 8e3 * self.longest + chance.size * (300 + 0.6 * size**3)
        self.t, self.gain, self._units = 1.0, 1.0, np.ones((first_mode[1], 1, 1))
        self._frame = self._inverse = np.eye(size)

    def in_frame(self, frame: Array) -> "RenewalMap":
        moved = copy(self)
        moved._frame, moved._inverse = frame, np.linalg.inv(frame)
        return moved

    def __call__(self, moments: Array) -> Array:
        back = self._sweep(self._frame @ moments @ self._frame.T)[: self.shape[0]]
        back = self._inverse @ (back / self._units) @ self._inverse.T
        return np.asarray((back + back.swapaxes(1, 2)) * (self.gain / 2))

    def at_every_mode(self, moments: Array) -> Array:
        """The eigenvector of L that belongs to this one of R(ρ)."""
        every = self._sweep(moments)
        every[: self.shape[0]] = moments * self._units
        return np.asarray(every[self._place] / np.abs(every).max())

    def move_to(self, log_t: float) -> float:
        """Set t, and return a rough ln ρ(R(t)) from a few passes. These also give each renewal
        mode its unit, for their moments can differ by more than rounding would keep."""
        self.t, self.gain = math.exp(log_t), 1.0
        self._units = np.ones(self._units.shape)
        # A counter has up to three renewal states, which may take turns. Six passes are whole
        # rounds of any of them.
        settling, measured = (1, 2) if self.shortest == self.longest else (3, 6)
        moments = np.broadcast_to(np.eye(self.shape[1]), self.shape)
        sizes, log_size = [], 0.0
        for _ in range(settling + measured):
            moments = self(moments)
            traces = np.einsum("mii->m", moments)
            if not 1e-280 < traces.max() < math.inf:
                return -_LARGEST_LOG if traces.max() < 1 else _LARGEST_LOG
            sizes.append(log_size + np.log(np.maximum(traces, 1e-300)))
            moments, log_size = moments / traces.max(), sizes[-1].max()
        rough = float(sizes[-1].max() - sizes[settling - 1].max()) / measured
        units = (sizes - rough * np.arange(len(sizes))[:, None])[settling - 1 :].max(axis=0)
        self._units = np.maximum(np.exp(units - units.max()), 1e-150)[:, None, None]
        return rough

    def _sweep(self, moments: Array) -> Array:
        every = np.empty((self._place.size, *self.shape[1:]))
        every[: self.shape[0]] = moments * self._units
        rows, step = flat(every), 1 / self.t
        for modes, source, matrices, transposed, mix in self._stages:
            moved = matrices @ every.take(source, axis=0) @ transposed
            rows[modes] = mix @ moved.reshape(-1, rows.shape[1]) * step
        return every


def renewal_radius(jumps: Jumps, chance: Array, slack: float, like: Radius | None) -> Radius:
    """As `bounded_radius` of the moment map of these jumps, which must have an `order`."""
    renewal = RenewalMap(jumps, chance)
    size = renewal.shape[1]
    found = like or Radius(1.0, 0.0, math.inf, np.eye(size), np.eye(size))
    # All of these are logarithms: of t, of the proved bounds on ρ, and of the unproved ones.
    at = math.log(max(found.rho, _LOWEST_RHO))
    low, high, floor, ceiling = -math.inf, math.inf, math.log(_LOWEST_RHO), 50.0
    ways, before, solved, blur = float(renewal.longest), None, False, 0.0
    distrust, loose = False, 0
    for _ in range(_MOST_TRIALS):
        check_time()
        tolerance = max(slack * min(abs(at), 1), SHARPEST, blur / ways)
        with np.errstate(over="ignore", invalid="ignore", under="ignore"):
            value = renewal.move_to(at)
        reach = _LARGEST_LOG if distrust or ceiling - floor < tolerance else _FAR
        if abs(value) < reach:
            # The slack is a share of |ln ρ|, so the map is scaled to a ρ near 1/e.
            shift, renewal.gain = value + 1, math.exp(-value - 1)
            start = Radius(1 / math.e, 0.0, math.inf, np.eye(size), np.eye(size))
            found = bounded_radius(renewal, min(tolerance * ways / 2, 0.02), start)
            solved, loose = True, loose + (found.low < found.high / 2)
            with np.errstate(divide="ignore"):
                value, least, most = np.log([found.rho, max(found.low, 0), found.high]) + shift
            # A way of n edges changes by the factor tⁿ.
            low = max(low, at + min(least / renewal.longest, least / renewal.shortest))
            high = min(high, at + max(most / renewal.longest, most / renewal.shortest))
            value = max(value, -_LARGEST_LOG)
            # No t is worth telling apart more finely than these bounds can.
            blur = min(most - least, 1) if least < 0 < most else blur
        floor, ceiling = (at, ceiling) if value > 0 else (floor, at)
        if before and before[0] != at and max(abs(value), abs(before[1])) < _LARGEST_LOG:
            slope = (before[1] - value) / (at - before[0])
            ways = min(max(slope, renewal.shortest), renewal.longest)
        root, before = min(max(at + value / ways, low), high), (at, value)
        if high - low <= 3 * tolerance or high <= math.log(_LOWEST_RHO) + 1:
            break
        if loose == _MOST_LOOSE_BOUNDS:
            break
        if ceiling - floor < tolerance / 8 and solved:
            if distrust or high - low < 10 * tolerance:
                break
            # A rough figure had the wrong sign, so from here on only proved bounds count.
            floor, ceiling, distrust = max(low, math.log(_LOWEST_RHO)), min(high, 50.0), True
        # Aim a little past the root, on the side whose bound is the looser.
        at = root + (tolerance if high - root > root - low else -tolerance)
        if not floor - 2 * tolerance < at < ceiling + 2 * tolerance:
            at = (floor + ceiling) / 2
    renewal.t = math.exp(root)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        on_the_cut = found.leading if solved else np.broadcast_to(np.eye(size), renewal.shape)
        leading = np.nan_to_num(renewal.at_every_mode(on_the_cut))
    return Radius(math.exp(root), math.exp(low), math.exp(high), leading, found.frame)
