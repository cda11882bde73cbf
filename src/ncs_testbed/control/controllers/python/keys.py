"""The keys of a controller that is a Python function."""

from typing import Literal

import numpy as np

from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.control.controllers.python.law import PythonLaw
from ncs_testbed.files.fields import KeyMistake, inside, nearest
from ncs_testbed.files.matrix_fields import MAX_STATES, Names, Vector, names_of, vector_of
from ncs_testbed.model.function_keys import FunctionKeys, failing_at
from ncs_testbed.model.plant import numbered
from ncs_testbed.model.plants.keys import outputs_named
from ncs_testbed.model.user_function import probes_around


class PythonControllerSpec(ControllerSpec, FunctionKeys):
    """By default it `measures` each output that has a sensor, and `drives` every input."""

    title = "A law given by a Python function."
    type: Literal["python"]
    measures: Names | None = None
    drives: Names | None = None
    states: Names | None = None
    initial_state: Vector = 0.0

    def design(self, loop: OpenLoop) -> PythonLaw:
        model = loop.model
        with inside("controller"):
            reads = outputs_named("measures", self.measures or (), model) or loop.measured
            drives = tuple(self.drives or model.inputs)
            for name in names_of("drives", drives, drives):
                if name not in model.inputs:
                    cause = f"there is no input {name!r}; {nearest(name, model.inputs)}"
                    raise KeyMistake("drives", cause)
            states = self._states()
            initial = vector_of("initial_state", self.initial_state, states)
            function = self.untried(
                "controller.function",
                self.function,
                ("y", "r", "state"),
                {"u": drives, "the next state": states},
                period=loop.period,
            )
            start = np.nan_to_num(model.output(model.initial_state))[list(reads)]
            centres = (start, 0 * start, initial)
            with failing_at("function"):
                function = self.tried(function, list(map(probes_around, centres, range(3))))
        driven, limits = tuple(map(model.inputs.index, drives)), (model.input_min, model.input_max)
        return PythonLaw(function, len(model.outputs), reads, driven, initial, *limits)

    def _states(self) -> tuple[str, ...]:
        given = self.initial_state
        names = self.states or (list(given) if isinstance(given, dict) else None)
        states = tuple(names or numbered("s", len(given) if isinstance(given, list) else 0))
        if len(states) > MAX_STATES:
            raise KeyMistake("states", f"are past the limit of {MAX_STATES}")
        return names_of("states", states, states)
