"""A controller given by an expression for each input, and for the next value of each state."""

from typing import Literal

from pydantic import Field

from ncs_testbed.control.controllers.equation_law import EquationLaw
from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.files.equation_fields import (
    EquationKeys,
    Equations,
    NamesOrEquations,
    check_spelling,
    in_order,
    parsing,
)
from ncs_testbed.files.fields import KeyMistake, inside
from ncs_testbed.files.matrix_fields import MAX_STATES, Vector, vector_of


class EquationControllerSpec(ControllerSpec, EquationKeys):
    """`states` has each state's update, or only their names, with the updates under `update`."""

    title = "A law given by its equations."
    type: Literal["equations"]
    law: Equations
    states: NamesOrEquations = Field(default_factory=dict)
    update: Equations | None = None
    initial_state: Vector = 0.0

    def design(self, loop: OpenLoop) -> EquationLaw:
        model = loop.model
        with inside("controller"), parsing():
            updates = self._updates()
            check_spelling("states", updates)
            references = [f"{name}_ref" for name in model.outputs]
            signals = [*model.outputs, *references, *model.inputs]
            self.check_names({"law": signals, "states": updates})
            law = EquationLaw(
                model.outputs,
                tuple(in_order("law", self.law, model.inputs).items()),
                tuple(updates.items()),
                tuple(self.definitions.items()),
                {"period": loop.period, **self._parameters},
                vector_of("initial_state", self.initial_state, list(updates)),
                model.input_min,
                model.input_max,
                "update" if self.update else "states",
            )
            law.reads  # noqa: B018 (parses the expressions)
        return law

    def _updates(self) -> dict[str, str]:
        if len(self.states or self.update or ()) > MAX_STATES:
            raise KeyMistake("states", f"are past the limit of {MAX_STATES}")
        if isinstance(self.states, list):
            return in_order("update", self.update or {}, self.states)
        if self.states and self.update:
            raise KeyMistake("states", "must be a list of names, since `update` has their updates")
        return self.update or self.states
