"""The `require` block: what the machine must do."""

from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, Tag, model_validator

from ncs_testbed.files.fields import (
    KeyMistake,
    Name,
    Number,
    PositiveTime,
    Probability,
    Spec,
    Time,
    by_form,
    shape_of,
)
from ncs_testbed.files.matrix_fields import Positive
from ncs_testbed.files.quantities import plain_share
from ncs_testbed.model.limits import Limits
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants.keys import outputs_named

USUAL_RISK = 1e-3
LEAST_RISK = 1e-10
_ALL_OR_BY_NAME = by_form(lambda value: "block" if shape_of(value) == "block" else "single")
Overshoot = Annotated[Number, Field(ge=0), BeforeValidator(plain_share)]


class BoundsSpec(Spec):
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _a_corridor(self) -> "BoundsSpec":
        if self.min is None and self.max is None:
            raise KeyMistake("max", "give `min`, `max` or both")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise KeyMistake("min", "must be below max")
        return self


class RequireSpec(Spec):
    """`overshoot`, `settling_time` and `rms_error` are one value for all outputs, or a block by
    name. They must hold in the share `in_runs` of the runs."""

    limits: dict[Name, BoundsSpec] = Field(default_factory=dict)
    risk: Annotated[Probability, Field(ge=LEAST_RISK)] | None = None
    added_delay: Time | None = None
    overshoot: (
        Annotated[
            Annotated[Overshoot, Tag("<single>")]
            | Annotated[dict[Name, Overshoot], Tag("<block>")],
            _ALL_OR_BY_NAME,
        ]
        | None
    ) = None
    settling_time: (
        Annotated[
            Annotated[PositiveTime, Tag("<single>")]
            | Annotated[dict[Name, PositiveTime], Tag("<block>")],
            _ALL_OR_BY_NAME,
        ]
        | None
    ) = None
    settling_band: Annotated[Probability, Field(gt=0)] = 0.05
    rms_error: (
        Annotated[
            Annotated[Positive, Tag("<single>")] | Annotated[dict[Name, Positive], Tag("<block>")],
            _ALL_OR_BY_NAME,
        ]
        | None
    ) = None
    in_runs: Annotated[Probability, Field(gt=0, le=0.99)] = 0.95
    least_gap: Annotated[Number, Field(ge=0)] | None = None
    string_stable: StrictBool = False

    @model_validator(mode="after")
    def _risk_of_something(self) -> "RequireSpec":
        if self.risk is not None and not self.limits and self.least_gap is None:
            raise KeyMistake("risk", "is the chance of breaking a limit; give `limits` too")
        return self

    @property
    def allowed_risk(self) -> float:
        return USUAL_RISK if self.risk is None else self.risk

    @property
    def asks_for_stability_alone(self) -> bool:
        """Apart from a margin."""
        others = (self.overshoot, self.settling_time, self.rms_error, self.least_gap)
        return not (self.limits or self.string_stable) and all(each is None for each in others)

    def by_output(self, key: str, plant: Plant) -> dict[int, float] | float | None:
        """A block's values by the outputs' indices."""
        values: dict[str, float] | float | None = getattr(self, key)
        if not isinstance(values, dict):
            return values
        return {
            output: value
            for name, value in values.items()
            for output in outputs_named(f"require.{key}.{name}", [name], plant)
        }

    def limits_of(self, plant: Plant, platoon_gap: float | None) -> Limits | None:
        """A platoon's least gap is a limit on its spacings."""
        bounds = [
            (output, sign, value)
            for name, spec in self.limits.items()
            for output in outputs_named(f"require.limits.{name}", [name], plant)
            for sign, value in ((-1, spec.min), (1, spec.max))
            if value is not None
        ]
        if self.least_gap is not None and platoon_gap is not None:
            bounds += [
                (at, -1, self.least_gap - platoon_gap) for at in plant.outputs_named("spacing")
            ]
        return Limits(*map(np.array, zip(*bounds, strict=True))) if bounds else None

    def check_for_loop(self, plant: Plant, is_platoon: bool) -> None:
        self.limits_of(plant, None)
        for key in ("overshoot", "settling_time", "rms_error"):
            self.by_output(key, plant)
        if not is_platoon and (self.least_gap is not None or self.string_stable):
            key = "string_stable" if self.string_stable else "least_gap"
            raise KeyMistake(f"require.{key}", "is for a platoon or a vehicle_string")

    def check_for_string(self) -> None:
        for key in ("limits", "overshoot", "settling_time", "rms_error"):
            if getattr(self, key) not in (None, {}):
                cause = "a vehicle_string takes least_gap, risk, string_stable and added_delay"
                raise KeyMistake(f"require.{key}", cause)
