"""A controller given by its matrices: ds/dt = A s + B e and u = C s + D e, with e = r − y."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from ncs_testbed.control.controllers.discretisation import DiscretisedSpec, StateSpace
from ncs_testbed.control.controllers.dynamic import DynamicController
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.on_errors import OnErrorsSpec, on_errors
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import MAX_STATES, Matrix, Names, as_array, shaped


class StateSpaceControllerSpec(OnErrorsSpec, DiscretisedSpec):
    title = "A controller given by its matrices."
    type: Literal["state_space"]
    A: Matrix | None = None
    B: Matrix | None = None
    C: Matrix | None = None
    D: Matrix | None = None
    # The plant's inputs, in the order of the rows of C and D.
    drives: Names | None = None
    gain_keys: ClassVar[Mapping[str, float]] = {"C": 1, "D": 1}

    def design(self, loop: OpenLoop) -> DynamicController:
        system = self._system(len(loop.model.inputs))
        rows = self._rows(loop.model.inputs)
        system = system._replace(C=system.C[rows], D=system.D[rows])
        count, key = system.D.shape[1], "B" if self.B else "D"
        why = f"{key} has {count} columns, one for each output that it acts on"
        errors = self.errors(loop, count, why, key)
        return on_errors(self.in_discrete_time(system, loop.period), errors, loop.model)

    def _rows(self, inputs: tuple[str, ...]) -> list[int]:
        """The row that drives each of the plant's inputs."""
        drives = self.drives or inputs
        if sorted(drives) != sorted(inputs):
            cause = f"must name each of the plant's inputs once: {', '.join(inputs)}"
            raise KeyMistake("controller.drives", cause)
        return [drives.index(name) for name in inputs]

    def _system(self, inputs: int) -> StateSpace:
        if self.A and self.B and self.C:
            order, count = len(self.A), as_array(self.B, len(self.A) > 1).shape[1]
        elif self.D and not (self.A or self.B or self.C):
            order, count = 0, as_array(self.D, inputs > 1).shape[1]
        else:
            missing = next(key for key in "ABC" if not getattr(self, key))
            raise KeyMistake(f"controller.{missing}", "is missing")
        if order > MAX_STATES:
            raise KeyMistake("controller.A", f"has {order} states, past the limit of {MAX_STATES}")
        shapes = {
            "A": (order, order, "square"),
            "B": (order, count, "its states × the errors"),
            "C": (inputs, order, "the plant's inputs × its states"),
            "D": (inputs, count, "the plant's inputs × the errors"),
        }
        return StateSpace(
            *(
                shaped(f"controller.{key}", getattr(self, key) or np.zeros(shape[:2]), *shape)
                for key, shape in shapes.items()
            )
        )
