"""A plant given by an expression for the derivative of each state."""

from typing import Literal

from ncs_testbed.files.equation_fields import (
    EquationKeys,
    Equations,
    NamesOrEquations,
    check_spelling,
    in_order,
    parsing,
)
from ncs_testbed.files.fields import KeyMistake, nearest
from ncs_testbed.files.matrix_fields import MAX_INPUTS, MAX_STATES, Names, names_of
from ncs_testbed.model.equations import EquationDynamics
from ncs_testbed.model.plant import Plant, nonlinear_plant
from ncs_testbed.model.plants.keys import PlantSpec


class EquationPlantSpec(PlantSpec, EquationKeys):
    title = "A plant given by its equations."
    type: Literal["equations"]
    states: Names | None = None
    inputs: Names
    disturbances: Names | None = None
    derivatives: Equations
    outputs: NamesOrEquations | None = None

    def dynamics(self, driven_leader: bool) -> Plant:
        states, inputs = tuple(self.states or self.derivatives), tuple(self.inputs)
        groups = {"states": states, "inputs": inputs, "disturbances": self.disturbances or ()}
        for (key, names), most in zip(
            groups.items(), (MAX_STATES, MAX_INPUTS, MAX_INPUTS), strict=True
        ):
            check_spelling(key, names)
            if len(names) > most or not (names or key == "disturbances"):
                raise KeyMistake(key, f"needs from 1 to {most} names, not {len(names)}")
        self.check_names(groups)
        outputs = self._outputs(states)
        dynamics = EquationDynamics(
            states,
            inputs,
            tuple(self.disturbances or inputs),
            tuple(in_order("derivatives", self.derivatives, states).items()),
            tuple(outputs.items()),
            tuple(self.definitions.items()),
            self._parameters,
        )
        with parsing():
            if not dynamics.driven:
                cause = "none of them depends on an input, so the plant cannot be controlled"
                raise KeyMistake("derivatives", cause)
            if len(dynamics.cyclic) == len(states):
                raise KeyMistake("outputs", "none of them depends on a state")
        return nonlinear_plant(dynamics, tuple(outputs))

    def _outputs(self, states: tuple[str, ...]) -> dict[str, str]:
        if not isinstance(self.outputs, dict):
            names = tuple(self.outputs or states)
            known = [*states, *self.definitions]
            for name in names_of("outputs", names, names):
                if name not in known:
                    raise KeyMistake(
                        "outputs", f"there is no state {name!r}; {nearest(name, known)}"
                    )
            return {name: name for name in names}
        for name, text in self.outputs.items():
            if name in states and text.strip() != name:
                raise KeyMistake(f"outputs.{name}", "has the name of a state; give it another")
        if not 1 <= len(self.outputs) <= 2 * MAX_STATES:
            raise KeyMistake("outputs", f"needs from 1 to {2 * MAX_STATES} expressions")
        return self.outputs
