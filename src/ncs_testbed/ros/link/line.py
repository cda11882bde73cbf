"""What a link does with each message. Free of clocks and ROS: the caller gives all times."""

import heapq
import math
from dataclasses import dataclass

from ncs_testbed.ros.link.settings import LinkSettings

MOST_BYTES = 256 * 2**20
# A message that seems older on arrival was latched, or comes from a clock that is off.
OLDEST_TRUSTED = 1.0


@dataclass
class Counts:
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
    def __init__(self, settings: LinkSettings, most_bytes: int = MOST_BYTES) -> None:
        self.counts = Counts()
        self._spec = settings.spec
        self._delays = settings.delays()
        self._room = most_bytes
        self._queue: list[tuple[float, int, bytes]] = []
        self._last_due = -math.inf
        self._newest_released = 0

    @property
    def due_times(self) -> list[float]:
        return [due for due, _, _ in self._queue]

    def accept(self, message: bytes, arrival: float, age: float | None) -> float | None:
        """Return when the message is due, or None if it is dropped.

        `age` is the time from its publication to its arrival, where that is known.
        """
        counts, delay = self.counts, next(self._delays)
        counts.received += 1
        if math.isnan(delay):
            counts.lost += 1
            return None
        if counts.held >= self._spec.queue or len(message) > self._room:
            counts.overflowed += 1
            return None
        due = arrival + self._remaining(delay, age)
        if self._spec.keep_order:
            due = self._last_due = max(due, self._last_due)
        heapq.heappush(self._queue, (due, counts.received, message))
        counts.held += 1
        self._room -= len(message)
        return due

    def release(self, now: float) -> list[bytes]:
        """Return the messages that are due, in the order in which they leave."""
        released = []
        while self._queue and self._queue[0][0] <= now:
            _, number, message = heapq.heappop(self._queue)
            self._room += len(message)
            self.counts.held -= 1
            self.counts.forwarded += 1
            self.counts.reordered += number < self._newest_released
            self._newest_released = max(number, self._newest_released)
            released.append(message)
        return released

    def _remaining(self, delay: float, age: float | None) -> float:
        if self._spec.delay_mode == "added" or not delay:
            return delay
        if age is None or not 0 <= age <= OLDEST_TRUSTED:
            self.counts.untimed += 1
            return delay
        self.counts.late += age > delay
        return max(delay - age, 0.0)
