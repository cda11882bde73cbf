"""Time slots: in a frame that repeats, each sender has the medium at fixed times."""

import heapq
import math
from collections import deque
from collections.abc import Sequence
from itertools import count, pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ncs_testbed.channels.keys import ChannelKeys, QueueLength, Size
from ncs_testbed.channels.medium import Medium, Packet, Sender, Transmission, uniform_draws
from ncs_testbed.files.fields import Integer, KeyMistake, Name, PositiveTime, Time, nearest
from ncs_testbed.timing.stages import SAME_INSTANT

_ROLES_IN_ORDER = ("measurement", "beacon", "command", "traffic")


class TdmaKeys(ChannelKeys):
    """`slots` gives, by a sender's name, when its slots begin within the `frame`. Without it each
    sender has one: measurements, then commands, then other traffic. The first frame begins at
    `offset`; without one, the frames may lie anywhere against the loop's cycles."""

    type: Literal["tdma"]
    slot: PositiveTime
    frame: PositiveTime | None = None
    slots: dict[Name, Annotated[list[Time], Field(min_length=1)]] | None = None
    offset: Time | None = None
    overhead: Size = 0
    retries: Annotated[Integer, Field(ge=0, le=255)] = 0
    queue: QueueLength = 16

    @property
    def title(self) -> str:
        return "TDMA"

    def largest_payload(self) -> int:
        return math.floor(self.slot * self.bitrate / 8 + 1e-9) - self.overhead

    def repeats_every(self, senders: int) -> float:
        return self.frame or senders * self.slot

    @property
    def has_free_phase(self) -> bool:
        return self.offset is None

    def at_phase(self, offset: float) -> "TdmaKeys":
        return self.model_copy(update={"offset": offset})

    def medium(self, senders: Sequence[Sender], rng: np.random.Generator) -> Medium:
        if self.largest_payload() < 1:
            raise KeyMistake("slot", "is too short for one byte after the `overhead`")
        frame, starts = self.repeats_every(len(senders)), self._starts(senders)
        in_order = sorted((start, each.name) for each in senders for start in starts[each])
        for (first, ahead), (second, behind) in pairwise(in_order):
            if second < first + self.slot - SAME_INSTANT:
                cause = f"overlaps the slot of {ahead} that begins at {first * 1e3:g} ms"
                raise KeyMistake(f"slots.{behind}", cause)
        if (end := in_order[-1][0] + self.slot) > frame + SAME_INSTANT:
            cause = f"is {frame * 1e3:g} ms, but the last of the slots ends at {end * 1e3:g} ms"
            raise KeyMistake("frame", cause)
        return TimeSlots(self, frame, starts, rng)

    def _starts(self, senders: Sequence[Sender]) -> dict[Sender, list[float]]:
        if self.slots is None:
            in_order = sorted(senders, key=lambda sender: _ROLES_IN_ORDER.index(sender.role))
            return {sender: [place * self.slot] for place, sender in enumerate(in_order)}
        if self.frame is None:
            raise KeyMistake("frame", "is missing; `slots` lie within it")
        names = [sender.name for sender in senders]
        for name in self.slots:
            if name not in names:
                raise KeyMistake(
                    f"slots.{name}", f"there is no such sender; {nearest(name, names)}"
                )
        for name in names:
            if name not in self.slots:
                raise KeyMistake("slots", f"has none for {name}")
        return {sender: sorted(self.slots[sender.name]) for sender in senders}


class TimeSlots(Medium):
    """A slot carries one packet, which must be ready when the slot begins."""

    def __init__(
        self,
        keys: TdmaKeys,
        frame: float,
        starts: dict[Sender, list[float]],
        rng: np.random.Generator,
    ) -> None:
        self._keys, self._frame, self._starts = keys, frame, starts
        self._chance = uniform_draws(rng)
        self._queues: dict[Sender, deque[Packet]] = {sender: deque() for sender in starts}
        self._free_from = dict.fromkeys(starts, -math.inf)
        self._turns: list[tuple[float, int, Sender]] = []
        self._order = count()

    def largest_packet(self, sender: Sender) -> int:
        return self._keys.largest_payload()

    def airtime(self, sender: Sender, size: int) -> float:
        return 8 * (size + self._keys.overhead) / self._keys.bitrate

    def share_needed(self, sender: Sender, packets_a_second: float) -> float:
        return packets_a_second * self._frame / len(self._starts[sender])

    def offer(self, packet: Packet) -> bool:
        queue = self._queues[packet.sender]
        if len(queue) >= self._keys.queue:
            return False
        queue.append(packet)
        if len(queue) == 1:
            self._book(packet.sender, packet.ready)
        return True

    def next_start(self) -> float:
        return self._turns[0][0] if self._turns else math.inf

    def transmit(self) -> Transmission:
        keys, (start, _, sender) = self._keys, heapq.heappop(self._turns)
        queue = self._queues[sender]
        packet = queue[0]
        packet.attempts += 1
        failed = bool(keys.error_rate) and next(self._chance) < keys.error_rate
        finished = [] if failed and packet.attempts <= keys.retries else [queue.popleft()]
        self._free_from[sender] = start + keys.slot
        if queue:
            self._book(sender, start)
        end = start + self.airtime(sender, packet.size)
        return Transmission(start, end, end, "error" if failed else "delivered", [packet], finished)

    def _book(self, sender: Sender, ready: float) -> None:
        """The sender's first slot from `ready` on that it has not used yet."""
        offset = self._keys.offset or 0.0
        earliest = max(ready, self._free_from[sender]) - offset - SAME_INSTANT
        start = min(
            first + math.ceil((earliest - first) / self._frame) * self._frame
            for first in self._starts[sender]
        )
        heapq.heappush(self._turns, (offset + start, next(self._order), sender))
