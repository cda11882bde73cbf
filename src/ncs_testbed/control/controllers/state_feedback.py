"""The primary controller: state feedback with optional integrators and input limits."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.stored import stored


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
