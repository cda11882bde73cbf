"""Predict fields of any message type with one of the experiment's compensators.

Each measurement begins a cycle, at its stamp. The commands that follow it, until the next one
arrives, count as that cycle's command.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Observation
from ncs_testbed.errors import InputError
from ncs_testbed.recording.signals.access import Accessor
from ncs_testbed.ros.predict.design import Design
from ncs_testbed.ros.predict.predictor import LARGEST, CannotPredict, NotFinite, sample_time

# The design for another period.
Redesign: TypeAlias = Callable[[float], Design]

# A fresh start runs this many cycles, so it is also what follows a longer gap.
_SETTLING_CYCLES = 40
# The measurements' period is judged on this many, and may be off the design's by this share.
_INTERVALS, _OTHER_PERIOD = 9, 0.2


class CompensatedPredictor:
    """`outputs` read the design's measured outputs, and `inputs` all of its inputs."""

    def __init__(
        self,
        design: Design,
        redesign: Redesign,
        outputs: Sequence[Accessor],
        inputs: Sequence[Accessor],
        warn: Callable[[str], None],
    ) -> None:
        self._design, self._redesign, self._warn = design, redesign, warn
        self._outputs, self._inputs = outputs, inputs
        self._wrapping = np.array([each.path.angle in ("roll", "yaw") for each in outputs])
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._refused_period = math.inf
        self._last: Array = np.zeros(len(outputs))
        self.reset()

    def reset(self) -> None:
        self._held: Array | None = None
        self._pending: deque[tuple[float, Array]] = deque(maxlen=10_000)
        self._sampled = -math.inf
        self._running = False

    def command(self, data: bytes, now: float) -> None:
        values = self._values(self._inputs, data)[0]
        model = self._design.model
        self._pending.append((now, values.clip(model.input_min, model.input_max)))

    def check(self, data: bytes) -> None:
        self._values(self._outputs, data)

    def predict(self, data: bytes, now: float) -> bytes:
        values, stamp = self._values(self._outputs, data)
        sampled = sample_time(stamp, now, self._warn)
        if sampled <= self._sampled:
            raise CannotPredict("its stamp is no later than the one before")
        self._follow_period(sampled - self._sampled)
        design, self._sampled = self._design, sampled
        if now - sampled > design.oldest:
            # It counts as missing. A fresh start takes time, and would make the next one late too.
            raise CannotPredict("it is older than the experiment's `timing:` allows for")
        if self._running and sampled - self._begun < _SETTLING_CYCLES * design.period:
            before = self._begun
            turns = ((self._last - values) / math.tau).round() * self._wrapping
            values = values + turns * math.tau
            # Missing measurements leave cycles without one.
            count = max(math.ceil((sampled - before) / design.period - 0.5), 1)
            for time in np.linspace(before, sampled, count + 1)[1:-1].tolist():
                self._cycle(time, min(time + self._started - self._begun, now), None)
        else:
            self._settle(values, sampled, now)
        estimate, self._last = self._cycle(sampled, now, values), values
        if self._held is None:
            raise CannotPredict("no command has come yet")
        changed = bytearray(data)
        try:
            if not np.abs(estimate).max() < LARGEST:
                raise OverflowError
            for output, value in zip(self._outputs, estimate.tolist(), strict=True):
                output.write(changed, value)
        except OverflowError:
            self._running = False
            raise CannotPredict("the prediction does not fit its field") from None
        return bytes(changed)

    def _values(self, accessors: Sequence[Accessor], data: bytes) -> tuple[Array, int | None]:
        values, stamps = zip(*(each.read(data) for each in accessors), strict=True)
        if not all(abs(value) < LARGEST for value in values):
            raise NotFinite
        return np.array(values), stamps[0]

    def _follow_period(self, interval: float) -> None:
        if interval == math.inf:
            return
        self._intervals.append(interval)
        period = statistics.median(self._intervals)
        if len(self._intervals) < _INTERVALS or _alike(period, self._design.period):
            return
        # Stamps in bursts have no period to follow.
        if not _alike(period, statistics.fmean(self._intervals)):
            return
        if not _alike(period, self._refused_period):
            try:
                self._design, self._running = self._redesign(period), False
            except InputError:
                self._refused_period = period
            else:
                self._warn(f"measurements come every {period * 1e3:.3g} ms; redesigned for that")
                return
        self._running = False
        raise CannotPredict("no compensator can be designed for the measurements' period")

    def _settle(self, values: Array, sampled: float, now: float) -> None:
        """Start as if the plant had stood at this measurement, under the latest command."""
        compensator, period = self._design.compensator, self._design.period
        if self._pending:
            self._held = self._pending[-1][1]
            self._pending.clear()
        self._state, self._memory = compensator.initial[:, None], compensator.start(1)
        self._sent = np.full(compensator.history, -np.inf)
        count = compensator.history + _SETTLING_CYCLES
        self._begun, self._started = sampled - (count + 1) * period, now - (count + 1) * period
        for back in range(count, 0, -1):
            self._cycle(sampled - back * period, now - back * period, values)
        self._running = True

    def _cycle(self, begun: float, started: float, values: Array | None) -> Array:
        """Close the previous cycle with its command, and take in this one's measurement."""
        design, compensator = self._design, self._design.compensator
        sent, command = self._command_until(started)
        self._state = compensator.commit(self._state, command[:, None])
        self._sent = np.append(self._sent, sent)[1:]
        shape = (compensator.window, len(design.model.C), 1)
        measured, arrived = np.zeros(shape), np.zeros(shape, dtype=bool)
        if values is not None:
            measured[0, design.measured, 0], arrived[0, design.measured] = values, True
        times = (np.array([started - begun]), np.array([begun - self._begun]))
        zeros = np.zeros(shape)
        seen = Observation(measured, arrived, zeros, self._sent[:, None] - begun, *times, zeros[0])
        with np.errstate(all="ignore"):
            estimate, self._state, self._memory = compensator.estimate(
                self._state, self._memory, seen
            )
        self._begun, self._started = begun, started
        return np.asarray(estimate[design.measured, 0])

    def _command_until(self, end: float) -> tuple[float, Array]:
        """When the cycle's first command was sent, and the mean command from then on."""
        times, commands = [], []
        while self._pending and self._pending[0][0] <= end:
            time, self._held = self._pending.popleft()
            times.append(time)
            commands.append(self._held)
        if len(times) > 1 and times[0] < end:
            return times[0], np.diff([*times, end]) @ np.array(commands) / (end - times[0])
        held = np.zeros(len(self._design.model.inputs)) if self._held is None else self._held
        return (times[0] if times else self._started), held


def _alike(period: float, other: float) -> bool:
    return abs(period / other - 1) <= _OTHER_PERIOD
