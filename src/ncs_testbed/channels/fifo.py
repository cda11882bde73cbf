"""One queue that is served at a fixed rate, as before a switch's port or a serial line."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ncs_testbed.channels.keys import ChannelKeys, Size
from ncs_testbed.channels.medium import Medium, Packet, Sender, Transmission, uniform_draws
from ncs_testbed.files.fields import Time


class FifoKeys(ChannelKeys):
    """A packet that would wait for longer than `backlog` is dropped. Without an `mtu`, a message
    of any size is one packet."""

    type: Literal["fifo"]
    backlog: Time = 1.0
    overhead: Size = 0
    mtu: Size = 0

    @property
    def title(self) -> str:
        return "queue"

    def medium(self, senders: Sequence[Sender], rng: np.random.Generator) -> Medium:
        return RateLimitedQueue(self, rng)


class RateLimitedQueue(Medium):
    """end = max(ready, the end of the packet before) + 8 · (size + overhead) / bitrate"""

    def __init__(self, keys: FifoKeys, rng: np.random.Generator) -> None:
        self.keys, self._chance = keys, uniform_draws(rng)
        self._waiting: deque[tuple[float, float, Packet]] = deque()
        self._idle_from = -math.inf

    def largest_packet(self, sender: Sender) -> int:
        return self.keys.mtu or 2**62

    def airtime(self, sender: Sender, size: int) -> float:
        return 8 * (size + self.keys.overhead) / self.keys.bitrate

    def offer(self, packet: Packet) -> bool:
        if self._idle_from - packet.ready > self.keys.backlog:
            return False
        start = max(packet.ready, self._idle_from)
        self._idle_from = start + self.airtime(packet.sender, packet.size)
        self._waiting.append((start, self._idle_from, packet))
        return True

    def next_start(self) -> float:
        return self._waiting[0][0] if self._waiting else math.inf

    def transmit(self) -> Transmission:
        start, end, packet = self._waiting.popleft()
        failed = bool(self.keys.error_rate) and next(self._chance) < self.keys.error_rate
        return Transmission(start, end, end, "error" if failed else "delivered", [packet], [packet])
