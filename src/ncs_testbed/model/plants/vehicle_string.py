"""Vehicles in a row, each with a controller of its own."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, Tag

from ncs_testbed.files.fields import (
    Integer,
    KeyMistake,
    Number,
    PositiveTime,
    Time,
    by_form,
    shape_of,
)
from ncs_testbed.files.matrix_fields import vector_of
from ncs_testbed.model.plant import Plant, numbered
from ncs_testbed.model.plants.keys import PlantSpec
from ncs_testbed.model.vehicle import vehicle

MAX_VEHICLES = 50
ONE_OR_EACH = by_form(lambda value: "each" if shape_of(value) == "list" else "one")
Lags = Annotated[
    Annotated[PositiveTime, Tag("<one>")] | Annotated[list[PositiveTime], Tag("<each>")],
    ONE_OR_EACH,
]
DeadTimes = Annotated[
    Annotated[Time, Tag("<one>")] | Annotated[list[Time], Tag("<each>")], ONE_OR_EACH
]


def one_each(key: str, value: Any, count: int, what: str) -> list[Any]:
    """Of a key that takes one value for all, or a list."""
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise KeyMistake(key, f"a list needs one entry for each {what}: {count}, not {len(value)}")
    return value


class VehicleStringSpec(PlantSpec):
    """`vehicles` counts the leader. Only followers have limits: the leader does as it is told."""

    has_leader: ClassVar[bool] = True

    type: Literal["vehicle_string"]
    vehicles: Annotated[Integer, Field(ge=2, le=MAX_VEHICLES)] = 5
    engine_lag: Lags = 0.1
    dead_time: DeadTimes = 0.0  # type: ignore[assignment]
    speed: Annotated[Number, Field(ge=0, le=1000)] | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        raise KeyMistake("type", "a vehicle_string is several loops, which cannot be used here")

    def each_vehicle(self) -> list[Plant]:
        """Front to back."""
        if self.initial_state:
            raise KeyMistake("initial_state", "a string starts in step, at `speed`; leave this out")
        if self.rate_limits is not None:
            raise KeyMistake("rate_limits", "a string has none; `engine_lag` slows its vehicles")
        count, followers = self.vehicles, numbered("vehicle_", self.vehicles)[1:]
        lags = one_each("engine_lag", self.engine_lag, count, "vehicle")
        dead_times = one_each("dead_time", self.dead_time, count, "vehicle")
        free = np.full(count - 1, np.inf)
        low = np.r_[-np.inf, vector_of("input_limits.min", self.input_limits.min, followers, -free)]
        high = np.r_[np.inf, vector_of("input_limits.max", self.input_limits.max, followers, free)]
        if (low >= 0).any() or (high <= 0).any():
            raise KeyMistake("input_limits", "min must be below 0 and max above 0, in m/s²")
        return [
            replace(vehicle(lags[at], dead_times[at]), input_min=low[[at]], input_max=high[[at]])
            for at in range(count)
        ]
