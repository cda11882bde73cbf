"""What becomes of each message: predicted, passed on or dropped, and what the user is told."""

import math
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ncs_testbed.recording.signals.access import Absent
from ncs_testbed.recording.signals.layout import Malformed, MessageType
from ncs_testbed.ros.predict.choice import Choice, CommandReader
from ncs_testbed.ros.predict.predictor import LARGEST, NOT_FINITE, CannotPredict, Command, Unusable
from ncs_testbed.ros.predict.settings import PredictSpec
from ncs_testbed.ros.predict.stamps import Overtaken
from ncs_testbed.ros.predict.supervisor import SupervisedPredictor

# Seconds. The clock goes back further only when it is set, as by a simulator's reset.
_SET_BACK = 0.5
_REMINDER = 10.0
_UNREADABLE = "it cannot be decoded, or lacks the named item"
_MOST_STREAMS = 16


@dataclass
class RelayCounts:
    """The `overtaken` measurements are among the `dropped`."""

    predicted: int = 0
    unchanged: int = 0
    dropped: int = 0
    overtaken: int = 0
    commands: int = 0
    ignored_commands: int = 0

    def summary(self) -> str:
        return (
            f"Measurements: {self.predicted:,} predicted, {self.unchanged:,} passed on unchanged, "
            f"{self.dropped:,} dropped ({self.overtaken:,} of them overtaken). "
            f"Commands: {self.commands:,} used, {self.ignored_commands:,} ignored."
        )


class Relay:
    """`now` is the node's clock, or None while there is none. A message `arrived` on that clock,
    by default just now. `real_time` paces the warnings.
    """

    def __init__(
        self,
        choice: Choice,
        say: Callable[[str], None],
        real_time: Callable[[], float],
        simulated: bool = False,
    ) -> None:
        self.choice, self.counts = choice, RelayCounts()
        self.streams: dict[Hashable, SupervisedPredictor] = {}
        self._say, self._real_time, self._simulated = say, real_time, simulated
        self._read_command: CommandReader | None = None
        # For a stream whose first measurement is still to come.
        self._commands: deque[tuple[Command, float]] = deque(maxlen=200)
        self._unreviewed: SupervisedPredictor | None = None
        self._latest = -math.inf
        self._warned: dict[str, float] = {}
        self._mishaps: dict[str, float] = {}

    def take_types(self, measured: MessageType, commanded: MessageType | None) -> None:
        self._read_command = None
        self._read_command = self.choice.take_types(measured, commanded, self.warn)

    def restate(self, spec: PredictSpec) -> None:
        self.choice.restate(spec, [stream.form for stream in self.streams.values()])
        for stream in self.streams.values():
            stream.restate()

    def warn(self, text: str, again: float = math.inf, cause: str | None = None) -> None:
        """Say it at most once in `again` seconds. Texts with one `cause` count as one."""
        now, cause = self._real_time(), cause or text
        if cause not in self._warned or now - self._warned[cause] > again:
            self._warned[cause] = now
            self._say(f"warning: {text}")

    def recent_warnings(self, seconds: float) -> list[str]:
        """Why messages of the last seconds were not predicted, or not used."""
        since = self._real_time() - seconds
        return [text for text, time in self._mishaps.items() if time > since]

    def command(self, data: bytes, now: float | None, arrived: float | None = None) -> None:
        if now is None or not self._read_command:
            self.counts.ignored_commands += 1
            return
        try:
            command = self._read_command(data)
            if not math.hypot(*command.values()) < LARGEST:
                raise Unusable(NOT_FINITE)
        except (Unusable, Malformed, Absent) as error:
            self.counts.ignored_commands += 1
            cause = error if isinstance(error, Unusable) else _UNREADABLE
            self._mishap(f"a command was ignored: {cause}")
            return
        time = min(self._forward(now), arrived or math.inf)
        self.counts.commands += 1
        self._commands.append((command, time))
        for stream in self.streams.values():
            stream.command(command, time)

    def measurement(
        self, data: bytes, now: float | None, arrived: float | None = None
    ) -> bytes | None:
        """What to publish, if anything. Call `review` after that."""
        try:
            if now is None:
                self.choice.form(data).read(data)
                raise CannotPredict("use_sim_time is set, and nothing has come on /clock")
            now = self._forward(now)
            stream = self._stream_of(data)
            reading, self._unreviewed = stream.form.read(data), stream
            predicted = stream.predict(data, reading, min(now, arrived or math.inf), now)
        except Unusable as error:
            self.counts.dropped += 1
            self._unreviewed = None
            if isinstance(error, Overtaken):
                self.counts.overtaken += 1
            else:
                self._mishap(f"a measurement was dropped: {error}")
            return None
        except (CannotPredict, Malformed, Absent) as error:
            self.counts.unchanged += 1
            cause = error if isinstance(error, CannotPredict) else _UNREADABLE
            self._mishap(f"a measurement was passed on unchanged: {cause}")
            return data
        self.counts.predicted += 1
        return predicted

    def review(self) -> None:
        """The work that a measurement need not wait for."""
        stream, self._unreviewed = self._unreviewed, None
        if stream:
            stream.review()

    def _stream_of(self, data: bytes) -> SupervisedPredictor:
        key = self.choice.stream_of(data)
        if key not in self.streams:
            if len(self.streams) == _MOST_STREAMS:
                raise CannotPredict(f"the topic has more than {_MOST_STREAMS} sets of joints")
            form = self.choice.form(data)
            stream = SupervisedPredictor(form, form.read(data), self._fault, self._simulated)
            for command in self._commands:
                stream.command(*command)
            self.streams[key] = stream
        return self.streams[key]

    def _mishap(self, text: str) -> None:
        self._mishaps[text] = self._real_time()
        self.warn(text, _REMINDER)

    def _fault(self, cause: str, text: str) -> None:
        self.warn(text, math.inf if cause == "no stamp" else _REMINDER, cause)

    def _forward(self, now: float) -> float:
        if now < self._latest - _SET_BACK:
            self.warn("the clock went back, so earlier commands are forgotten", _REMINDER)
            self.streams.clear()
            self._commands.clear()
            self._latest = now
        self._latest = max(self._latest, now)
        return self._latest
