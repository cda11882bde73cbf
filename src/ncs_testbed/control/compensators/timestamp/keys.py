"""The keys of the type `timestamp`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, ClassVar, Literal

from pydantic import Field, Tag

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.timestamp.description import describe_filter
from ncs_testbed.control.compensators.timestamp.design import (
    auto_noise,
    can_be_extended,
    design_timestamp,
    extended,
    from_idle_inputs,
    with_buffers_of,
    with_plans,
)
from ncs_testbed.control.compensators.timestamp.extended import ExtendedFilter
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.controller import Compensator
from ncs_testbed.control.description import Description
from ncs_testbed.control.designer import CompensatorKeys, Designer
from ncs_testbed.files.fields import Integer, KeyMistake, by_form
from ncs_testbed.files.matrix_fields import Positive, Vector
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plants.keys import output_vector
from ncs_testbed.model.poles import in_s_plane, unreachable_pole

MAX_HORIZON = 20
Noise = Annotated[
    Annotated[Literal["auto", "recorded"], Tag("<word>")] | Annotated[Vector, Tag("<numbers>")],
    by_form(lambda value: "word" if isinstance(value, str) and value.isalpha() else "numbers"),
]


class TimestampKeys(CompensatorKeys):
    disturbance_change: Positive = 1.0
    smoothing: Positive | None = None
    # Default: the experiment's `noise.measurement`, or `auto` if it states none.
    noise: Noise | None = None
    horizon: Annotated[Integer, Field(ge=1, le=MAX_HORIZON)] = 1
    # Whether a nonlinear model predicts as it is, or by its linearisation.
    prediction: Literal["nonlinear", "linear"] = "nonlinear"
    needs_controller: ClassVar[bool] = False
    slow_to_run: ClassVar[bool] = True

    @property
    def chosen_smoothing(self) -> float:
        """It covers the doubt about when commands acted, and reports remove most of that."""
        return self.smoothing or (0.1 if self.horizon == 1 else 0.01)

    def summary(self) -> str:
        line = "A Kalman filter that uses each measurement's timestamp to predict the state."
        return line + f" Each command carries a plan for {self.horizon} cycles." * (
            self.horizon > 1
        )

    def design(self, loop: Designer) -> Compensator:
        model, period = loop.model, loop.timing.period
        Phi = discretise(model.A, model.B[:, :0], period)
        if (pole := unreachable_pole(Phi.T, model.C[loop.measured].T)) is not None:
            place = in_s_plane(pole, period)
            raise KeyMistake("sensors", f"none of them sees the plant's pole at {place}")
        doubts = (self.disturbance_change, self.chosen_smoothing, self.assumed_noise(loop))
        estimator = design_timestamp(model, loop.sensors, loop.timing, loop.scenario, *doubts)
        if loop.timeout:
            share = min(max(loop.timeout.seconds / period - 1, 0.0), 1.0)
            estimator = replace(estimator, timeout=loop.timeout.seconds, held_share=share)
        if self.horizon > 1:
            outside = loop.outside_actuators
            estimator = with_plans(estimator, model, loop.timing, self.horizon, outside)
        return _on_model(estimator, loop, self.prediction == "nonlinear")

    def describe(
        self, step: Compensator, loop: Designer, progress: Callable[[float], None] | None
    ) -> Description:
        assert isinstance(step, TimestampFilter)
        noise = "in `compensator.noise`"
        if self.noise is None and loop.scenario.measurement_noise.any():
            noise = "in `noise.measurement`"
        elif self.noise in (None, "auto"):
            noise = "that `noise: auto` allows for"
        doubt = (
            f"the noise {noise}, plus a part that `smoothing` ({self.chosen_smoothing:g}) and "
            f"`disturbance_change` ({self.disturbance_change:g}) set"
        )
        return describe_filter(step, loop, doubt)

    @staticmethod
    def for_later_deadline(step: Compensator, loop: Designer) -> Compensator:
        """It needs longer buffers. What the filter believes about delays stays."""
        assert isinstance(step, TimestampFilter)
        loop, nonlinear = loop.linearised, isinstance(step, ExtendedFilter)
        larger = design_timestamp(loop.model, loop.sensors, loop.timing, loop.scenario, 1.0, 1.0)
        linear = step.linear if isinstance(step, ExtendedFilter) else step
        return _on_model(with_buffers_of(linear, larger), loop, nonlinear)

    def assumed_noise(self, loop: Designer) -> Array:
        """Each output's standard deviation, as the design takes it."""
        stated = loop.scenario.measurement_noise
        if self.noise is None and stated.any():
            return stated
        if self.noise is None or self.noise == "auto":
            return auto_noise(loop.model, loop.timing.period, self.disturbance_change)
        if self.noise == "recorded":
            cause = "`recorded` needs --timing-from, with a recording that holds the measurements"
            raise KeyMistake("compensator.noise", cause)
        noise = output_vector("compensator.noise", self.noise, loop.model)
        if (noise < 0).any():
            raise KeyMistake("compensator.noise", "must not be negative")
        return noise


def _on_model(estimator: TimestampFilter, loop: Designer, nonlinear: bool) -> TimestampFilter:
    if not (model := loop.nonlinear_model):
        return estimator
    estimator = from_idle_inputs(estimator, model)
    if nonlinear and can_be_extended(model):
        return extended(estimator, model, loop.measured, loop.timing.period)
    return estimator
