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

# 99.9% of a normal distribution lie within so many standard deviations.
_Z = 3.3
_MOST_ROUNDS = 6


def plausible_range(steps: RecordedSteps, step: Array, measured: Solution) -> tuple[float, float]:
    """`step` is each edge's step. The end that lies away from 1 decides nothing, and gets less
    care."""
    unstable = measured.low > 1

    def at(chance: Array) -> Solution:
        return measured.with_chances((chance / steps.chance)[step])

    def follow(solution: Solution, chance: Array, sign: int) -> list[Solution]:
        visited: list[Solution] = []
        for _ in range(_MOST_ROUNDS if (sign < 0) == unstable else 1):
            slope = np.bincount(step, solution.flow, chance.size) / chance
            further = _furthest(steps, sign * slope, np.zeros_like(steps.source))
            foreseen = solution.rho * (1 + slope @ (further - chance))
            before, chance, solution = solution.rho, further, at(further)
            visited.append(solution)
            # This is the end if it gained little, or just what the gradient foretold.
            gain = sign * (solution.rho - before)
            if min(abs(solution.rho - foreseen), gain) <= 0.1 * abs(solution.rho - measured.rho):
                break
        return visited

    high = max(found.high for found in [measured, *follow(measured, steps.chance, 1)])
    # A burst whose growth is hidden behind a slow mode has no gradient. It shows once every
    # context is made as bad as it could be by itself.
    worst_chances = _furthest(steps, steps.severity, steps.source)
    if high < 1 and (start := at(worst_chances)).rho > high:
        high = max(high, *(found.high for found in follow(start, worst_chances, 1)))
    return min(found.low for found in [measured, *follow(measured, steps.chance, -1)]), high


def error_within_steps(
    steps: RecordedSteps, step: Array, graph: AveragedGraph, flow: Array
) -> float:
    """The rows of a step are a sample too. As a share of ρ, of which `flow` is each edge's."""
    points = np.bincount(graph.group)
    deviations = flow - (np.bincount(graph.group, flow) / points)[graph.group]
    spread = points * np.sqrt(np.bincount(graph.group, deviations**2) / (points - 1))
    of_group = step[np.unique(graph.group, return_index=True)[1]]
    spread = np.bincount(of_group, spread, steps.count.size) * steps.varied
    return _Z * math.sqrt((spread**2 / np.diff(steps.first)).sum())


def _furthest(steps: RecordedSteps, value: Array, pool: Array) -> Array:
    """The chances with the largest Σ p · value. Each `pool` of steps has a region of its own.

    By Lagrange, p = count / (ν + λ · (the context's best value − value)), with a λ for each pool,
    and for each context the ν that makes its chances add up to 1.
    """
    source, count = steps.source, steps.count
    best = np.full(source.max() + 1, -np.inf)
    np.maximum.at(best, source, value)
    shortfall = best[source] - value
    shortfall /= max(shortfall.max(), 1e-300)
    low, high = np.full(pool.max() + 1, -10.0), np.full(pool.max() + 1, 60.0)
    for _ in range(20):
        middle = (low + high) / 2
        penalty = np.exp(middle)[pool] * shortfall
        # Newton's method climbs to ν from below.
        level = np.bincount(source, count * (shortfall == 0))
        for _ in range(40):
            chance = count / (level[source] + penalty)
            excess = np.bincount(source, chance) - 1
            if excess.max() < 1e-9:
                break
            level += excess * (1 + excess) / np.bincount(source, chance**2 / count)
        outside = np.bincount(pool, count * np.log(steps.chance / chance)) > _Z**2 / 2
        low, high = np.where(outside, low, middle), np.where(outside, middle, high)
    return np.asarray(np.maximum(chance, 1e-100))
