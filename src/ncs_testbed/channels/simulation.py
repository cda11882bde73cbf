"""Run all the senders on a channel together, and read off what each loop's messages met."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.channels.channel import Channel
from ncs_testbed.channels.keys import ChannelKeys
from ncs_testbed.channels.loop_traffic import LoopRun, LoopTraffic
from ncs_testbed.channels.medium import Medium, Sender
from ncs_testbed.channels.traffic import Saturated, TrafficSource
from ncs_testbed.timing.channel_usage import OUTCOMES, ChannelUsage, SenderFigures
from ncs_testbed.timing.distributions import Distribution, Series, constant
from ncs_testbed.timing.stages import (
    LONGEST_MESSAGE_PERIODS,
    LOSS_OF,
    PER_SAMPLE,
    Stages,
    any_offset,
)

# A schedule that takes more cycles than this to repeat is treated as a random one.
LONGEST_PATTERN = 1000
_DRAWN_TRANSMISSIONS = 400
# A sender that loses this share of its messages to a full queue is not being served.
_OVERFLOWING = 0.01
Phases = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class SharedChannel:
    """`loops` are the copies of the loop under study, and `others` all the other traffic."""

    keys: ChannelKeys
    loops: tuple[LoopTraffic, ...]
    others: tuple[TrafficSource, ...]
    seed: int

    @property
    def period(self) -> float:
        return self.loops[0].timing.period

    @property
    def sources(self) -> tuple[TrafficSource, ...]:
        return (*self.loops, *self.others)

    @cached_property
    def senders(self) -> tuple[Sender, ...]:
        return tuple(sender for source in self.sources for sender in source.senders)

    @cached_property
    def free_phases(self) -> tuple[Distribution, ...]:
        """Those of the sources in turn, and then that of the medium's own schedule."""
        of_sources = tuple(phase for source in self.sources for phase in source.free_phases)
        frame = self.keys.repeats_every(len(self.senders))
        return (
            (*of_sources, any_offset(frame)) if frame and self.keys.has_free_phase else of_sources
        )

    @cached_property
    def pattern(self) -> int | None:
        """After how many cycles a fixed schedule repeats; None if chance plays a part."""
        periods = [source.periods for source in self.sources]
        if self.keys.is_random or None in periods:
            return None
        every = {period for of_source in periods for period in of_source or ()}
        cycles = 1
        for period in every | {self.keys.repeats_every(len(self.senders)) or self.period}:
            ratio = Fraction(period / self.period).limit_denominator(100_000)
            if abs(ratio * self.period - period) > 1e-12 * period:
                return None
            cycles = math.lcm(cycles, ratio.numerator)
        return cycles if cycles <= LONGEST_PATTERN else None

    @property
    def cycles_in_flight(self) -> int:
        """For how many cycles one can last, apart from its time on the channel."""
        timing, shift = self.loops[0].timing, max(loop.shift or 0.0 for loop in self.loops)
        return math.ceil((shift + timing.deadline + timing.latest_event) / self.period)

    def medium(self, phases: Phases = ()) -> Medium:
        keys = self.keys.at_phase(phases[-1]) if phases and self.keys.has_free_phase else self.keys
        return keys.medium(self.senders, random_stream(self.seed, "channel"))

    @cached_property
    def packets_a_cycle(self) -> float:
        """About how many the simulation must handle, which is what it costs."""
        medium, total, fastest = self.medium(), 0.0, 0.0
        for source in self.sources:
            sender = max(source.senders, key=lambda sender: sender.payload)
            largest = medium.largest_packet(sender)
            if isinstance(source, Saturated):
                airtime = medium.airtime(sender, min(sender.payload, largest))
                fastest = max(fastest, 1 / max(airtime, 1e-6))
            else:
                total += source.messages_a_second * max(math.ceil(sender.payload / largest), 1)
        return (total + fastest) * self.period

    def run(self, phases: Phases, cycles: int) -> "ChannelRun":
        channel = Channel(self.medium(phases), _DRAWN_TRANSMISSIONS)
        duration, values, runs = cycles * self.period, iter(phases), []
        for number, source in enumerate(self.sources):
            if isinstance(source, LoopTraffic):
                source = replace(source, duration=duration)
            rng = random_stream(self.seed, "traffic", number)
            runs.append(source.start(channel, list(islice(values, len(source.free_phases))), rng))
        channel.run_until(duration * (1 - 1e-9))
        return ChannelRun(self, channel, [run for run in runs if isinstance(run, LoopRun)], cycles)


