"""A control loop as a sender: its commands leave when its measurements have come through."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.channels.channel import Channel
from ncs_testbed.channels.medium import Sender
from ncs_testbed.channels.traffic import TrafficSource
from ncs_testbed.timing.cycle_starts import CycleStarts
from ncs_testbed.timing.distributions import Distribution, constant
from ncs_testbed.timing.stages import (
    CONTROLLER_OFFSET,
    LONGEST_MESSAGE_PERIODS,
    LOSS_OF,
    OFFSETS,
    Timing,
    any_offset,
)
from ncs_testbed.timing.whole_runs import draw_stages

SENSING, ACTUATION = LOSS_OF


@dataclass(frozen=True, eq=False)
class LoopTraffic(TrafficSource):
    """`timing` has the loop's stages without the channel. Its cycle 0 begins at `shift`, or at any
    time if that is None. It sends for `duration`. A string's beacons are a loop with no commands.
    """

    timing: Timing
    measurements: tuple[Sender, ...]
    commands: tuple[Sender, ...]
    shift: float | None = 0.0
    duration: float = 0.0

    @property
    def senders(self) -> tuple[Sender, ...]:
        return (*self.measurements, *self.commands)

    @property
    def messages_a_second(self) -> float:
        return sum(1 / period for period in self._sensor_periods) + (
            len(self.commands) / self.timing.period
        )

    @property
    def periods(self) -> tuple[float, ...] | None:
        stages = (entries for stage, entries in self.timing.stages.items() if stage not in OFFSETS)
        if any(entry.high > entry.low for entries in stages for entry in entries):
            return None
        return (self.timing.period, *self._sensor_periods)

    @property
    def free_phases(self) -> tuple[Distribution, ...]:
        drawn = tuple(self.timing.stages[stage][at] for stage, at in self._drawn_offsets)
        return (*drawn, any_offset(self.timing.period)) if self.shift is None else drawn

    def start(
        self, channel: Channel, phases: Sequence[float], rng: np.random.Generator
    ) -> "LoopRun":
        stages = {stage: list(self.timing.stages.get(stage, ())) for stage in OFFSETS}
        for (stage, at), offset in zip(self._drawn_offsets, phases, strict=False):
            stages[stage][at] = constant(offset)
        timing = self.timing.with_stages({key: tuple(new) for key, new in stages.items() if new})
        shift = phases[-1] if self.shift is None else self.shift
        return LoopRun(self, timing, channel, shift, int(rng.integers(2**62)))

    @property
    def _sensor_periods(self) -> list[float]:
        return [self.timing.sensor_period(sensor) for sensor in range(self.timing.sensors)]

    @property
    def _drawn_offsets(self) -> list[tuple[str, int]]:
        return [
            (stage, at)
            for stage in OFFSETS
            for at, entry in enumerate(self.timing.stages.get(stage, ()))
            if entry.high > entry.low
        ]


class LoopRun:
    """One run. `stages` has each stage's values as (messages, channels); the two message delays
    include the time on the channel, and are infinite for a message that did not arrive."""

    def __init__(
        self, loop: LoopTraffic, timing: Timing, channel: Channel, shift: float, seed: int
    ) -> None:
        self.timing, self._loop, self._channel, self._shift = timing, loop, channel, shift
        self.cycles = math.ceil(loop.duration / timing.period - 1e-9)
        rows = max(self.cycles, *(rate.before(self.cycles) for rate in timing.rates))
        self.stages = draw_stages(timing, rows, seed)
        self._beyond = {
            stage: np.where(self.stages[loss] > 0, np.inf, self.stages[stage])
            for stage, loss in LOSS_OF.items()
        }
        for stage in LOSS_OF:
            self.stages[stage] = np.full(self.stages[stage].shape, np.inf)
        # When each of its messages was ready, in the first cycles.
        self.ready: list[float] = []
        tick = timing.longest(CONTROLLER_OFFSET) if timing.on_timer else 0.0
        self._starts = CycleStarts(timing, tick)
        waits = sum(self.stages[stage] for stage in ("sensing_offset", "sensing_jitter"))
        sends: Array = shift + waits + self.stages["sensing_delay"]
        for sensor, sender in enumerate(loop.measurements):
            numbers = np.arange(timing.rates[sensor].before(self.cycles))
            times = sends[numbers, sensor] + numbers * timing.sensor_period(sensor)
            order = np.argsort(times, kind="stable")
            self._measure_in_turn(sensor, sender, times[order].tolist(), order.tolist())
        if loop.commands:
            self._watch_clock()

    def sends_in(self, stage: str) -> bool:
        return stage == SENSING or bool(self._loop.commands)

    def _measure_in_turn(
        self, sensor: int, sender: Sender, times: list[float], numbers: list[int]
    ) -> None:
        """One at a time on the agenda, which so stays short."""
        turns = zip([*times[1:], None], numbers, strict=True)

        def measure(now: float) -> None:
            following, number = next(turns)
            self._send(SENSING, sender, number, sensor, now)
            if following is not None:
                self._channel.at(following, measure)

        self._channel.at(times[0], measure)

    def _send(self, stage: str, sender: Sender, number: int, column: int, now: float) -> None:
        def done(time: float, arrived: bool) -> None:
            delay = time - now + self._beyond[stage][number, column]
            if arrived and delay <= LONGEST_MESSAGE_PERIODS * self.timing.period:
                self.stages[stage][number, column] = delay
                if stage == SENSING and self._loop.commands:
                    self._channel.at(now + delay, partial(self._receive, number, column))

        if len(self.ready) < 4 * len(self._loop.senders):
            self.ready.append(now)
        self._channel.send(sender, sender.payload, now, done)

    def _receive(self, cycle: int, sensor: int, now: float) -> None:
        self._compute(self._starts.on_arrival(cycle, sensor), now)

    def _watch_clock(self) -> None:
        def expire(now: float) -> None:
            self._compute(self._starts.through(cycle), now)
            self._watch_clock()

        if (cycle := self._starts.waiting) < self.cycles:
            self._channel.at(self._shift + self._starts.due(cycle), expire)

    def _compute(self, cycles: range, now: float) -> None:
        for cycle in cycles:
            sent = now + self.stages["computation_delay"][cycle, 0]
            self._channel.at(sent, partial(self._command, cycle))

    def _command(self, cycle: int, now: float) -> None:
        for actuator, sender in enumerate(self._loop.commands):
            self._send(ACTUATION, sender, cycle, actuator, now)
