"""Search the offsets, which stay fixed for a whole run, for the least stable ones.

Between two places where events swap their order the growth is smooth, so a coarse grid finds its
hills. At such a place it has a kink or a jump, and so each is tried from both sides.
"""

import itertools
import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ncs_testbed.stability.growth.outcomes import Slot
from ncs_testbed.stability.growth.swaps import swaps
from ncs_testbed.timing.distributions import Distribution, Finite, constant
from ncs_testbed.timing.stages import OFFSETS, Timing

# A value for each of `drawn_offsets`.
Point: TypeAlias = tuple[float, ...]

_LARGEST_GRID = 32
_MOST_ROUNDS = 3
# Beside swaps: for each offset, and for all together.
_MOST_FINE_TRIALS, _MOST_ROUGH_TRIALS = 80, 48


def drawn_offsets(timing: Timing) -> dict[Slot, Distribution]:
    return {
        (stage, channel): entry
        for stage in OFFSETS
        for channel, entry in enumerate(timing.stages.get(stage, ()))
        if entry.high > entry.low
    }


def with_offsets(timing: Timing, point: Point) -> Timing:
    stages = {stage: list(timing.stages[stage]) for stage in OFFSETS if stage in timing.stages}
    for (stage, channel), value in zip(drawn_offsets(timing), point, strict=True):
        stages[stage][channel] = constant(value)
    return timing.with_stages({stage: tuple(entries) for stage, entries in stages.items()})


class OffsetSearch:
    """`rate` is the growth on a timing with constant offsets."""

    def __init__(self, timing: Timing, dead_time: float, rate: Callable[[Timing], float]) -> None:
        self._timing, self._dead_time, self._rate = timing, dead_time, rate
        self._offsets = drawn_offsets(timing)
        self._entries = list(self._offsets.values())
        self.highest = tuple(entry.high for entry in self._entries)
        self.tried: dict[Point, float] = {}

    def worst_first(self) -> list[Point]:
        return sorted(self.tried, key=self.tried.__getitem__, reverse=True)

    def grid(self, fine: bool) -> None:
        count = (5 if len(self._entries) == 1 else 3) if fine or len(self._entries) < 3 else 2
        levels = [_levels(entry, count) for entry in self._entries]
        if math.prod(map(len, levels)) <= _LARGEST_GRID:
            self._best(list(itertools.product(*levels)))
            return
        low, high = (tuple(level[end] for level in levels) for end in (0, -1))
        alone = [_moved(low, axis, high[axis]) for axis in range(len(low))]
        self._best([low, high, *alone])
        worse = [self.tried[point] > self.tried[low] for point in alone]
        self._best([tuple(np.where(worse, high, low).tolist())])

    def climb(self, point: Point, fine: bool) -> None:
        """Move one offset at a time. `fine` is for a rate without noise."""
        for _ in range(_MOST_ROUNDS if fine else 1):
            before = point
            for axis in range(len(point)):
                values = self._along(point, axis, fine)
                point = self._best([point, *(_moved(point, axis, value) for value in values)])
                if fine and not isinstance(self._entries[axis], Finite):
                    point = self._to_the_top(point, axis)
            if point == before or len(point) == 1:
                return

    def _along(self, point: Point, axis: int, fine: bool) -> list[float]:
        slot, entry = list(self._offsets.items())[axis]
        if isinstance(entry, Finite):
            return _levels(entry, 2 * _LARGEST_GRID)
        # Rough rates are slow, and over a quarter period a smooth hill is lower than their noise.
        quarters = math.ceil(4 * (entry.high - entry.low) / self._timing.period - 1e-9)
        count = 9 if fine else min(quarters, 8) + 1
        step = (entry.high - entry.low) / (count - 1)
        most = _MOST_FINE_TRIALS if fine else max(_MOST_ROUGH_TRIALS // len(point), 4)
        fixed = with_offsets(self._timing, point)
        places = swaps(fixed, self._dead_time, slot, entry.low, entry.high, step / 2, most)
        # Of many offsets, the grid has tried each one's ends, and all the worse ends together.
        ends_known = not fine and count == 2 and 2 ** len(point) > _LARGEST_GRID
        return places if ends_known else [*_levels(entry, count), *places]

    def _to_the_top(self, point: Point, axis: int) -> Point:
        entry = self._entries[axis]

        def beside(point: Point, halvings: int) -> Point:
            step = (entry.high - entry.low) / 2**halvings
            values = np.clip([point[axis] - step, point[axis] + step], entry.low, entry.high)
            return self._best([point, *(_moved(point, axis, float(value)) for value in values)])

        if beside(point, 11) != point:
            for halvings in range(4, 11):
                point = beside(point, halvings)
        return point

    def _best(self, points: list[Point]) -> Point:
        for point in points:
            if point not in self.tried:
                self.tried[point] = self._rate(with_offsets(self._timing, point))
        return max(points, key=self.tried.__getitem__)


def _levels(entry: Distribution, count: int) -> list[float]:
    if isinstance(entry, Finite):
        values = np.unique(entry.values[entry.probabilities > 0])
        return sorted({float(values[round(at)]) for at in np.linspace(0, values.size - 1, count)})
    return [float(level) for level in np.linspace(entry.low, entry.high, count)]


def _moved(point: Point, axis: int, value: float) -> Point:
    return (*point[:axis], value, *point[axis + 1 :])
