"""The keys of a plant that is a Python function."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.fields import KeyMistake, nearest
from ncs_testbed.files.matrix_fields import MAX_INPUTS, MAX_STATES, Names, names_of, vector_of
from ncs_testbed.model.function_keys import FunctionKeys, FunctionName, failing_at
from ncs_testbed.model.plant import Plant, nonlinear_plant
from ncs_testbed.model.plants.keys import PlantSpec
from ncs_testbed.model.plants.python.dynamics import PythonDynamics
from ncs_testbed.model.user_function import UserFunction

_ARGUMENTS = ("t", "x", "u")


class PythonPlantSpec(PlantSpec, FunctionKeys):
    """`outputs` are states, or the names of what `output_function` returns."""

    title = "A plant given by a Python function."
    type: Literal["python"]
    states: Names
    inputs: Names
    disturbances: Names | None = None
    outputs: Names | None = None
    output_function: FunctionName | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        states = _listed("states", self.states, MAX_STATES)
        inputs = _listed("inputs", self.inputs, MAX_INPUTS)
        pushes = _listed("disturbances", self.disturbances or self.inputs, MAX_INPUTS)
        outputs = _listed("outputs", self.outputs or self.states, 2 * MAX_STATES)
        for name in () if self.output_function else outputs:
            if name not in states:
                raise KeyMistake("outputs", f"there is no state {name!r}; {nearest(name, states)}")
        shown = () if self.output_function else tuple(map(states.index, outputs))
        function = self.untried("plant.function", self.function, _ARGUMENTS, {"dx/dt": states})
        dynamics = PythonDynamics(states, inputs, pushes, function, shown)

        start = vector_of("initial_state", self.initial_state, states)
        state, drives, times = dynamics.probes(start)
        probes = (times, state, dynamics.acting(drives))
        dynamics = replace(dynamics, function=self._working("function", function, probes))
        if self.output_function:
            function = self._output_function(self.output_function, outputs, probes)
            dynamics = replace(dynamics, output_function=function)
            same = np.allclose(dynamics.output(state), state) if outputs == states else True
            if not same:
                raise KeyMistake("outputs", "needs other names than the states', as they differ")
        plant = nonlinear_plant(dynamics.with_unread_states(start), outputs)
        if plant.nonlinear and len(plant.nonlinear.cyclic) == len(states):
            raise KeyMistake("outputs", "none of them depends on a state")
        return plant

    def _working(self, key: str, function: UserFunction, probes: tuple[Array, ...]) -> UserFunction:
        """It must work at the first of the probes, which is the start."""
        with failing_at(key):
            function = self.tried(function, probes)
            if failure := function(*(each[..., :1] for each in probes))[1]:
                raise failure
        return function

    def _output_function(
        self, code: str, outputs: tuple[str, ...], probes: tuple[Array, ...]
    ) -> UserFunction:
        key, (times, state, drives) = "output_function", probes
        function = self.untried(f"plant.{key}", code, _ARGUMENTS, {"y": outputs})
        function = self._working(key, function, probes)
        moved, idle = function(*probes)[0], function(0 * times, state, 0 * drives)[0]
        if not np.array_equal(moved, idle, equal_nan=True):
            cause = "may depend on x alone: an output that jumps with u or t is not supported"
            raise KeyMistake(key, cause)
        return function


def _listed(key: str, names: list[str], most: int) -> tuple[str, ...]:
    if not 1 <= len(names) <= most:
        raise KeyMistake(key, f"needs from 1 to {most} names, not {len(names)}")
    return names_of(key, names, tuple(names))