@dataclass(frozen=True, eq=False)
class ChannelRun:
    """`loops` has a run for each copy, and then for each other loop."""

    shared: SharedChannel
    channel: Channel
    loops: Sequence[LoopRun]
    cycles: int

    @cached_property
    def settled(self) -> int:
        """The cycles whose messages had time to arrive before the simulation ended."""
        delays = (
            self.channel.counts[each].delays for loop in self.shared.loops for each in loop.senders
        )
        longest = max((max(each) for each in delays if each), default=0.0)
        waiting = min(2 * longest / self.shared.period, 2 * LONGEST_MESSAGE_PERIODS)
        return max(self.cycles - self.shared.cycles_in_flight - math.ceil(waiting), 0)

    def stages(self, copy: int, first: int, end: int) -> Stages:
        """What one copy met in the cycles `first` … `end` − 1, as constants or series."""
        run = self.loops[copy]
        stages: dict[str, list[Distribution]] = {stage: [] for stage in run.stages}
        for stage in run.stages.keys() - LOSS_OF.values():
            for column, values in enumerate(run.stages[stage].T):
                rows = slice(first, end)
                if stage in PER_SAMPLE:
                    rows = slice(*map(run.timing.rates[column].before, (first, end)))
                values = values[rows]
                if stage in LOSS_OF:
                    lost = np.isinf(values)
                    stages[LOSS_OF[stage]].append(_distribution(lost.astype(float)))
                    values = np.where(
                        lost, np.median(values[~lost]) if not lost.all() else 0, values
                    )
                stages[stage].append(_distribution(values))
        return {stage: tuple(entries) for stage, entries in stages.items()}

    def usage(self, copy: int, pattern: int) -> ChannelUsage:
        return replace(self._usage, copy=copy + 1, pattern=pattern)

    def overload(self) -> str:
        return self._usage.overload

    @cached_property
    def _usage(self) -> ChannelUsage:
        shared, channel = self.shared, self.channel
        duration = self.cycles * shared.period
        senders = tuple(self._figures(sender, duration) for sender in shared.senders)
        saturated = {each.sender for each in shared.others if isinstance(each, Saturated)}
        needed = sum(
            figures.load
            for sender, figures in zip(shared.senders, senders, strict=True)
            if sender not in saturated
        )
        numbers = {sender: number for number, sender in enumerate(shared.senders)}
        timeline = [
            (each.start, each.end, numbers[packet.sender], OUTCOMES.index(each.outcome))
            for each in channel.transmissions
            for packet in each.packets
        ]
        return ChannelUsage(
            shared.keys.title,
            load=max(needed, min(channel.busy_time / duration, 1)) if saturated else needed,
            collision_rate=channel.collisions / max(channel.attempts, 1),
            overload=self._overload(needed, saturated, duration),
            pattern=0,
            simulated=duration,
            copies=len(shared.loops),
            copy=1,
            phasings=1,
            senders=senders,
            timeline=np.array(timeline, dtype=float).reshape(-1, 4),
        )

    def _figures(self, sender: Sender, duration: float) -> SenderFigures:
        counts = self.channel.counts[sender]
        median, p99, longest = np.quantile(counts.delays or [np.nan], [0.5, 0.99, 1]).tolist()
        load = counts.airtime / duration
        if period := self._periods.get(sender):
            # The messages in a short run are not a whole number of periods.
            load = counts.airtime / max(counts.sent, 1) / period
        return SenderFigures(
            sender.name, sender.role, counts.sent, counts.lost, load, median, p99, longest
        )

    @cached_property
    def _periods(self) -> dict[Sender, float]:
        """Of the senders that keep a period."""
        periods: dict[Sender, float] = {}
        for source in self.shared.sources:
            if isinstance(source, LoopTraffic):
                periods |= dict.fromkeys(source.commands, source.timing.period)
                for sensor, sender in enumerate(source.measurements):
                    periods[sender] = source.timing.sensor_period(sensor)
            elif source.periods:
                periods |= dict.fromkeys(source.senders, source.periods[0])
        return periods

    def _overload(self, needed: float, saturated: set[Sender], duration: float) -> str:
        if needed > 1 + 1e-9:
            return f"The channel is overloaded: its messages need {needed:.1%} of its time."
        for sender in self.shared.senders:
            counts = self.channel.counts[sender]
            if sender in saturated or not counts.sent:
                continue
            rate = counts.packets / counts.sent / self._periods.get(sender, duration / counts.sent)
            if (share := self.channel.medium.share_needed(sender, rate)) > 1 + 1e-9:
                return f"The channel is overloaded: {sender.name} needs {share:.1%} of its slots."
            if (share := counts.overflowed / counts.sent) > _OVERFLOWING:
                return (
                    f"The channel is overloaded: {share:.1%} of the messages of {sender.name} "
                    "find its queue full."
                )
        return ""


def _distribution(values: Array) -> Distribution:
    # Differences of instants carry their rounding errors.
    values = np.round(values, 10)
    return constant(values[0]) if np.ptp(values) < 1e-9 else Series(values)
