"""A platoon of vehicles under cooperative adaptive cruise control."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ncs_testbed.files.fields import Integer, PositiveTime
from ncs_testbed.files.matrix_fields import Positive
from ncs_testbed.model.plant import Plant, linear_plant
from ncs_testbed.model.plants.keys import PlantSpec
from ncs_testbed.model.vehicle import GAP_UNITS, platoon_units, vehicle


class PlatoonSpec(PlantSpec):
    has_leader: ClassVar[bool] = True

    title = "A platoon of vehicles, as one linear plant."
    type: Literal["platoon"]
    vehicles: Annotated[Integer, Field(ge=2, le=10)] = 2
    engine_lag: PositiveTime = 0.5
    headway: Positive = 0.7
    gap: Positive = 10.0

    def dynamics(self, driven_leader: bool) -> Plant:
        return platoon(self.vehicles, self.engine_lag, self.headway, driven_leader)

    def default_sensors(self, plant: Plant) -> dict[str, tuple[int, ...]]:
        """From three vehicles on, one sensor a gap."""
        if self.vehicles == 2:
            return super().default_sensors(plant)
        gaps, width = range(self.vehicles - 1), len(GAP_UNITS)
        return {f"gap_{gap + 1}": tuple(range(width * gap, width * (gap + 1))) for gap in gaps}


def platoon(vehicles: int, engine_lag: float, headway: float, driven_leader: bool = False) -> Plant:
    """Three states for each gap, front to back; inputs are the followers, then the leader.

    The signs are the paper's: a positive command slows its vehicle, which opens the gap ahead of
    it and closes the one behind. A driven leader has no input, only its disturbance channel,
    where a positive value pulls it away from the others.
    """
    gaps = vehicles - 1
    one_gap = vehicle(engine_lag).A
    followers = np.eye(gaps) - np.eye(gaps, k=-1)
    leader = np.eye(gaps, 1)
    pushed = np.array([[0.0], [0.0], [1.0]])
    B = np.kron(np.hstack([headway * followers, -leader]) / engine_lag, pushed)
    suffixes = [f"_{index + 1}" for index in range(gaps)] if gaps > 1 else [""]
    names = (*(f"follower{suffix}" for suffix in suffixes), "leader")
    inputs = gaps if driven_leader else vehicles
    plant = linear_plant(
        np.kron(np.eye(gaps), one_gap),
        B[:, :inputs],
        np.kron(np.hstack([followers, leader]), pushed),
    )
    states = tuple(f"{state}{suffix}" for suffix in suffixes for state in GAP_UNITS)
    return replace(
        plant,
        states=states,
        outputs=states,
        inputs=names[:inputs],
        disturbances=names,
        units=platoon_units(states, names),
    )
