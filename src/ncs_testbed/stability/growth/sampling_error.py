"""A recording's sampling error: the range of ρ over all chains that could well have made it.

These are the chances p of its steps with  Σ count · log(measured chance / p) ≤ z² / 2,  the
likelihood-ratio region. Its ends are found by following the gradient of ρ.
"""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.cells import AveragedGraph
from ncs_testbed.stability.growth.estimate import Solution
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.timing.counters import Frequencies, Z

_MOST_ROUNDS = 6


class ConfidenceRegion:
    """`step` is the recorded step of each edge of the `measured` solution."""

    def __init__(self, steps: RecordedSteps, step: Array, measured: Solution) -> None:
        self._frequencies, self._entries = steps.frequencies, steps.entries[:, step]
        self._measured, self._unstable = measured, measured.low > 1
        self._certain = bool((steps.frequencies.chance == 1).all())

    def lowest(self) -> float:
        ends = self._follow(self._measured, self._frequencies.chance, -1)
        return min(found.low for found in [self._measured, *ends])

    def highest(self) -> float:
        """As far as the gradient leads from the measured chances."""
        ends = self._follow(self._measured, self._frequencies.chance, 1)
        return max(found.high for found in [self._measured, *ends])

    def highest_from_the_worst(self, above: float) -> float:
        """A burst whose growth lies behind a slower mode has no gradient. It shows once every table
        is made as bad as it could be by itself, and the gradient leads back from there."""
        frequencies = self._frequencies
        worst = furthest_chances(frequencies, frequencies.severity, frequencies.table)
        if self._certain or (start := self._at(worst)).rho <= above:
            return above
        return max(above, *(found.high for found in self._follow(start, worst, 1)))

    def highest_with(self, entry: int) -> float:
        """With one entry as likely as it can be."""
        value = 1.0 * (np.arange(self._frequencies.count.size) == entry)
        return self._at(
            furthest_chances(self._frequencies, value, 0 * self._frequencies.table)
        ).high

    def _at(self, chance: Array) -> Solution:
        factors = (chance / self._frequencies.chance)[self._entries]
        return self._measured.with_chances(factors.prod(axis=0))

    def _follow(self, solution: Solution, chance: Array, sign: int) -> list[Solution]:
        """The end that lies away from 1 decides nothing, and gets less care."""
        visited: list[Solution] = []
        rounds = _MOST_ROUNDS if (sign < 0) == self._unstable else 1
        for _ in range(0 if self._certain else rounds):
            flow = np.bincount(self._entries.ravel(), np.tile(solution.flow, 2), chance.size)
            slope = flow / chance
            further = furthest_chances(self._frequencies, sign * slope, 0 * self._frequencies.table)
            foreseen = solution.rho * (1 + slope @ (further - chance))
            before, chance, solution = solution.rho, further, self._at(further)
            visited.append(solution)
            # This is the end if it gained little, or just what the gradient foretold.
            gain, gone = sign * (solution.rho - before), abs(solution.rho - self._measured.rho)
            if min(abs(solution.rho - foreseen), gain) <= 0.1 * gone:
                break
        return visited


def error_within_steps(
    steps: RecordedSteps, step: Array, graph: AveragedGraph, flow: Array
) -> float:
    """The rows of a set are a sample too. As a share of ρ, of which `flow` is each edge's."""
    sets, points = steps.row_sets, np.bincount(graph.group)
    deviations = flow - (np.bincount(graph.group, flow) / points)[graph.group]
    spread = points * np.sqrt(np.bincount(graph.group, deviations**2) / (points - 1))
    of_group = steps.entries[0, step[np.unique(graph.group, return_index=True)[1]]]
    spread = np.bincount(of_group, spread, sets.varied.size) * sets.varied
    return Z * math.sqrt((spread**2 / np.diff(sets.first)).sum())


def furthest_chances(frequencies: Frequencies, value: Array, pool: Array) -> Array:
    """The chances with the largest Σ p · value. Each `pool` of entries has its own region.

    By Lagrange, p = count / (ν + λ · (the table's best value − value)), with a λ for each pool,
    and for each table the ν that makes its chances add up to 1.
    """
    table, count = frequencies.table, frequencies.count
    best = np.full(table.max() + 1, -np.inf)
    np.maximum.at(best, table, value)
    shortfall = best[table] - value
    shortfall /= max(shortfall.max(), 1e-300)
    low, high = np.full(pool.max() + 1, -10.0), np.full(pool.max() + 1, 60.0)
    for _ in range(20):
        middle = (low + high) / 2
        penalty = np.exp(middle)[pool] * shortfall
        # Newton's method climbs to ν from below.
        level = np.bincount(table, count * (shortfall == 0))
        for _ in range(40):
            chance = count / (level[table] + penalty)
            excess = np.bincount(table, chance) - 1
            if excess.max() < 1e-9:
                break
            level += excess * (1 + excess) / np.bincount(table, chance**2 / count)
        outside = np.bincount(pool, count * np.log(frequencies.chance / chance)) > Z**2 / 2
        low, high = np.where(outside, low, middle), np.where(outside, middle, high)
    return np.asarray(np.maximum(chance, 1e-100))
