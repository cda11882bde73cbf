"""From the delays of each stage to the instants of a cycle's events."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.sampler import OFFSET, Draw, SamplerState, StageSampler
from ncs_testbed.timing.slots import CHAIN_STEPS, Slots
from ncs_testbed.timing.stages import (
    CONTROLLER_OFFSET,
    INTERVAL,
    PER_SAMPLE,
    REPORT_STAGES,
    SAME_INSTANT,
    SENSOR_DELAYS,
    Timing,
    is_shared,
)


@dataclass(frozen=True, eq=False)
class CycleTimes:
    """One cycle of many runs, counted from its nominal start; a lost message comes at infinity.

    A polled sensor has a row in each slot, for the samples that this cycle adds to those on their
    way; an empty slot's sample is at infinity. Under a timer, `receive` is the first tick that
    finds the measurement there.
    """

    sample: Array  # (slots · sensors, runs)
    receive: Array  # (slots · sensors, runs)
    start: Array  # (runs,)
    send: Array  # (runs,)
    apply: Array  # (actuators, runs)
    interval: Array  # (runs,) to the next cycle's nominal start
    report: Array  # (actuators or 0, runs): from an actuation to its report's arrival

    @property
    def missed(self) -> Array:
        """(sensors, runs): the controller went on without this measurement."""
        return np.asarray(self.receive > self.start + SAME_INSTANT)


class _Fields(NamedTuple):
    """The rows of a queue entry."""

    sample: slice
    receive: slice
    downstream: slice  # from the send to the actuation
    computation: slice
    interval: slice
    tick: slice
    chain_draws: slice
    carried: slice


def short_interval(timing: Timing) -> float:
    """The interval by which buffers are sized: the period, or a short one of those recorded."""
    entry = timing.stages[INTERVAL][0]
    shortest = np.quantile(entry.values, 0.01) if isinstance(entry, Series) else entry.low
    return max(float(shortest), timing.period / 4)


def cycles_within(timing: Timing, seconds: float) -> int:
    """How many later cycles can begin strictly within `seconds` of a cycle's start."""
    return max(math.ceil((seconds - SAME_INSTANT) / short_interval(timing)) - 1, 0)


def earliest_start(timing: Timing) -> float:
    """The least time from a cycle's nominal start until the controller can begin."""
    if timing.on_timer:
        return timing.shortest(CONTROLLER_OFFSET)
    stages = timing.of_sensors(timing.awaited).stages
    sensors = zip(*(stages[stage] for stage in SENSOR_DELAYS), strict=True)
    return min(timing.deadline, max(sum(entry.low for entry in sensor) for sensor in sensors))


def cycles_late(timing: Timing) -> int:
    """By how many cycles an awaited measurement can miss its own."""
    if not timing.awaited:
        return 0
    longest = timing.of_sensors(timing.awaited).longest(*SENSOR_DELAYS)
    lateness = longest - earliest_start(timing)
    overtaken = lateness > short_interval(timing) or longest > timing.deadline
    return cycles_within(timing, lateness) + 1 if overtaken else 0


def polled_lead(timing: Timing) -> int:
    """A cycle that starts late can use the polled samples of so many later cycles."""
    return cycles_within(timing, timing.latest_start) if timing.polled else 0


