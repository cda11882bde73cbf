"""All that a node's decisions know of their surroundings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from ncs_testbed.arrays import Array
from ncs_testbed.protocol.layout import SignalEvent, Topic

# The run ends here, well before any number overflows.
_DIVERGED = 1e60


class World(Protocol):
    """Times are run time. Actions and handlers run one at a time."""

    def now(self) -> float:
        """Read the clock. No two readings are equal."""

    def at(self, time: float, action: Callable[[], None], precise: bool = True) -> None:
        """Run `action` no sooner than `time`; `precise` spends processor time on punctuality."""

    def publish(self, topic: Topic, signal: SignalEvent) -> None: ...

    def subscribe(self, topic: Topic, handler: Callable[[SignalEvent], None]) -> None:
        """The handler gets valid messages only, at most one a cycle."""

    def count(self, event: str) -> None:
        """Add one to a counter of NodeReport."""

    def count_late_event(self, time: float) -> None:
        """The plant has answered without an actuation that acts from this run time on."""

    def end_run(self, cause: str) -> None:
        """End the run early, though nothing has failed."""


@dataclass(frozen=True)
class Rules:
    """A message older than `max_age` is stale. `plant_guard` is None for the default."""

    delay_mode: str = "total"
    max_age: float = 5.0
    plant_guard: float | None = None


class Draws:
    """A stage's values by cycle, so that missing or reordered messages do not shift them."""

    def __init__(self, stream: Iterator[float], kept: int) -> None:
        self._stream = stream
        self._kept = kept
        self._values: dict[int, float] = {}
        self._drawn = 0

    def __getitem__(self, cycle: int) -> float:
        while self._drawn <= cycle:
            self._values[self._drawn] = next(self._stream)
            self._values.pop(self._drawn - self._kept, None)
            self._drawn += 1
        return self._values[cycle]


def has_diverged(values: Array) -> bool:
    return not abs(values).max() < _DIVERGED
