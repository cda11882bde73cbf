"""When a controller starts its cycles, decided as the measurements come in."""

from collections import Counter

from ncs_testbed.timing.stages import Timing


class CycleStarts:
    """On a timer, cycle k starts at k·period + the run's offset. Otherwise it starts when its
    awaited measurements are in, at its deadline, or when cycle k + 1 does.

    Each method returns the cycles that start now. `pipeline` and `whole_runs` work the same rule
    out for arrays, and a property test ties them to this.
    """

    def __init__(self, timing: Timing, timer_offset: float = 0.0) -> None:
        self._timing = timing
        self._latest = timer_offset if timing.on_timer else timing.deadline
        self._arrived: Counter[int] = Counter()
        self.waiting = 0  # the first cycle that has not started

    def due(self, cycle: int) -> float:
        """When the cycle starts at the latest; call `through` then."""
        return cycle * self._timing.period + self._latest

    def on_arrival(self, cycle: int, sensor: int) -> range:
        awaited = self._timing.awaited
        if sensor not in awaited or cycle < self.waiting:
            return range(0)
        self._arrived[cycle] += 1
        return self.through(cycle) if self._arrived[cycle] == len(awaited) else range(0)

    def through(self, last: int) -> range:
        cycles = range(self.waiting, last + 1)
        for cycle in cycles:
            del self._arrived[cycle]
        self.waiting += len(cycles)
        return cycles
