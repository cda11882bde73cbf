"""The other senders on a channel: when they send, and how much."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.channels.channel import Channel
from ncs_testbed.channels.medium import Sender
from ncs_testbed.timing.distributions import Distribution
from ncs_testbed.timing.stages import any_offset


class TrafficSource(ABC):
    """Something that sends. It keeps no state, so that it can be started on many channels."""

    @property
    @abstractmethod
    def senders(self) -> tuple[Sender, ...]: ...

    @property
    @abstractmethod
    def messages_a_second(self) -> float:
        """Infinite if it sends as fast as it can."""

    @abstractmethod
    def start(self, channel: Channel, phases: Sequence[float], rng: np.random.Generator) -> object:
        """Begin at time 0, with a value for each of `free_phases`."""

    @property
    def periods(self) -> tuple[float, ...] | None:
        """The periods with which it repeats itself exactly; None if it does not."""
        return None

    @property
    def free_phases(self) -> tuple[Distribution, ...]:
        """What is fixed during a run, but not known beforehand."""
        return ()


@dataclass(frozen=True, eq=False)
class _OneSender(TrafficSource):
    sender: Sender

    @property
    def senders(self) -> tuple[Sender, ...]:
        return (self.sender,)


@dataclass(frozen=True, eq=False)
class Periodic(_OneSender):
    period: float
    offset: float | None = None

    @property
    def messages_a_second(self) -> float:
        return 1 / self.period

    @property
    def periods(self) -> tuple[float, ...]:
        return (self.period,)

    @property
    def free_phases(self) -> tuple[Distribution, ...]:
        return (any_offset(self.period),) if self.offset is None else ()

    def start(self, channel: Channel, phases: Sequence[float], rng: np.random.Generator) -> None:
        first, numbers = (phases[0] if self.offset is None else self.offset) % self.period, count(1)

        def send(now: float) -> None:
            channel.send(self.sender, self.sender.payload, now)
            channel.at(first + next(numbers) * self.period, send)

        channel.at(first, send)


@dataclass(frozen=True, eq=False)
class Poisson(_OneSender):
    mean_interval: float

    @property
    def messages_a_second(self) -> float:
        return 1 / self.mean_interval

    def start(self, channel: Channel, phases: Sequence[float], rng: np.random.Generator) -> None:
        def send(now: float) -> None:
            channel.send(self.sender, self.sender.payload, now)
            channel.at(now + rng.exponential(self.mean_interval), send)

        channel.at(rng.exponential(self.mean_interval), send)


@dataclass(frozen=True, eq=False)
class Saturated(_OneSender):
    """It has its next message ready as soon as the last one has gone."""

    @property
    def messages_a_second(self) -> float:
        return np.inf

    def start(self, channel: Channel, phases: Sequence[float], rng: np.random.Generator) -> None:
        sender, last = self.sender, 0.0
        pause = max(channel.medium.airtime(sender, min(sender.payload, 8)), 1e-6)

        def send(now: float) -> None:
            nonlocal last
            last = now
            channel.send(sender, sender.payload, now, again)

        def again(time: float, _: bool) -> None:
            # A full queue refuses at once, and trying again at once would never end.
            channel.at(time if time > last else time + pause, send)

        channel.at(0.0, send)


@dataclass(frozen=True, eq=False)
class Logged(TrafficSource):
    """Row i is sent by `logged[who[i]]` at `times[i]`. The log starts over after `length`."""

    logged: tuple[Sender, ...]
    times: Array
    sizes: Array
    who: Array
    length: float
    offset: float = 0.0

    @property
    def senders(self) -> tuple[Sender, ...]:
        return self.logged

    @property
    def messages_a_second(self) -> float:
        return self.times.size / self.length

    def start(self, channel: Channel, phases: Sequence[float], rng: np.random.Generator) -> None:
        times, sizes, who = self.times.tolist(), self.sizes.tolist(), self.who.tolist()
        row = lap = 0

        def send(now: float) -> None:
            nonlocal row, lap
            channel.send(self.logged[who[row]], sizes[row], now)
            lap, row = lap + (row + 1) // len(times), (row + 1) % len(times)
            channel.at(self.offset + lap * self.length + times[row], send)

        channel.at(self.offset + times[0], send)
