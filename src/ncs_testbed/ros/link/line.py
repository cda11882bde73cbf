"""What a link does with each message. Free of clocks and ROS: the caller gives all times."""

import heapq
import math
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass

from ncs_testbed.ros.link.carrier import Carrier
from ncs_testbed.ros.link.settings import LinkSettings

MOST_BYTES = 256 * 2**20
# A message that seems older on arrival was latched, or comes from a clock that is off.
OLDEST_TRUSTED = 1.0


@dataclass
class LinkCounts:
    """received = forwarded + lost + overflowed + held. The other counts overlap with these."""

    received: int = 0
    forwarded: int = 0
    lost: int = 0
    overflowed: int = 0
    held: int = 0
    # Released after a message that came later.
    reordered: int = 0
    # Took longer to get here than their whole drawn delay.
    late: int = 0
    # Delayed from their arrival, because their time of publication was missing or implausible.
    untimed: int = 0
    # Not messages: the publishers and subscribers that DDS did not connect to the link.
    incompatible: int = 0

    @classmethod
    def total(cls, counts: Iterable["LinkCounts"]) -> "LinkCounts":
        return cls(*map(sum, zip(*map(astuple, counts), strict=True)))

    def summary(self) -> str:
        rare = {
            "dropped by the full queue": self.overflowed,
            "still held": self.held,
            "out of order": self.reordered,
            "already past their delay on arrival": self.late,
            "without a usable time of publication": self.untimed,
        }
        parts = [f"Received {self.received}", f"forwarded {self.forwarded}", f"lost {self.lost}"]
        text = ", ".join(parts + [f"{n} {what}" for what, n in rare.items() if n]) + "."
        if self.incompatible:
            text += f" Incompatible publishers or subscribers: {self.incompatible}, as named above."
        return text


class DelayLine:
    """One topic. The lines of a link share its `carrier`, and each `number` has its own draws.

    `wake` is told when each message is due.
    """

    def __init__(
        self,
        settings: LinkSettings,
        most_bytes: int = MOST_BYTES,
        carrier: Carrier | None = None,
        number: int = 0,
        wake: Callable[[float], None] = lambda _: None,
    ) -> None:
        self.counts = LinkCounts()
        self._spec = settings.spec
        self._number = number
        self._delays, self._losses = settings.draws("delay", number), settings.draws("loss", number)
        self._carrier, self._wake = carrier or Carrier(settings.spec), wake
        self._room = most_bytes
        self._queue: list[tuple[float, int, bytes]] = []
        self._last_due = -math.inf
        self._newest_released = 0

    def change(self, settings: LinkSettings) -> None:
        """For the messages from now on. A model that stays the same goes on with its draws."""
        old, new = self._spec, settings.spec
        if (old.delay, old.seed) != (new.delay, new.seed):
            self._delays = settings.draws("delay", self._number)
        if (old.loss, old.seed) != (new.loss, new.seed):
            self._losses = settings.draws("loss", self._number)
        self._spec = new
        self._carrier.change(new)

    def accept(self, message: bytes, arrival: float, age: float | None) -> float | None:
        """Return when the message is due, or None if it is dropped or still on the channel.

        `age` is the time from its publication to its arrival, where that is known.
        """
        # A lost message draws a delay too, so that the loss model leaves the others' delays alone.
        counts, spec, delay = self.counts, self._spec, next(self._delays)
        lost = bool(next(self._losses)) or math.isnan(delay)
        counts.received += 1
        total = spec.delay_mode == "total" and delay > 0
        trusted = age is not None and 0 <= age <= OLDEST_TRUSTED
        ready = arrival - age if total and trusted and age else arrival
        number, due = counts.received, None

        def carried(sent: float | None) -> None:
            nonlocal due
            if lost or sent is None:
                self._let_go(message)
                counts.lost += 1
                return
            counts.untimed += total and not trusted
            counts.late += sent + delay < arrival
            due = max(sent + delay, arrival)
            if spec.keep_order:
                due = self._last_due = max(due, self._last_due)
            heapq.heappush(self._queue, (due, number, message))
            self._wake(due)

        full = not lost and (counts.held >= spec.queue or len(message) > self._room)
        counts.held += 1
        self._room -= len(message)
        # A message that is lost on the way has still taken its time on the air.
        if full or not self._carrier.send(self._number, len(message), ready, carried):
            self._let_go(message)
            counts.overflowed += 1
        return due

    def _let_go(self, message: bytes) -> None:
        self._room += len(message)
        self.counts.held -= 1

    def release(self, now: float) -> list[bytes]:
        """Return the messages that are due, in the order in which they leave."""
        released = []
        while self._queue and self._queue[0][0] <= now:
            _, number, message = heapq.heappop(self._queue)
            self._let_go(message)
            self.counts.forwarded += 1
            self.counts.reordered += number < self._newest_released
            self._newest_released = max(number, self._newest_released)
            released.append(message)
        return released
