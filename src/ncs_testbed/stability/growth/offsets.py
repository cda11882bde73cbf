"""Search the offsets, which stay fixed for a whole run, for the least stable ones.

Between the places where events swap their order the growth is smooth, and there it has a kink or a
jump. So the search tries the corners and a spread of points between them, then climbs from the
worst. A slow mode makes ρ flat, so it also climbs on the growth behind that mode.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.stability.growth.corners import corners, levels
from ncs_testbed.stability.growth.mean_poles import RoughGrowth
from ncs_testbed.stability.growth.outcomes import Slot
from ncs_testbed.stability.growth.swaps import swaps
from ncs_testbed.timing.distributions import Distribution, Finite, constant
from ncs_testbed.timing.stages import OFFSETS, Timing

# A value for each of `drawn_offsets`.
Offsets: TypeAlias = tuple[float, ...]

_LARGEST_GRID = 32
_MOST_ROUNDS, _MOST_HIDDEN = 3, 3
# Corners, and trials beside swaps: where ρ has no noise, and where it is averaged.
_MOST_FINE_CORNERS, _MOST_ROUGH_CORNERS = 160, 64
_MOST_FINE_TRIALS, _MOST_ROUGH_TRIALS = 80, 48
# Along one offset: trials in a swing of the fastest lightly damped mode, and in all.
_TRIALS_A_SWING, _MOST_LEVELS = 6, 48
# How far a peak that no trial hit may lie above the highest, as a share of that one's lead over
# the median: with all corners tried and climbed from; with some left out; without a climb.
_BETWEEN_TRIALS, _CORNERS_LEFT_OUT, _NOT_CLIMBED = 0.05, 0.25, 1.0
# A mode is slow if the offsets move it by less than this share of its distance from instability.
_UNMOVED = 0.3
# A change of ρ by less than this share of its distance from 1 is not worth a climb.
_FLAT = 0.01


def drawn_offsets(timing: Timing) -> dict[Slot, Distribution]:
    """The offsets that are drawn once a run, and are not constants."""
    return {
        (stage, channel): entry
        for stage in OFFSETS
        for channel, entry in enumerate(timing.stages.get(stage, ()))
        if entry.high > entry.low
    }


def with_offsets(timing: Timing, point: Offsets) -> Timing:
    """The timing with each of `drawn_offsets` fixed at its value."""
    stages = {stage: list(timing.stages[stage]) for stage in OFFSETS if stage in timing.stages}
    for (stage, channel), value in zip(drawn_offsets(timing), point, strict=True):
        stages[stage][channel] = constant(value)
    return timing.with_stages({stage: tuple(entries) for stage, entries in stages.items()})


class OffsetSearch:
    """`rough` is the growth on a timing with constant offsets, and `fine` says that it has no
    noise. `ringing` is the frequency of the plant's fastest lightly damped mode, in rad/s.

    After `run`, `exhaustive` says that every possible value was tried, and `complete` that every
    corner was, on a grid fine enough for the ringing. `ceiling` estimates how high ρ can be at
    the offsets that were not tried.
    """

    def __init__(
        self,
        timing: Timing,
        dead_time: float,
        ringing: float,
        rough: Callable[[Timing], RoughGrowth],
        fine: bool,
    ) -> None:
        self._timing, self._dead_time, self._rough, self._fine = timing, dead_time, rough, fine
        self._offsets = drawn_offsets(timing)
        self._entries = list(self._offsets.values())
        self._swings = [ringing * (each.high - each.low) / math.tau for each in self._entries]
        # By the phases of the samples, which are all that matters of the offsets.
        self._trials: dict[Offsets, tuple[Offsets, RoughGrowth]] = {}
        self._behind = cache(RoughGrowth.behind)
        self.exhaustive, self.ceiling = False, 0.0
        self.complete = _TRIALS_A_SWING * max(self._swings) < _MOST_LEVELS

    def worst_first(self) -> list[tuple[Offsets, float]]:
        """Each point that was tried, with its rough ρ."""
        return self._ranked(0)

    def run(self) -> None:
        most = _MOST_FINE_CORNERS if self._fine else _MOST_ROUGH_CORNERS
        every = [levels(entry, 2 * most) for entry in self._entries]
        if math.prod(map(len, every)) <= most and all(
            isinstance(entry, Finite) for entry in self._entries
        ):
            self._best(itertools.product(*every))
            self.exhaustive = self.complete = True
            return
        self._try_corners(most)
        self._try_grid()
        self._try_between()
        for slow in self._slow_modes():
            if self._may_overtake(slow):
                self._climb_from_the_worst(slow)
        worst, reach = self._reach(0, 0), self._reach(0, _NOT_CLIMBED)
        if len(self._entries) > 1 and reach - worst < _FLAT * abs(1 - worst):
            self.ceiling = max(self.ceiling, reach)
        else:
            self._climb_from_the_worst(0)

    def _try_corners(self, most: int) -> None:
        points, complete = corners(self._timing, list(self._offsets), most)
        distinct = list({self._phases(tuple(point)): tuple(point) for point in points}.values())
        self.complete &= complete and len(distinct) <= most
        for point in distinct[:most]:
            self._trial(point)

    def _try_grid(self) -> None:
        axes = len(self._entries)
        count = 5 if axes == 1 else 3 if axes == 2 or (axes == 3 and self._fine) else 2
        grid = [levels(entry, count) for entry in self._entries]
        if math.prod(map(len, grid)) <= _LARGEST_GRID:
            self._best(itertools.product(*grid))
            return
        self.complete = False
        low, high = (tuple(values[end] for values in grid) for end in (0, -1))
        alone = [_moved(low, axis, high[axis]) for axis in range(axes)]
        self._best([low, high, *alone])
        worse = [self._trial(point).rho > self._trial(low).rho for point in alone]
        self._trial(tuple(np.where(worse, high, low).tolist()))

    def _try_between(self) -> None:
        """A Latin hypercube, for hills that need several offsets to move at once."""
        axes, swings = len(self._entries), max(self._swings)
        each = min(3 * self._fine + int(_TRIALS_A_SWING * swings), 12)
        if axes == 1 or not (count := min(each * axes, _MOST_LEVELS)):
            return
        rng = random_stream(0, "offsets")
        columns = [
            rng.permutation(np.resize(np.roll(levels(entry, count + 2), -1), count)).tolist()
            for entry in self._entries
        ]
        self._best(zip(*columns, strict=True))

    def _slow_modes(self) -> list[int]:
        """Each number of the mean matrix's slowest modes behind which another may rise."""
        poles = [growth.poles for _, growth in self._trials.values()]
        if not (count := min(map(len, poles))):
            return []
        growths = np.abs([each[:count] for each in poles]) ** 2
        high, low = growths.max(axis=0), growths.min(axis=0)
        unmoved = high - low < _UNMOVED * (1 - low)
        first_moved = 0 if unmoved.all() else int(unmoved.argmin())
        # Poles of one pair are equally slow, and the first of them counts.
        reach = (2 * high - np.median(growths, axis=0)).round(9)
        firsts = np.unique(reach, return_index=True)[1][::-1]
        rising = [int(at) for at in firsts if reach[at] >= self._reach(0, 0)]
        return [slow for slow in dict.fromkeys([*rising, first_moved]) if slow][:_MOST_HIDDEN]

    def _may_overtake(self, slow: int) -> bool:
        """Whether the growth behind the `slow` modes can be the worst anywhere. On an averaged
        graph it is costly, so it is first taken only where the next pole is slowest."""
        worst = self._ranked(0)[0][1]
        if not self._fine:
            poles = {point: abs(growth.poles[slow]) ** 2 for point, growth in self._trials.values()}
            spread = max(poles.values()) - min(poles.values())
            if self._value(max(poles, key=poles.__getitem__), slow) + spread < worst:
                return False
        return self._reach(slow, _NOT_CLIMBED) >= worst

    def _reach(self, slow: int, share: float) -> float:
        """The highest growth behind the `slow` modes, plus a share of its lead over the median."""
        values = [value for _, value in self._ranked(slow)]
        return values[0] + share * (values[0] - float(np.median(values)))

    def _climb_from_the_worst(self, slow: int) -> None:
        """A second start is worth its time only if it could change the verdict."""
        starts = [point for point, _ in self._ranked(slow)[:2]]
        self._climb(starts[0], slow)
        if self._fine and self._ranked(0)[0][1] < 1 < self._reach(slow, _NOT_CLIMBED):
            self._climb(starts[-1], slow)
        share = _BETWEEN_TRIALS * (len(self._entries) > 1) if self.complete else _CORNERS_LEFT_OUT
        self.ceiling = max(self.ceiling, self._reach(slow, share))

    def _climb(self, point: Offsets, slow: int) -> None:
        """Move one offset at a time, until none of them leads higher."""
        axes, settled = len(point), 0
        for turn in range(axes * (_MOST_ROUNDS if self._fine else 1)):
            axis, before = turn % axes, self._value(point, slow)
            values = self._along(point, axis)
            point = self._best([point, *(_moved(point, axis, value) for value in values)], slow)
            if self._fine and not isinstance(self._entries[axis], Finite):
                point = self._to_the_top(point, axis, slow)
            after = self._value(point, slow)
            settled = 1 if after - before > _FLAT * abs(1 - after) else settled + 1
            # Once the loop is unstable, a second round would only refine the figure.
            if settled == axes or (turn >= axes - 1 and after > 1):
                return

    def _along(self, point: Offsets, axis: int) -> list[float]:
        slot, entry = list(self._offsets.items())[axis]
        if isinstance(entry, Finite):
            return levels(entry, 2 * _LARGEST_GRID)
        # Averaging is slow, and over a quarter period a smooth hill is lower than its noise.
        quarters = math.ceil(4 * (entry.high - entry.low) / self._timing.period - 1e-9)
        count = min(quarters, 8) + 1
        if self._fine:
            count = max(count, 9 if len(point) == 1 else 5)
        count = max(count, min(math.ceil(_TRIALS_A_SWING * self._swings[axis]) + 1, _MOST_LEVELS))
        step = (entry.high - entry.low) / (count - 1)
        most = _MOST_FINE_TRIALS if self._fine else max(_MOST_ROUGH_TRIALS // len(point), 4)
        fixed = with_offsets(self._timing, point)
        places = swaps(fixed, self._dead_time, slot, entry.low, entry.high, step / 2, most)
        # Of many offsets, the grid has tried each one's ends, and all the worse ends together.
        ends_known = count == 2 and 2 ** len(point) > _LARGEST_GRID
        return places if ends_known else [*levels(entry, count), *places]

    def _to_the_top(self, point: Offsets, axis: int, slow: int) -> Offsets:
        entry = self._entries[axis]

        def beside(point: Offsets, halvings: int) -> Offsets:
            step = (entry.high - entry.low) / 2**halvings
            values = np.clip([point[axis] - step, point[axis] + step], entry.low, entry.high)
            moved = (_moved(point, axis, float(value)) for value in values)
            return self._best([point, *moved], slow)

        if beside(point, 11) != point:
            for halvings in range(4, 11) if len(point) == 1 else range(3, 7):
                point = beside(point, halvings)
        return point

    def _ranked(self, slow: int) -> list[tuple[Offsets, float]]:
        values = [(point, self._behind(growth, slow)) for point, growth in self._trials.values()]
        return sorted(values, key=lambda pair: -pair[1])

    def _best(self, points: Iterable[Offsets], slow: int = 0) -> Offsets:
        return max(points, key=lambda point: self._value(point, slow))

    def _value(self, point: Offsets, slow: int) -> float:
        """The growth there, behind so many `slow` modes."""
        return self._behind(self._trial(point), slow)

    def _trial(self, point: Offsets) -> RoughGrowth:
        if (phases := self._phases(point)) not in self._trials:
            self._trials[phases] = point, self._rough(with_offsets(self._timing, point))
        return self._trials[phases][1]

    def _phases(self, point: Offsets) -> Offsets:
        """Moving all offsets together changes nothing, unless the deadline can come first."""
        timing = self._timing
        if not timing.on_timer and timing.latest_start == timing.deadline:
            return point
        stages = with_offsets(timing, point).stages
        every = np.array([entry.low for stage in OFFSETS for entry in stages.get(stage, ())])
        return tuple(((every - every[-1]) / timing.period).round(9).tolist())


def _moved(point: Offsets, axis: int, value: float) -> Offsets:
    return (*point[:axis], value, *point[axis + 1 :])
