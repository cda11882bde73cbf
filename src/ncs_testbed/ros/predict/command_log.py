"""The recent commands, as the robot is taken to obey them."""

import bisect
import math
import statistics
from itertools import pairwise

import numpy as np

from ncs_testbed.arrays import Array

# Entries with one time, as under a simulator's coarse clock, are set this far apart.
_APART = 1e-6
# A pause is a gap of this many usual intervals, and at least so many seconds.
_PAUSE_INTERVALS, _SHORTEST_PAUSE = 3, 0.1


class CommandLog:
    """Each entry holds until the next. `inputs` are the `commands`, limited and then scaled.

    The first entry is what acted before any command. A stop is an entry that a watchdog made.
    `revised` is set when entries that a predictor may have used have changed.
    """

    def __init__(self, earlier: Array, time: float, gain: float) -> None:
        self.limit, self.gain = np.full(earlier.size, np.inf), np.full(earlier.size, gain)
        self.times, self.commands, self.inputs = [time], [earlier], [gain * earlier]
        self._is_stop = [False]
        self.began, self.revised = time, False

    def add(self, time: float, command: Array) -> None:
        if self._is_stop[-1] and time < self.times[-1]:
            # The command waited here during a stall, and reached the robot in time.
            self._remove(len(self.times) - 1)
        self._insert(len(self.times), max(time, self.times[-1] + _APART), command, False)

    def expire(self, now: float, timeout: float, idle: Array) -> None:
        """Stop the robot if its last command is more than `timeout` old."""
        if now > self.times[-1] + timeout and not self._is_stop[-1]:
            self._insert(len(self.times), self.times[-1] + timeout, idle, True)

    def set_stop(self, pause: float, time: float, idle: Array) -> None:
        """Let the pause that began at `pause` have its stop at `time`, or none for infinity."""
        index = bisect.bisect_right(self.times, pause)
        if index < len(self.times) and self._is_stop[index]:
            self._remove(index)
        if time < math.inf:
            self._insert(index, time, idle, True)
        self.revised = True

    def rescale(self, gain: Array, limit: Array) -> None:
        self.gain, self.limit, self.revised = gain, limit, True
        self.inputs = list(gain * np.clip(self.commands, -limit, limit))

    def forget(self, before: float) -> None:
        """Keep the command that holds at that time, and its stop."""
        count = bisect.bisect_right(self.times, before) - 1
        if count > 0:
            count -= self._is_stop[count]
            for entries in (self.times, self.commands, self.inputs, self._is_stop):
                del entries[:count]

    def index(self, time: float) -> int:
        """Of the entry that holds at this time."""
        return max(bisect.bisect_right(self.times, time) - 1, 0)

    def last_pause(self, since: float, now: float) -> tuple[float, float, float] | None:
        """The start, the stop (or infinity) and the end of the latest gap in the commands.

        None if there is no gap that ends after `since`.
        """
        entries = range(max(self.index(since) - 20, 0), len(self.times))
        sent = [self.times[index] for index in entries if not self._is_stop[index]]
        intervals = [end - start for start, end in pairwise(sent[-20:])]
        usual = statistics.median(intervals) if len(intervals) > 2 else 0.0
        shortest = max(_PAUSE_INTERVALS * usual, _SHORTEST_PAUSE)
        gaps = [(start, end) for start, end in pairwise([*sent, now]) if end - start > shortest]
        if not gaps or gaps[-1][1] < since:
            return None
        start, end = gaps[-1]
        after = self.index(start) + 1
        stopped = after < len(self.times) and self._is_stop[after]
        return start, self.times[after] if stopped else math.inf, end

    def means(self, edges: Array) -> Array:
        """(edges − 1, inputs): the mean command between each two of these times."""
        first = self.index(edges[0])
        times = np.array([*self.times[first:], max(edges[-1], self.times[-1]) + 1]) - edges[0]
        times[0] = min(times[0], 0)
        areas = np.cumsum(np.diff(times)[:, None] * self.commands[first:], axis=0)
        areas = np.vstack([np.zeros(areas.shape[1]), areas])
        at_edges = np.array([np.interp(edges - edges[0], times, area) for area in areas.T]).T
        return np.asarray(np.diff(at_edges, axis=0) / np.diff(edges - edges[0])[:, None])

    def _insert(self, index: int, time: float, command: Array, is_stop: bool) -> None:
        self.times.insert(index, time)
        self.commands.insert(index, command)
        limited = np.minimum(np.maximum(command, -self.limit), self.limit)
        self.inputs.insert(index, self.gain * limited)
        self._is_stop.insert(index, is_stop)

    def _remove(self, index: int) -> None:
        del self.times[index], self.commands[index], self.inputs[index], self._is_stop[index]
        self.revised = True
