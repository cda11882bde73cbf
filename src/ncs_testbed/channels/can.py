"""CAN and CAN FD: on an idle bus, the waiting frame with the lowest identifier goes first."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from itertools import count
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictBool

from ncs_testbed.channels.keys import Bitrate, CanIdentifier, ChannelKeys, QueueLength
from ncs_testbed.channels.medium import Medium, Packet, Sender, Transmission, uniform_draws
from ncs_testbed.files.fields import KeyMistake, Probability, Spec

FD_SIZES = (*range(9), 12, 16, 20, 24, 32, 48, 64)
# Two overlapping error flags, the delimiter, and the space between frames.
ERROR_FRAME_BITS = 12 + 8 + 3
_ROLES_IN_ORDER = ("measurement", "beacon", "command", "traffic")


class FirstIdentifiers(Spec):
    """The loops' frames are numbered upwards from these, by copy and then by sensor or input."""

    measurement: CanIdentifier
    command: CanIdentifier


class CanKeys(ChannelKeys):
    """With a `data_bitrate` it is CAN FD."""

    type: Literal["can"]
    data_bitrate: Bitrate | None = None
    ids: FirstIdentifiers | None = None
    extended: StrictBool = False
    # A destroyed frame is sent again for as long as it takes, so some must get through.
    error_rate: Annotated[Probability, Field(le=0.9)] = 0.0
    queue: QueueLength = 16

    @property
    def title(self) -> str:
        return "CAN FD" if self.data_bitrate else "CAN"

    @property
    def has_priorities(self) -> bool:
        return True

    def faster_bitrates(self) -> list[float]:
        return [rate for rate in (125e3, 250e3, 500e3, 1e6) if rate > self.bitrate]

    def largest_payload(self) -> int:
        return 64 if self.data_bitrate else 8

    def medium(self, senders: Sequence[Sender], rng: np.random.Generator) -> Medium:
        return CanBus(self, self._by_priority(senders), rng)

    def frame_time(self, size: int, extended: bool) -> float:
        """With the most stuff bits, and the space before the next frame."""
        if not self.data_bitrate:
            return ((80 if extended else 55) + 10 * size) / self.bitrate
        size = next(padded for padded in FD_SIZES if padded >= size)
        # At the slow rate: 17 or 36 bits up to the switch, with 4 or 8 stuffed, and 12 from the
        # acknowledgement on. Between them: 6 bits of control, the stuffed data, and 28 or 33 for
        # the stuff count, the CRC and its delimiter.
        slow, fast = (44 if extended else 21) + 12, 6 + 10 * size + (33 if size > 16 else 28)
        return slow / self.bitrate + fast / self.data_bitrate

    def _by_priority(self, senders: Sequence[Sender]) -> list[Sender]:
        taken: dict[tuple[int, bool], Sender] = {}
        numbers = {role: count(first) for role, first in self.ids or ()}
        places = {}
        for sender in senders:
            identifier, extended = sender.identifier, self.is_extended(sender)
            if sender.role in numbers:
                identifier = next(numbers[sender.role])
            key = f"ids.{sender.role}" if sender.role in numbers else f"{sender.key}.id"
            if identifier is None:
                if self.ids:
                    raise KeyMistake(key, "is missing; with `ids`, every sender needs one")
                places[sender] = (math.inf, False)
                continue
            if identifier >= 2 ** (29 if extended else 11):
                cause = f"{identifier:#x}, of {sender.name}, has over {29 if extended else 11} bits"
                raise KeyMistake(key, cause + "; set `extended: true`" * (not extended))
            if (other := taken.setdefault((identifier, extended), sender)) is not sender:
                raise KeyMistake(key, f"{other.name} and {sender.name} both have {identifier:#x}")
            # The first 11 bits decide; if they are equal, the short identifier wins.
            places[sender] = (identifier if extended else identifier << 18, extended)
        if self.ids:
            return sorted(senders, key=places.__getitem__)
        return sorted(
            senders,
            key=lambda each: (not each.urgent, _ROLES_IN_ORDER.index(each.role), places[each]),
        )

    def is_extended(self, sender: Sender) -> bool:
        return sender.extended or (self.extended and sender.role != "traffic")


class CanBus(Medium):
    """A frame that has begun is never interrupted. An error destroys it at a random bit, and it
    then takes part in the next arbitration."""

    def __init__(
        self, keys: CanKeys, by_priority: Sequence[Sender], rng: np.random.Generator
    ) -> None:
        self._keys, self._chance = keys, uniform_draws(rng)
        self._rank = {sender: rank for rank, sender in enumerate(by_priority)}
        self._waiting: list[tuple[int, int, Packet]] = []
        self._queued: Counter[Sender] = Counter()
        self._order = count()
        self._idle_from = -math.inf

    def largest_packet(self, sender: Sender) -> int:
        return self._keys.largest_payload()

    def airtime(self, sender: Sender, size: int) -> float:
        return self._keys.frame_time(size, self._keys.is_extended(sender))

    def offer(self, packet: Packet) -> bool:
        if self._queued[packet.sender] >= self._keys.queue:
            return False
        if not self._waiting:
            self._idle_from = max(self._idle_from, packet.ready)
        self._queued[packet.sender] += 1
        heapq.heappush(self._waiting, (self._rank[packet.sender], next(self._order), packet))
        return True

    def next_start(self) -> float:
        return self._idle_from if self._waiting else math.inf

    def transmit(self) -> Transmission:
        start, packet = self._idle_from, self._waiting[0][2]
        length = self.airtime(packet.sender, packet.size)
        if self._keys.error_rate and next(self._chance) < self._keys.error_rate:
            wasted = next(self._chance) * length + ERROR_FRAME_BITS / self._keys.bitrate
            self._idle_from = end = start + wasted
            return Transmission(start, end, end, "error", [packet], [])
        heapq.heappop(self._waiting)
        self._queued[packet.sender] -= 1
        self._idle_from = end = start + length
        return Transmission(start, end, end, "delivered", [packet], [packet])
