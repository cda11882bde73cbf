"""The channel that all topics of a link share: that of `--channel`, or the queue of `--rate`."""

import math
from collections.abc import Callable
from pathlib import Path

from ncs_testbed.arrays import random_stream
from ncs_testbed.channels.channel import Channel
from ncs_testbed.channels.fifo import FifoKeys, RateLimitedQueue
from ncs_testbed.channels.keys import ChannelKeys
from ncs_testbed.channels.medium import Sender
from ncs_testbed.experiment.channel.traffic import other_traffic
from ncs_testbed.files.fields import KeyMistake, inside
from ncs_testbed.ros.link.settings import LinkSpec

# Unless the channel says otherwise, a topic's queue takes this many packets: a large message.
_QUEUE = 10_000
_ALL_TIME = 1e18


class Carrier:
    """Times are the caller's. The channel begins with the first of them."""

    def __init__(self, spec: LinkSpec, topics: int = 1) -> None:
        self._senders = [Sender(f"topic_{at + 1}", "measurement", 0) for at in range(topics)]
        self._rng = random_stream(spec.seed, "link_channel")
        self._channel: Channel | None = None
        self._queue: RateLimitedQueue | None = None
        self._zero: float | None = None
        self._reached = 0.0
        self.pending = 0  # messages whose fate is not known yet
        if spec.channel:
            with inside("channel"):
                self._channel = self._with_traffic(spec.channel)
        self.change(spec)

    def change(self, spec: LinkSpec) -> None:
        """Take another rate or backlog. What is queued keeps its time."""
        if spec.channel:
            return
        self._channel = None
        if spec.rate:
            keys = FifoKeys.model_construct(type="fifo", bitrate=spec.rate, backlog=spec.backlog)
            self._queue = self._queue or RateLimitedQueue(keys, self._rng)
            self._queue.keys = keys
            self._channel = Channel(self._queue)

    def send(
        self, topic: int, size: int, ready: float, done: Callable[[float | None], None]
    ) -> bool:
        """Return False if the queue is full. Else `done` gets the arrival, or None for a loss, as
        soon as that is known: at once for a plain queue, and else in some later `advance`."""
        channel = self._channel
        if channel is None:
            done(ready)
            return True
        zero = self._zero = ready if self._zero is None else self._zero

        def settled(time: float, arrived: bool) -> None:
            self.pending -= 1
            done(zero + time if arrived else None)

        self.advance(ready)
        now = ready - zero if self._queue else self._reached
        if not channel.try_to_send(self._senders[topic], size, now, settled):
            return False
        self.pending += 1
        if self._queue:
            channel.run_until(_ALL_TIME)  # nothing that comes later can change the outcome
        return True

    def advance(self, now: float) -> None:
        if self._channel and self._zero is not None:
            self._reached = max(self._reached, now - self._zero)
            self._channel.run_until(self._reached)

    @property
    def next_event(self) -> float:
        """When `advance` has something to do."""
        if self._channel is None or self._zero is None:
            return math.inf
        return self._zero + self._channel.next_event

    def _with_traffic(self, keys: ChannelKeys) -> Channel:
        if keys.copies > 1:
            raise KeyMistake("copies", "a link carries its topics alone; add others as `traffic`")
        if "queue" in type(keys).model_fields.keys() - keys.model_fields_set:
            keys = keys.model_copy(update={"queue": _QUEUE})
        others = other_traffic(keys, Path())
        senders = [*self._senders, *(sender for source in others for sender in source.senders)]
        channel = Channel(keys.medium(senders, self._rng))
        for source in others:
            phases = [float(phase.quantile(self._rng.random())) for phase in source.free_phases]
            source.start(channel, phases, self._rng)
        return channel
