"""A sensor of which the controller takes the newest arrival, for many runs at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.pipeline import earliest_start, polled_lead
from ncs_testbed.timing.stages import SAME_INSTANT, SENSOR_DELAYS, Timing

# Some outputs (outputs, runs) at a time (runs,) within the cycle.
Measure = Callable[[list[int], Array], Array]


@dataclass(frozen=True)
class Capacity:
    """How many of a sensor's samples can still be of use after a cycle has started, and how many
    of those have been taken by the cycle's end, so that their values must be kept."""

    instants: int
    values: int


def capacity_for(timing: Timing, sensor: int) -> Capacity:
    alone, rate, period = timing.of_sensors([sensor]), timing.rates[sensor], timing.period
    # In periods from the cycle's nominal start: a sample due after `after` may come too late for
    # this cycle, and one due before `taken` may be taken within it.
    after = (earliest_start(timing) + SAME_INSTANT / 2 - alone.longest(*SENSOR_DELAYS)) / period
    taken = 1 - (alone.shortest("sensing_offset", "sensing_jitter") + SAME_INSTANT / 2) / period
    spacing = rate.cycles / rate.samples

    def most(before: float) -> int:
        counts = []
        for phase in range(rate.cycles):
            last = math.ceil((phase + before) / spacing - 1e-12) - 1
            count = last - math.floor((phase + after) / spacing)
            # A tick takes one sample at most.
            ticks = math.ceil(last * spacing - phase - after)
            counts.append(min(count, ticks) if timing.on_timer else count)
        return max(*counts, 0)

    return Capacity(most(polled_lead(timing) + 1), most(taken))


@dataclass(frozen=True, eq=False)
class Poll:
    """One sensor's samples at the start of a cycle, as rows in the order in which they are taken.
    Those from earlier cycles come first, so their rows are also those of their `stored` values."""

    sample: Array  # (rows, runs)
    receive: Array
    newest: Array  # true in one row at most: the cycle uses this one
    waiting: Array  # a later cycle may use these
    stored: Array  # (values, outputs, runs)


class PolledSensor:
    """Keeps only the samples that can still be the newest at some start, oldest first.

    Unless the compensator is `stamped`, the instant of a sample that is taken is forgotten.
    """

    def __init__(self, outputs: Sequence[int], capacity: Capacity, stamped: bool) -> None:
        self.outputs, self._capacity, self._stamped = list(outputs), capacity, stamped
        self.size = capacity.values * len(outputs)

    def start(self, runs: int) -> Array:
        """(sample and receive, rows, runs)"""
        return np.full((2, self._capacity.instants, runs), np.inf)

    def poll(self, state: Array, memory: Array, sample: Array, receive: Array, now: Array) -> Poll:
        sample, receive = np.concatenate([memory, [sample, receive]], axis=1)
        order = np.argsort(np.where(receive < np.inf, sample, np.inf), axis=0, kind="stable")
        sample, receive = (np.take_along_axis(part, order, 0) for part in (sample, receive))
        overtaken_at = np.full(receive.shape, np.inf)
        overtaken_at[:-1] = np.minimum.accumulate(receive[:0:-1], axis=0)[::-1]
        useful = np.maximum(receive, now) + SAME_INSTANT < overtaken_at
        arrived = receive <= now + SAME_INSTANT
        stored = state.reshape(self._capacity.values, len(self.outputs), now.size)
        return Poll(sample, receive, useful & arrived, useful & ~arrived, stored)

    def newest(self, poll: Poll, measure: Measure) -> tuple[Array, Array]:
        """The values that this cycle uses, and their sample's instant; inf if nothing is new."""
        instant = np.where(poll.newest, poll.sample, np.inf).min(axis=0)
        return self._values(poll, poll.newest.argmax(axis=0), instant, measure), instant

    def carry(self, poll: Poll, measure: Measure, interval: Array) -> tuple[Array, Array]:
        """The next state and memory. `measure` knows this cycle's commands."""
        rows = np.argsort(~poll.waiting, axis=0, kind="stable")[: self._capacity.instants]
        waiting = np.where(poll.waiting, [poll.sample, poll.receive], np.inf)
        memory = np.take_along_axis(waiting, rows[None], 1)
        taken = memory[0] < interval - SAME_INSTANT
        if taken[self._capacity.values :].any() or poll.waiting.sum(axis=0).max() > len(rows):
            raise RuntimeError("more samples are on their way than the loop's timing allows")
        instants = np.where(taken, memory[0], np.inf)
        state = np.empty(poll.stored.shape)
        for place in range(len(state)):
            state[place] = self._values(poll, rows[place], instants[place], measure)
        memory = memory - interval
        memory[abs(memory) < SAME_INSTANT] = 0
        if not self._stamped:
            memory[0][taken] = -1
        return state.reshape(self.size, interval.size), memory

    def _values(self, poll: Poll, row: Array, instant: Array, measure: Measure) -> Array:
        """Of the sample in one row for each run; 0 where the instant is inf."""
        values = np.zeros(poll.stored.shape[1:])
        earlier = instant < 0
        values[:, earlier] = poll.stored[row[earlier], :, earlier].T
        if (due := ~earlier & (instant < np.inf)).any():
            some = instant[due.argmax()]
            values[:, due] = measure(self.outputs, np.where(due, instant, some))[:, due]
        return values
