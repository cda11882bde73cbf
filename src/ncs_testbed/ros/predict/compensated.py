"""Predict fields of any message type with one of the experiment's compensators."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.access import Accessor
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.cyclic import CyclicPredictor
from ncs_testbed.ros.predict.design import PredictorDesign
from ncs_testbed.ros.predict.kalman import KalmanPredictor
from ncs_testbed.ros.predict.predictor import (
    LARGEST,
    NOT_FINITE,
    Axis,
    Predictor,
    SensorReading,
    Stated,
    Unusable,
)

# Starts the design for another period, away from the messages.
Redesign: TypeAlias = Callable[[float], "Future[PredictorDesign]"]
# The measurements' period may be off the design's by this share.
_OTHER_PERIOD = 0.2


@dataclass(frozen=True, eq=False)
class ModelResponse:
    model: Plant
    measured: list[int]

    @cached_property
    def growth_rate(self) -> float:
        return max(float(np.linalg.eigvals(self.model.A).real.max()), 0.0)

    def responses(self, step: float, count: int) -> tuple[Array, Array]:
        states, inputs = self.model.B.shape
        power = np.eye(states + inputs)
        power[:states] = discretise(self.model.A, self.model.B, step)
        rows = np.pad(self.model.C[self.measured], ((0, 0), (0, inputs)))[None]
        while len(rows) < count:
            rows, power = np.concatenate([rows, rows @ power]), power @ power
        return rows[:count, :, states:], rows[:count, :, :states]


class ExperimentForm:
    """`outputs` read the design's measured outputs. All of them are one axis."""

    def __init__(
        self,
        design: PredictorDesign,
        stated: Stated,
        redesign: Redesign,
        outputs: Sequence[Accessor],
        warn: Callable[[str], None],
    ) -> None:
        self.design, self._redesign, self._outputs, self._warn = design, redesign, outputs, warn
        self._wrapping = np.array([each.path.angle in ("roll", "yaw") for each in outputs])
        self._pending: tuple[float, Future[PredictorDesign]] | None = None
        self._refusal: str | None = None
        self._refused_period = math.inf
        self.stated = stated
        self.inputs, self.resolution = design.model.inputs, design.resolution
        self.follows_delay = design.kalman is not None
        name = ", ".join(design.model.outputs[at] for at in design.measured)
        response = ModelResponse(design.model, design.measured)
        self.axes = [Axis(name, list(range(len(self.inputs))), list(range(len(outputs))), response)]

    def read(self, data: bytes) -> SensorReading:
        values, stamps = zip(*(each.read(data) for each in self._outputs), strict=True)
        if not all(abs(value) < LARGEST for value in values):
            raise Unusable(NOT_FINITE)
        stamp = stamps[0] / 1e9 if stamps[0] else None
        return SensorReading(stamp, values - self.design.output_origin, np.zeros(0))

    def change(self, before: Array, after: Array) -> Array:
        moved = after - before
        return np.asarray(moved - math.tau * (moved / math.tau).round() * self._wrapping)

    def write(self, data: bytes, reading: SensorReading, lead: Array) -> bytes:
        changed, values = bytearray(data), self.design.output_origin + reading.values + lead[0]
        for output, value in zip(self._outputs, values.tolist(), strict=True):
            output.write(changed, value)
        return bytes(changed)

    def earlier_input(self, reading: SensorReading) -> Array:
        return np.zeros(len(self.inputs))

    def idle_input(self) -> Array:
        return self.design.idle_input

    def predictor(self, log: CommandLog) -> Predictor:
        if self.design.kalman:
            return KalmanPredictor(self.design.kalman, log)
        return CyclicPredictor(self.design, log, self._refusal)

    def follow_period(self, period: float) -> bool:
        before = self.design, self._refusal
        if _alike(period, self.design.period):
            self._refusal = None
        elif not (self._pending or _alike(period, self._refused_period)):
            self._pending = period, self._redesign(period)
            self._refusal = "the compensator is being designed for the measurements' period"
        if self._pending and self._pending[1].done():
            (period, result), self._pending = self._pending, None
            try:
                self.design, self._refusal = result.result(), None
                self._warn(f"measurements come every {period * 1e3:.3g} ms; redesigned for that")
            except InputError as error:
                self._refused_period = period
                self._refusal = "no compensator can be designed for the measurements' period"
                self._warn(f"{self._refusal}, {period * 1e3:.3g} ms: {error}")
        return before != (self.design, self._refusal)


def _alike(period: float, other: float) -> bool:
    return abs(period / other - 1) <= _OTHER_PERIOD
