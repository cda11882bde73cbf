"""A medium at work: messages go in, and their arrivals or losses come out."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from ncs_testbed.channels.medium import Medium, Message, Packet, Sender, Transmission
from ncs_testbed.timing.stages import SAME_INSTANT


@dataclass
class SenderCounts:
    """Of the `sent` messages, `lost` did not arrive, and `overflowed` of those met a full queue."""

    sent: int = 0
    lost: int = 0
    overflowed: int = 0
    packets: int = 0
    # The time that its packets would take if each needed one try.
    airtime: float = 0.0
    delays: list[float] = field(default_factory=list)


class Channel:
    """A discrete-event simulation. With `history`, it keeps every delay, and that many of the
    first transmissions; without, its memory does not grow."""

    def __init__(self, medium: Medium, history: int = 0) -> None:
        self.medium = medium
        self.counts: dict[Sender, SenderCounts] = defaultdict(SenderCounts)
        self.transmissions: list[Transmission] = []
        self.attempts = self.collisions = 0
        self.busy_time = 0.0
        self._history = history
        self._agenda: list[tuple[float, int, Callable[[float], None]]] = []
        self._order = count()

    def at(self, time: float, action: Callable[[float], None]) -> None:
        """Have `action(time)` called when that time has come."""
        heapq.heappush(self._agenda, (time, next(self._order), action))

    def send(
        self,
        sender: Sender,
        size: int,
        now: float,
        done: Callable[[float, bool], None] | None = None,
    ) -> None:
        """`done(time, arrived)` is called once, as soon as that is known, which is by `time`."""
        if not self.try_to_send(sender, size, now, done) and done:
            done(now, False)

    def try_to_send(
        self, sender: Sender, size: int, now: float, done: Callable[[float, bool], None] | None
    ) -> bool:
        """Cut a message into packets, and queue them. One lost packet loses the message.

        If one finds no room, return False and never call `done`.
        """
        medium, counts = self.medium, self.counts[sender]
        largest = medium.largest_packet(sender)
        whole, rest = divmod(size, largest)
        sizes = [largest] * whole + [rest] * bool(rest or not whole)
        message = Message(sender, now, len(sizes), done)
        counts.sent += 1
        counts.packets += len(sizes)
        for part in sizes:
            counts.airtime += medium.airtime(sender, part)
            message.lost = message.lost or not medium.offer(Packet(message, sender, part, now))
        counts.overflowed += message.lost
        counts.lost += message.lost
        return not message.lost

    @property
    def next_event(self) -> float:
        return min(self._agenda[0][0] if self._agenda else math.inf, self.medium.next_start())

    def run_until(self, until: float) -> None:
        """Do all that begins up to this instant."""
        agenda, medium = self._agenda, self.medium
        while True:
            start = medium.next_start()
            # What is released at the very instant of a start takes part in it.
            if agenda and agenda[0][0] <= min(start, until) + SAME_INSTANT:
                time, _, action = heapq.heappop(agenda)
                action(time)
            elif start <= until:
                self._account(medium.transmit())
            else:
                return

    def _account(self, transmission: Transmission) -> None:
        start, arrival, end, outcome, packets, finished = transmission
        self.busy_time += end - start
        self.attempts += len(packets)
        if outcome == "collision":
            self.collisions += len(packets)
        if len(self.transmissions) < self._history:
            self.transmissions.append(transmission)
        for packet in finished:
            message = packet.message
            message.packets_left -= 1
            if message.lost:
                continue
            if outcome != "delivered":
                message.lost = True
                self.counts[message.sender].lost += 1
                if message.done:
                    message.done(end, False)
            elif not message.packets_left:
                if self._history:
                    self.counts[message.sender].delays.append(arrival - message.sent)
                if message.done:
                    message.done(arrival, True)
