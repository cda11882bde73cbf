"""Search the sensing offsets, which stay fixed for a whole run, for the least stable ones."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.timing.distributions import Distribution, Finite

_LARGEST_GRID = 32

_Point = tuple[float, ...]


def worst_offsets(
    offsets: Sequence[Distribution], rates: Callable[[Array], list[Growth]], rounds: int
) -> tuple[Array, float]:
    """Return the worst offsets found, and the factor by which ones not chosen may be worse.

    `rates` takes candidates as columns. After a coarse grid, each round tries every sensor's
    other levels with the rest held, and finer steps around the worst so far.
    """
    points = _first_points([_levels(entry, 3) for entry in offsets])
    best, rival = points[0], 1.0
    for done in range(rounds + 1):
        found = dict(zip(points, rates(np.array(points).T), strict=True))
        previous, best = best, max(found, key=lambda point: found[point].rho)
        others = [found[point].high for point in points if point != best]
        rival = max(max(others, default=0) / found[best].low, 1.0)
        # Each sensor's own best move, made all at once.
        combined = tuple(
            max(_along(previous, sensor, points), key=lambda point: found[point].rho)[sensor]
            for sensor in range(len(best))
        )
        points = list(dict.fromkeys([best, combined, *_neighbours(offsets, best, done)]))
    return np.array(best), float(rival)


def _levels(entry: Distribution, count: int) -> list[float]:
    if isinstance(entry, Finite):
        values = np.unique(entry.values[entry.probabilities > 0])
        return sorted({float(values[round(at)]) for at in np.linspace(0, values.size - 1, count)})
    return [float(level) for level in np.linspace(entry.low, entry.high, count)]


def _first_points(levels: list[list[float]]) -> list[_Point]:
    if max(map(len, levels)) > 1 and math.prod(map(len, levels)) <= _LARGEST_GRID:
        return list(itertools.product(*levels))
    low, high = (tuple(level[end] for level in levels) for end in (0, -1))
    points = [low, high]
    for sensor in range(len(levels)):
        points += [_moved(low, sensor, high[sensor]), _moved(high, sensor, low[sensor])]
    return list(dict.fromkeys(points))


def _neighbours(offsets: Sequence[Distribution], point: _Point, done: int) -> list[_Point]:
    points = []
    for sensor, entry in enumerate(offsets):
        levels = _levels(entry, 5 if len(offsets) <= 4 else 3)
        if isinstance(entry, Finite) and entry.values.size <= _LARGEST_GRID:
            levels = _levels(entry, 2 * entry.values.size)
        elif done and not isinstance(entry, Finite):
            step = (entry.high - entry.low) / 2 ** (done + 2)
            levels += [max(point[sensor] - step, entry.low), min(point[sensor] + step, entry.high)]
        points += [_moved(point, sensor, level) for level in levels]
    return points


def _along(point: _Point, sensor: int, points: list[_Point]) -> list[_Point]:
    """The points that differ from `point` at most in one sensor's offset."""
    return [other for other in points if _moved(other, sensor, point[sensor]) == point]


def _moved(point: _Point, sensor: int, value: float) -> _Point:
    return (*point[:sensor], value, *point[sensor + 1 :])
