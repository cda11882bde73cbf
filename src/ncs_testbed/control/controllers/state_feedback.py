"""The primary controller: state feedback with optional integrators and input limits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.description import Description, Listing, named_rows
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plant import Plant


@stored("Primary")
@linear_step
@dataclass(frozen=True, eq=False)
class Primary:
    """u = K (r − y) + Ki z and z⁺ = z + (r − y)[integrated], with K (m, p) and Ki (m, nz)."""

    K: Array
    Ki: Array
    integrated: tuple[int, ...]
    input_min: Array
    input_max: Array

    @property
    def initial(self) -> Array:
        return np.zeros(len(self.integrated))

    @property
    def outputs(self) -> int:
        return int(self.K.shape[1])

    @property
    def reads(self) -> tuple[int, ...]:
        return tuple(sorted({*np.flatnonzero(self.K.any(axis=0)).tolist(), *self.integrated}))

    def step(
        self, integrals: Array, error: Array, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the commands and the next integrals. Runs lie along the last axis."""
        wanted = self.K @ error + self.Ki @ integrals
        increments = error[list(self.integrated)]
        if not limits or np.isinf([self.input_min, self.input_max]).all():
            return wanted, integrals + increments
        commands = wanted.clip(self.input_min[:, None], self.input_max[:, None])
        # Anti-windup: an integrator rests while it would push the inputs further past their limits.
        winding = (self.Ki.T @ np.sign(wanted - commands)) * increments > 0
        return commands, integrals + np.where(winding, 0, increments)

    def describe(self, plant: Plant, model: Plant, period: float) -> Description:
        law = "u = K (r − x)" if plant.outputs_are_states else "u = K (r − y)"
        return describe_gains(law, self.K, self.Ki, self.integrated, plant, plant.outputs)


def describe_gains(
    law: str, K: Array, Ki: Array, integrated: Sequence[int], plant: Plant, columns: Sequence[str]
) -> Description:
    """`columns` names those of K."""
    summed = [plant.outputs[output] for output in integrated]
    rows = [["K", *row] for row in named_rows(columns, K.T)]
    rows += [["Ki", *row] for row in named_rows(summed, Ki.T)]
    if summed:
        law += f" + Ki z, where z sums the errors of {', '.join(summed)}"
    header = ("Gain", "State" if plant.outputs_are_states else "On", *plant.inputs)
    data = {"integrate": summed, "K": K.tolist(), "Ki": Ki.tolist()}
    return Description("Primary controller", [f"{law}.", Listing("gains", header, rows)], data)
