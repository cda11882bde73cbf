"""Offsets that are unlucky only together.

A sample that just misses the start of a computation is a whole period older than one that just
makes it. The corners are the offsets at which every sample is at one of these two extremes.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.stability.growth.outcomes import Slot
from ncs_testbed.stability.growth.swaps import BESIDE, in_range, usual_values
from ncs_testbed.timing.distributions import Distribution, Finite
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, SENSOR_DELAYS, Timing

_TIMER: Slot = (CONTROLLER_OFFSET, 0)
_MOST_LEVELS = 8


def corners(timing: Timing, free: Sequence[Slot], most: int) -> tuple[list[list[float]], bool]:
    """Values of the `free` offsets, and whether these are all the corners.

    Those at which all samples just miss, or all just make it, come first. A delay with several
    values is taken at its longest, its shortest and its middle one in turn.
    """
    first: list[list[float]] = []
    others: list[list[float]] = []
    complete = True
    for level in (1.0, 0.0, 0.5):
        arrangement = _Arrangement(timing, level)
        if not arrangement.has_jumps:
            continue
        choices = [arrangement.leader_values(slot) for slot in arrangement.leaders]
        complete &= math.prod(map(len, choices)) <= most
        for values in _some_of(choices, most):
            leaders = dict(zip(arrangement.leaders, values, strict=True))
            sides = {slot: [value] for slot, value in leaders.items()}
            sides |= arrangement.follower_values(leaders)
            ordered = [sides[slot] for slot in free]
            first += [[each[end] for each in ordered] for end in (-1, 0)]
            complete &= math.prod(map(len, ordered)) <= most
            others += map(list, _some_of(ordered, most))
    order = random_stream(0, "corners").permutation(len(others))
    return first + [others[at] for at in order], complete


def levels(entry: Distribution, count: int) -> list[float]:
    """So many values that an offset can have, evenly spread and with both ends."""
    if isinstance(entry, Finite):
        values = np.unique(entry.values[entry.probabilities > 0])
        return sorted({float(values[round(at)]) for at in np.linspace(0, values.size - 1, count)})
    return [float(level) for level in np.linspace(entry.low, entry.high, count)]


def _some_of(choices: Sequence[Sequence[float]], most: int) -> Iterator[Sequence[float]]:
    """Every combination, or `most` at random."""
    if math.prod(map(len, choices)) <= most:
        return itertools.product(*choices)
    rng = random_stream(0, "combinations")
    return ([values[int(rng.integers(len(values)))] for values in choices] for _ in range(most))


class _Arrangement:
    """The loop with each sensor's delays at one `level`, from 0 (shortest) to 1 (longest).

    The leaders set the start: the timer, or the awaited sensors. The followers are polled then.
    """

    def __init__(self, timing: Timing, level: float) -> None:
        self._timing = timing
        self._followers = [(SENSOR_DELAYS[0], sensor) for sensor in timing.polled]
        self.leaders = [(SENSOR_DELAYS[0], sensor) for sensor in timing.awaited] or [_TIMER]
        self._delay, self._blur = {_TIMER: 0.0}, {_TIMER: 0.0}
        for sensor in range(timing.sensors):
            stages = [usual_values(timing.stages[stage][sensor]) for stage in SENSOR_DELAYS[1:]]
            slot = (SENSOR_DELAYS[0], sensor)
            self._delay[slot] = sum(float(at[round(level * (at.size - 1))]) for at, _ in stages)
            self._blur[slot] = math.hypot(*(blur for _, blur in stages))

    @property
    def has_jumps(self) -> bool:
        return bool(self._followers) or any(map(self._beside_the_deadline, self.leaders))

    def leader_values(self, slot: Slot) -> list[float]:
        """Its ends, and where the start passes the deadline or the end of a follower's range."""
        entry = self._entry(slot)
        if isinstance(entry, Finite):
            return levels(entry, _MOST_LEVELS)
        values = [entry.low, entry.high, *self._beside_the_deadline(slot)]
        for follower in self._followers:
            other = self._entry(follower)
            if other.high - other.low < self._spacing(follower):
                for end in (other.low, other.high):
                    place = end + self._delay[follower] - self._delay[slot]
                    values += self._beside(slot, place, follower)
        return sorted(set(values))

    def follower_values(self, leaders: Mapping[Slot, float]) -> dict[Slot, list[float]]:
        """For each follower: where its sample is freshest, then where it is oldest."""
        start = max(value + self._delay[slot] for slot, value in leaders.items())
        if not self._timing.on_timer:
            start = min(start, self._timing.deadline)
        values = {}
        for slot in self._followers:
            entry = self._entry(slot)
            if isinstance(entry, Finite):
                values[slot] = levels(entry, _MOST_LEVELS)
                continue
            sides = self._beside(slot, start - self._delay[slot], slot)
            values[slot] = sides if len(sides) > 1 else [entry.high, *sides, entry.low]
        return values

    def _beside(self, slot: Slot, place: float, follower: Slot) -> list[float]:
        """The values of `slot` just before and just after those at which this follower's sample
        meets the start. One of them is `place`."""
        entry, spacing = self._entry(slot), self._spacing(follower)
        blur = math.hypot(self._blur[follower], max(self._blur[each] for each in self.leaders))
        gap = min(max(blur, BESIDE * self._timing.period), spacing / 4)
        sides = (
            in_range(np.array([place + side]), spacing, entry.low, entry.high)
            for side in (-gap, gap)
        )
        return [float(value) for values in sides for value in values[:2] if value <= entry.high]

    def _beside_the_deadline(self, slot: Slot) -> list[float]:
        if slot == _TIMER:
            return []
        entry, place = self._entry(slot), self._timing.deadline - self._delay[slot]
        gap = max(self._blur[slot], BESIDE * self._timing.period)
        return [value for value in (place - gap, place + gap) if entry.low < value < entry.high]

    def _spacing(self, follower: Slot) -> float:
        """Its samples fall on a grid of this many seconds."""
        return self._timing.period / self._timing.rates[follower[1]].samples

    def _entry(self, slot: Slot) -> Distribution:
        return self._timing.stages[slot[0]][slot[1]]
