"""The keys that every plant type has, and the names that other blocks take from a plant."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.fields import KeyMistake, Spec, Time, nearest
from ncs_testbed.files.matrix_fields import Vector, vector_of
from ncs_testbed.model.plant import Plant


class LimitsSpec(Spec):
    min: Vector | None = None
    max: Vector | None = None


class PoseSpec(Spec):
    """The states that place a machine in a plane. `heading` is in radians, from x towards y."""

    x: str
    y: str
    heading: str | None = None

    def states_of(self, plant: Plant) -> tuple[str, ...]:
        names = {key: name for key, name in self if name is not None}
        for key, name in names.items():
            if name not in plant.states:
                cause = f"there is no state {name!r}; {nearest(name, plant.states)}"
                raise KeyMistake(f"pose.{key}", cause)
        if len(set(names.values())) < len(names):
            raise KeyMistake("pose", "names the same state twice")
        return tuple(names.values())


class PlantSpec(Spec):
    """A type of plant: its keys, how it is built, and its `title` in reports.

    Mistakes are raised with their key inside the block, as in 'A'.
    """

    title: ClassVar[str] = ""
    has_leader: ClassVar[bool] = False

    type: str
    initial_state: Vector = 0.0
    input_limits: LimitsSpec = LimitsSpec()
    rate_limits: Vector | None = None
    dead_time: Time = 0.0
    pose: PoseSpec | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        """The matrices and names. With `driven_leader`, the scenario moves the first vehicle."""
        raise NotImplementedError

    def default_sensors(self, plant: Plant) -> dict[str, tuple[int, ...]]:
        return {name: (index,) for index, name in enumerate(plant.outputs)}

    def build(self, driven_leader: bool = False) -> Plant:
        plant, limits = self.dynamics(driven_leader), self.input_limits
        low = vector_of("input_limits.min", limits.min, plant.inputs, plant.input_min)
        high = vector_of("input_limits.max", limits.max, plant.inputs, plant.input_max)
        if (low >= high).any():
            raise KeyMistake("input_limits.min", "must be below max")
        if (low > 0).any() or (high < 0).any():
            cause = "must allow 0, which the actuators hold before their first command"
            raise KeyMistake("input_limits", cause)
        by_state = replace(plant, outputs=plant.states)
        start = output_vector("initial_state", self.initial_state, by_state, plant.initial_state)
        rates = vector_of("rate_limits", self.rate_limits, plant.inputs, np.full(low.size, np.inf))
        if (rates <= 0).any():
            raise KeyMistake("rate_limits", "must be above 0: the most that an input moves in 1 s")
        plant = replace(
            plant,
            initial_state=start,
            input_min=low,
            input_max=high,
            dead_time=self.dead_time,
            pose=self.pose.states_of(plant) if self.pose else (),
            rate_limits=rates if np.isfinite(rates).any() else None,
        )
        if plant.nonlinear:
            _check_start(plant)
        return plant


@np.errstate(all="ignore")
def _check_start(plant: Plant) -> None:
    state, inputs = plant.initial_state[:, None], np.zeros((len(plant.inputs), 1))
    names = [*(f"the derivative of {name}" for name in plant.states), *plant.outputs]
    values = np.vstack([plant.drift(state, inputs), plant.output(state)])
    for name, value in zip(names, values[:, 0], strict=True):
        if not np.isfinite(value):
            cause = f"{name} is {value} here, with the inputs at 0 before their first command"
            raise KeyMistake("initial_state", cause)


def outputs_named(key: str, names: Sequence[str], plant: Plant) -> tuple[int, ...]:
    what = "state" if plant.outputs == plant.states else "output"
    indices: list[int] = []
    for name in names:
        if not plant.outputs_named(name):
            raise KeyMistake(key, f"there is no {what} {name!r}; {nearest(name, plant.outputs)}")
        indices += plant.outputs_named(name)
    if len(set(indices)) < len(indices):
        raise KeyMistake(key, f"names the same {what} twice")
    return tuple(indices)


def output_vector(key: str, value: Vector, plant: Plant, before: Array | None = None) -> Array:
    if isinstance(value, dict):
        value = {
            plant.outputs[index]: number
            for name, number in value.items()
            for index in outputs_named(f"{key}.{name}", [name], plant)
        }
    return vector_of(key, value, plant.outputs, before)
