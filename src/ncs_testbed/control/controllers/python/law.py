"""The step of a controller whose law is a Python function."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.description import Description
from ncs_testbed.files.stored import stored
from ncs_testbed.files.user_code import Reference
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.user_function import TOGETHER, UserFunction


@stored("PythonLaw")
@dataclass(frozen=True, eq=False)
class PythonLaw:
    """u, s⁺ = function(y, r, s, parameters), with u clipped to the limits.

    y and r have the outputs in `reads`, and u the inputs in `drives`. Other inputs stay 0.
    """

    function: UserFunction
    outputs: int
    reads: tuple[int, ...]
    drives: tuple[int, ...]
    initial: Array
    input_min: Array
    input_max: Array

    @property
    def code(self) -> tuple[str, ...]:
        return (self.function.code,)

    def step(
        self, state: Array, error: Array, /, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        """Only searches step without `limits`. They get NaN where the function fails."""
        wanted = np.broadcast_to(0.0 if reference is None else reference, error.shape)
        wanted, error = wanted[list(self.reads)], error[list(self.reads)]
        state = np.broadcast_to(state, (len(state), error.shape[1]))
        rows, failure = self.function(wanted - error, wanted, state)
        if failure and limits:
            raise failure
        commands = np.zeros((len(self.input_min), error.shape[1]))
        commands[list(self.drives)] = rows[: len(self.drives)]
        if limits:
            commands = commands.clip(self.input_min[:, None], self.input_max[:, None])
        return commands, rows[len(self.drives) :]

    def describe(self, plant: Plant, model: Plant, period: float) -> Description:
        code, together = Reference.of(self.function.code), self.function.calling == TOGETHER
        measures = ", ".join(model.outputs[at] for at in self.reads)
        drives = ", ".join(model.inputs[at] for at in self.drives)
        items = [
            f"Every {period * 1e3:.4g} ms, {code.described} computes {drives} from {measures}.",
            "It is called for all runs at once." if together else "It is called once a run.",
        ]
        data = {"function": code.label, "digest": code.digest, "vectorized": together}
        return Description("Primary controller", items, data)
