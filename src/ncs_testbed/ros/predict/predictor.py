"""What the node asks of a predictor. Predictors work on serialised messages, free of ROS."""

from collections.abc import Callable
from typing import Protocol

# Seconds. A stamp further from the node's clock than this is stale, or on another clock.
_OLDEST, _FURTHEST_AHEAD = 2.0, 1.0
# A simulator's /clock may reach us a tick after a message that it stamped.
_USUAL_LEAD = 0.11
# Nothing physical is larger, and sums of larger values might overflow.
LARGEST = 1e12


class CannotPredict(Exception):
    """The measurement is passed on unchanged. The text says why, and is the same each time."""


class NotFinite(Exception):
    """The message is dropped."""


class Predictor(Protocol):
    """Times are seconds on the node's clock, and never go back between two `reset`s."""

    def command(self, data: bytes, now: float) -> None: ...

    def predict(self, data: bytes, now: float) -> bytes: ...

    def check(self, data: bytes) -> None:
        """Raise NotFinite for a measurement that must not be passed on."""
        ...

    def reset(self) -> None: ...


def sample_time(stamp: int | None, now: float, warn: Callable[[str], None]) -> float:
    """When a measurement was taken, from its stamp in ns."""
    if not stamp:
        warn("measurements have no stamp, so their age is not made up for")
        return now
    age = now - stamp / 1e9
    if not -_FURTHEST_AHEAD < age < _OLDEST:
        side = f"more than {_OLDEST:g} s old" if age > 0 else "far in the future"
        raise CannotPredict(f"its stamp is {side}; check use_sim_time and the hosts' clocks")
    if age < -_USUAL_LEAD:
        warn("stamps lie in the future and are taken as fresh; synchronise the hosts' clocks")
    return now - max(age, 0.0)