class Pipeline:
    """On arrival, the controller starts a cycle when its awaited measurements are in, at its
    deadline, or when it starts the next cycle, whichever is first. So a cycle's times need the
    draws of the next few, which wait in a queue of shape (`ahead`, fields, runs).

    Draws are of the stages of `drawn`. With several rates the queue has one more entry, in front,
    which only carries the phase and the states of the sensors' chains.
    """

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self._slots = Slots(timing) if timing.several_rates else None
        self.drawn = self._slots.drawn if self._slots else timing
        if timing.reports:
            self.drawn = self.drawn.with_stages(timing.report_stages)
        self._lead = polled_lead(timing)
        spread = 0 if timing.on_timer else timing.latest_start - earliest_start(timing)
        self._waiting = cycles_within(timing, spread)
        sensing = (entry for stage in PER_SAMPLE for entry in timing.stages[stage])
        if timing.series_length or any(map(is_shared, sensing)):
            # What links the sensors must reach awaited and polled samples of the same cycle.
            self._waiting = max(self._waiting, self._lead)
        self.ahead = self._waiting + bool(self._slots)

        rows = len(self.drawn.stages["sensing_delay"])
        self._polled = np.flatnonzero(~np.isin(np.arange(rows), timing.awaited))
        chain_draws = len(self.drawn.stages.get(CHAIN_STEPS, ()))
        sizes = [rows, rows, timing.actuators, 1, 1, int(timing.on_timer), chain_draws]
        edges = np.cumsum([0, *sizes, self._slots.carried if self._slots else 0]).tolist()
        self._at = _Fields(*(slice(*pair) for pair in pairwise(edges)))

    @property
    def carried(self) -> slice:
        """The rows of the queue's front entry that hold the phase and the chains' states."""
        return self._at.carried

    def fields(self, draw: Draw) -> Array:
        """A queue entry, laid out as `_Fields` says."""
        jitter = draw["sensing_jitter"]
        sample = np.tile(draw[OFFSET], (len(jitter) // len(draw[OFFSET]), 1)) + jitter
        receive = sample + draw["sensing_delay"] + draw["sensing_message_delay"]
        downstream = draw["actuation_message_delay"] + draw["actuation_delay"]
        receive[draw["sensing_message_loss"] > 0] = np.inf
        downstream[draw["actuation_message_loss"] > 0] = np.inf
        parts = [sample, receive, downstream, draw["computation_delay"], draw[INTERVAL]]
        parts += [draw[stage] for stage in (CONTROLLER_OFFSET, CHAIN_STEPS) if stage in draw]
        if self._slots:
            parts.append(np.zeros((self._slots.carried, sample.shape[1])))
        return np.concatenate(parts)

    def push(self, queue: Array, draw: Draw) -> tuple[CycleTimes, Array]:
        """Add the newest draw; return the times of the oldest cycle, and the rest of the queue."""
        at, newest = self._at, self.fields(draw)
        if self._slots:
            front = np.zeros(newest.shape)
            front[at.carried] = self._place(newest, queue[0, at.carried])
            queue = queue[1:]
        if self.timing.polled:
            # Polled samples do not wait in the queue, for no start depends on them.
            polled = self._take_polled(newest) + self._lead * self.timing.period
        queue = np.concatenate([queue, newest[None]]) if self._waiting else newest[None]
        current, start = queue[0], self._start(queue)
        sample, receive = current[at.sample], current[at.receive]
        if self.timing.polled:
            sample[self._polled], receive[self._polled] = polled
        if self.timing.on_timer:
            ticks = np.ceil((receive - start - SAME_INSTANT) / self.timing.period)
            receive = start + np.maximum(ticks, 0) * self.timing.period
        send = start + current[at.computation][0]
        apply = send + current[at.downstream]
        rest = np.concatenate([front[None], queue[1:]]) if self._slots else queue[1:]
        # No start depends on a report, so it need not wait in the queue.
        delay, loss = (draw.get(stage, apply[:0]) for stage in REPORT_STAGES)
        report = np.where(loss > 0, np.inf, delay)
        interval = current[at.interval][0]
        return CycleTimes(sample, receive, start, send, apply, interval, report), rest

    @property
    def first_draws(self) -> int:
        return max(self._waiting, self._lead)

    def begin(self, draws: list[Draw], rng: np.random.Generator, runs: int) -> tuple[Array, Array]:
        """Start runs at time 0 from their `first_draws` draws. Return the queue, and the instants
        (sample and receive, rows, runs) of the polled samples before those of the first push."""
        entries, early = [self.fields(draw) for draw in draws], [np.zeros((2, 0, runs))]
        front = np.zeros((int(bool(self._slots)), self._at.carried.stop, runs))
        if self._slots:
            carried = self._slots.start(rng, runs)
            for cycle, entry in enumerate(entries):
                carried = self._place(entry, carried)
                early.append(np.full((2, self._at.sample.stop, runs), np.inf))
                early[-1][:, self._polled] = self._take_polled(entry) + cycle * self.timing.period
            front[0, self._at.carried] = carried
        waiting = [entry[None] for entry in entries[len(entries) - self._waiting :]]
        return np.concatenate([front, *waiting]), np.concatenate(early, axis=1)

    def missed(self, times: CycleTimes) -> int:
        """Awaited measurements that the controller went on without, and lost polled ones."""
        lost = (times.receive == np.inf) & (times.sample < np.inf)
        awaited = list(self.timing.awaited)
        lost[awaited] = times.missed[awaited]
        return int(np.count_nonzero(lost))

    def _place(self, entry: Array, carried: Array) -> Array:
        assert self._slots
        at = self._at
        carried = self._slots.place(
            entry[at.sample], entry[at.receive], entry[at.chain_draws], carried
        )
        entry[at.chain_draws] = 0
        return carried

    def _take_polled(self, entry: Array) -> Array:
        rows = np.array([self._polled, self._polled + self._at.receive.start])
        instants, entry[rows] = entry[rows], 0
        return np.asarray(instants)

    def _start(self, queue: Array) -> Array:
        at = self._at
        if self.timing.on_timer:
            return np.asarray(queue[0, at.tick][0])
        awaited = list(self.timing.awaited) if self.timing.polled else slice(None)
        ready = np.minimum(queue[:, at.receive][:, awaited].max(axis=1), self.timing.deadline)
        start = ready[-1]
        for ahead in reversed(range(self._waiting)):
            start = np.minimum(ready[ahead], start + queue[ahead, at.interval][0])
        return np.asarray(start)


class TimingSource:
    """Cycle after cycle of random times for many runs."""

    def __init__(self, sampler: StageSampler, timing: Timing | None = None) -> None:
        self.pipeline = Pipeline(timing or sampler.timing)
        self.sampler = sampler.of(self.pipeline.drawn)

    def fill(
        self, state: SamplerState, tell: Callable[[Draw], None] = lambda _: None
    ) -> SamplerState:
        """Turn a state from the sampler's `start` into one for `next`. `tell` gets each draw."""
        draws = []
        for _ in range(self.pipeline.first_draws):
            draw, state = self.sampler.draw(state)
            draws.append(draw)
            tell(draw)
        queue, early = self.pipeline.begin(draws, self.sampler.rng, state[OFFSET].shape[-1])
        return {**state, "queue": queue, **({"early": early} if early.size else {})}

    def next(self, state: SamplerState) -> tuple[CycleTimes, SamplerState]:
        draw, state = self.sampler.draw(state)
        times, state["queue"] = self.pipeline.push(state["queue"], draw)
        if "early" in state:
            sample, receive = np.concatenate([[times.sample, times.receive], state.pop("early")], 1)
            times = replace(times, sample=sample, receive=receive)
        return times, state
