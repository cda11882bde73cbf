"""What becomes of each message: predicted, passed on or dropped, and what the user is told."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ncs_testbed.recording.signals.access import Absent
from ncs_testbed.recording.signals.layout import Malformed
from ncs_testbed.ros.predict.predictor import CannotPredict, NotFinite, Predictor

# Seconds. The clock goes back further only when it is set, as by a simulator's reset.
_SET_BACK = 0.5
_REMINDER = 10.0
_UNREADABLE = "it cannot be decoded, or lacks the named item"


@dataclass
class Counts:
    predicted: int = 0
    unchanged: int = 0
    dropped: int = 0
    commands: int = 0
    ignored_commands: int = 0

    def summary(self) -> str:
        return (
            f"Measurements: {self.predicted:,} predicted, {self.unchanged:,} passed on unchanged, "
            f"{self.dropped:,} dropped. Commands: {self.commands:,} used, "
            f"{self.ignored_commands:,} ignored."
        )


class Relay:
    """`now` is None while there is no clock. `real_time` paces the warnings."""

    def __init__(self, say: Callable[[str], None], real_time: Callable[[], float]) -> None:
        self.counts = Counts()
        self.predictor: Predictor
        self._say, self._real_time = say, real_time
        self._latest = -math.inf
        self._warned: dict[str, float] = {}

    def warn(self, text: str, again: float = math.inf) -> None:
        now = self._real_time()
        if text not in self._warned or now - self._warned[text] > again:
            self._warned[text] = now
            self._say(f"warning: {text}")

    def command(self, data: bytes, now: float | None) -> None:
        try:
            if now is None:
                self.counts.ignored_commands += 1
                return
            self.predictor.command(data, self._forward(now))
        except (NotFinite, Malformed, Absent) as error:
            self.counts.ignored_commands += 1
            cause = "it is not finite" if isinstance(error, NotFinite) else _UNREADABLE
            self.warn(f"a command was ignored: {cause}", _REMINDER)
        else:
            self.counts.commands += 1

    def measurement(self, data: bytes, now: float | None) -> bytes | None:
        """What to publish, if anything."""
        try:
            if now is None:
                self.predictor.check(data)
                raise CannotPredict("use_sim_time is set, and nothing has come on /clock")
            predicted = self.predictor.predict(data, self._forward(now))
        except NotFinite:
            self.counts.dropped += 1
            self.warn("a measurement was dropped: it is not finite", _REMINDER)
            return None
        except (CannotPredict, Malformed, Absent) as error:
            self.counts.unchanged += 1
            cause = error if isinstance(error, CannotPredict) else _UNREADABLE
            self.warn(f"a measurement was passed on unchanged: {cause}", _REMINDER)
            return data
        self.counts.predicted += 1
        return predicted

    def _forward(self, now: float) -> float:
        if now < self._latest - _SET_BACK:
            self.warn("the clock went back, so earlier commands are forgotten", _REMINDER)
            self.predictor.reset()
            self._latest = now
        self._latest = max(self._latest, now)
        return self._latest
