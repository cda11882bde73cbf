"""Types as another package adds them. test_plug_ins.py installs this module with entry points."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from ncs_testbed.control.controllers.keys import ControllerSpec
from ncs_testbed.control.description import Description, Listing
from ncs_testbed.control.designer import CompensatorKeys
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.matrix_fields import Positive
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plant import linear_plant
from ncs_testbed.model.plants.keys import PlantSpec
from ncs_testbed.timing.families.family import Family


class TankSpec(PlantSpec):
    title = "A tank without an outlet."
    type: Literal["tank"]
    area: Positive = 1.0

    def dynamics(self, driven_leader):
        return linear_plant(np.zeros((1, 1)), np.array([[1 / self.area]]))


@stored("lab.Soft")
@dataclass(frozen=True, eq=False)
class Soft:
    """u = 5 tanh(slope · e). It does not say whether it is linear."""

    slope: float
    initial: ClassVar = np.zeros(0)
    outputs: ClassVar = 1
    reads: ClassVar = (0,)

    def step(self, state, error, limits=True, reference=None):
        return 5 * np.tanh(self.slope * error), state


class SoftSpec(ControllerSpec):
    title = "A law that saturates softly."
    type: Literal["soft"]
    slope: Positive = 8.0

    def design(self, loop):
        return Soft(self.slope)


@dataclass(frozen=True, eq=False)
class _Extrapolation:
    """ŷ = y + lead · (y − the y before). A measurement that is missing repeats the last."""

    lead: float
    initial: np.ndarray
    window: ClassVar = 1
    history: ClassVar = 0

    def start(self, runs):
        return {}

    def estimate(self, state, memory, seen):
        newest = np.where(seen.arrived[0], seen.values[0], state)
        return newest + self.lead * (newest - state), newest, memory

    def commit(self, state, commands):
        return state


@stored("lab.Lead")
@linear_step
class Lead(_Extrapolation):
    kind = "lead"


@stored("lab.Unmarked")
class Unmarked(_Extrapolation):
    kind = "lead"


class LeadKeys(CompensatorKeys):
    lead: Positive = 0.3
    marked: bool = True

    def summary(self):
        return "Goes on along the last two measurements."

    def design(self, loop):
        start = loop.model.output(loop.model.initial_state)
        return (Lead if self.marked else Unmarked)(self.lead, start)

    def describe(self, step, loop, progress):
        table = Listing("lead", ("Periods ahead",), [[step.lead]])
        return Description("Extrapolation", [table], {"filter": {"lead": step.lead}}, "A lead.")


class ClashingKeys(LeadKeys):
    alpha: Positive = 5.0


class Laplace(Family):
    positive = False

    def draw(self, rng, count):
        return rng.laplace(self.mean, self.std / np.sqrt(2), count)

    def log_density(self, times):
        return -np.sqrt(2) * np.abs(times - self.mean) / self.std - np.log(np.sqrt(2) * self.std)

    def survival(self, times):
        tail = np.exp(-np.sqrt(2) * np.abs(times - self.mean) / self.std) / 2
        return np.where(times > self.mean, tail, 1 - tail)
