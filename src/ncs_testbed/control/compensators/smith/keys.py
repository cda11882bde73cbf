"""The keys of the types `fsp` and `3sfsp`, and the model that each rests on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from ncs_testbed.control.compensators.smith.description import describe_predictor
from ncs_testbed.control.compensators.smith.design import design_smith
from ncs_testbed.control.compensators.smith.filter_pole import choose_pole, sweep_pole
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.controller import Compensator, Controller
from ncs_testbed.control.description import Description, PoleTrial
from ncs_testbed.control.designer import SHORTEST_DESIGN, CompensatorKeys, Designer
from ncs_testbed.files.fields import Integer, KeyMistake, Number, Time, by_form
from ncs_testbed.model.scaling import left_inverse
from ncs_testbed.model.stochastic import MeanModel
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS, plain_timing

# The paper's choices.
DEFAULT_ALPHA = {"fsp": 0.3, "3sfsp": 0.4}
# In periods. A sensor that is only a little slower leaves gaps as rare losses do.
_SLOWEST_SENSOR = 1.1

Alpha = Annotated[
    Annotated[Literal["auto"], Tag("<auto>")]
    | Annotated[Number, Field(ge=0, lt=1), Tag("<number>")],
    by_form(lambda value: "auto" if value == "auto" else "number"),
]


class SmithKeys(CompensatorKeys):
    alpha: Alpha | None = None
    orders: list[Annotated[Integer, Field(ge=1, le=12)]] | None = None
    delay: Time | None = None

    def summary(self) -> str:
        if self.type == "fsp":
            return "Filtered Smith predictor: a model predicts the outputs over one constant delay."
        return (
            "Stochastic Smith predictor: it predicts with the mean model over the distribution "
            "of the delays."
        )

    def design(self, loop: Designer) -> Compensator:
        loop.check_measured(loop.primary.reads)
        self._check_rates(loop)
        designer = SmithDesigner(self, loop)
        default: float | str = DEFAULT_ALPHA[self.type] if designer.as_in_the_paper else "auto"
        alpha = default if self.alpha is None else self.alpha
        if isinstance(alpha, str):
            alpha = choose_pole(designer.pole_sweep())
        return designer.predictor(alpha)

    def describe(
        self, step: Compensator, loop: Designer, progress: Callable[[float], None] | None
    ) -> Description:
        assert isinstance(step, SmithPredictor)
        designer = SmithDesigner(self, loop)
        delay = designer.assumed_delay if self.type == "fsp" else None
        return describe_predictor(step, loop.model, delay, partial(designer.pole_sweep, progress))

    def _check_rates(self, loop: Designer) -> None:
        timing = loop.timing
        for sensor, outputs in enumerate(loop.sensors):
            if (period := timing.sensor_period(sensor)) > timing.period * _SLOWEST_SENSOR:
                names = ", ".join(loop.model.outputs[output] for output in outputs)
                cause = (
                    f"`{self.type}` needs a sample in every period of {timing.period * 1e3:g} ms, "
                    f"but {names} is sampled every {period * 1e3:g} ms; `timestamp` takes any rates"
                )
                raise KeyMistake("compensator.type", cause)


@dataclass(frozen=True, eq=False)
class SmithDesigner:
    """Predictors for one loop, with any pole α."""

    keys: SmithKeys
    loop: Designer

    @cached_property
    def as_in_the_paper(self) -> bool:
        """The sensors settle the state, and there is no dead time.

        Any other filter amplifies errors of timing by a factor that no one α suits, and by more
        for each pole that it removes. So it searches for α, and removes only slower poles.
        """
        model = self.loop.model
        return not model.dead_time and left_inverse(model.C[self.loop.measured]) is not None

    def predictor(self, alpha: float) -> SmithPredictor:
        keys, measured, start = self.keys, self.loop.measured, self.loop.model.initial_state
        if keys.orders is not None and len(keys.orders) != len(measured):
            cause = f"needs one order a measured output: {len(measured)}, not {len(keys.orders)}"
            raise KeyMistake("compensator.orders", cause)
        kept = 0.5 if self.as_in_the_paper else 1.0
        return design_smith(keys.type, self.mean_model, alpha, keys.orders, measured, start, kept)

    def pole_sweep(self, progress: Callable[[float], None] | None = None) -> list[PoleTrial]:
        def controller(alpha: float) -> Controller:
            return Controller(self.loop.linear_primary, self.predictor(alpha))

        return sweep_pole(
            controller, self.loop.sampled(self.loop.model.Bw, self.loop.timing), progress
        )

    @cached_property
    def assumed_delay(self) -> float:
        """The classical predictor's constant delay, on top of the dead time. Default: the mean,
        in whole periods."""
        period, delay = self.loop.timing.period, self.keys.delay
        if delay is None:
            mean = float(np.nanmean(self.loop.stochastic_model.delay)) - self.loop.model.dead_time
            return period * math.floor(mean / period + 0.5)
        if delay > MAX_DELAY_PERIODS * period:
            cause = f"is past the limit of {MAX_DELAY_PERIODS} periods"
            raise KeyMistake("compensator.delay", cause)
        return delay

    @cached_property
    def mean_model(self) -> MeanModel:
        mean, loop = self.loop.mean_model, self.loop
        if self.keys.type == "3sfsp":
            return mean
        sizes = (len(loop.sensors), len(loop.model.inputs))
        fixed = plain_timing(loop.timing.period, *sizes, self.assumed_delay)
        return self.loop.sampled(loop.model.disturbance_directions(), fixed, SHORTEST_DESIGN).mean()
