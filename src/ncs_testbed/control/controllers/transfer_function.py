"""A controller given by its transfer function from r − y to u, in s or in z."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from ncs_testbed.control.controllers.discretisation import DiscretisedSpec, StateSpace
from ncs_testbed.control.controllers.dynamic import DynamicController
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.on_errors import OnErrorsSpec, on_errors
from ncs_testbed.files.fields import KeyMistake, inside
from ncs_testbed.model.transfer_function import Polynomial, realise


class TransferFunctionControllerSpec(OnErrorsSpec, DiscretisedSpec):
    title = "A controller given by its transfer function."
    type: Literal["transfer_function"]
    numerator: Polynomial
    denominator: Polynomial
    gain_keys: ClassVar[Mapping[str, float]] = {"numerator": 1}

    def design(self, loop: OpenLoop) -> DynamicController:
        if (inputs := len(loop.model.inputs)) > 1:
            cause = f"a transfer function drives one input, not {inputs}; use `state_space`"
            raise KeyMistake("controller.type", cause)
        errors = self.errors(loop, 1, "a transfer function acts on one output")
        with inside("controller"):
            system = StateSpace(*realise(self.numerator, self.denominator))
        return on_errors(self.in_discrete_time(system, loop.period), errors, loop.model)
