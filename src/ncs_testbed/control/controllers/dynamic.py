"""The step of every controller with dynamics of its own: PID, transfer functions, observers."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.stored import stored


@stored("DynamicController")
@linear_step
@dataclass(frozen=True, eq=False)
class DynamicController:
    """With e = r − y for all the plant's outputs, and u the command v clipped to the limits:

        v = C s + D e + Dr r,    s⁺ = A s + B e + Br r + tracking (u − v).

    The states in `clamped` rest while they would push v further past its limits.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    Br: Array
    Dr: Array
    tracking: Array
    input_min: Array
    input_max: Array
    clamped: tuple[int, ...] = ()

    @property
    def initial(self) -> Array:
        return np.zeros(len(self.A))

    @property
    def outputs(self) -> int:
        return int(self.D.shape[1])

    @property
    def reads(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.B.any(axis=0) | self.D.any(axis=0)).tolist())

    def step(
        self, state: Array, error: Array, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the commands and the next state. Runs lie along the last axis."""
        wanted = self.C @ state + self.D @ error
        following = self.A @ state + self.B @ error
        if reference is not None:
            wanted, following = wanted + self.Dr @ reference, following + self.Br @ reference
        if not limits or np.isinf([self.input_min, self.input_max]).all():
            return wanted, following
        commands = wanted.clip(self.input_min[:, None], self.input_max[:, None])
        rows = list(self.clamped)
        winding = (self.C[:, rows].T @ np.sign(wanted - commands)) * (following - state)[rows] > 0
        following[rows] = np.where(winding, state[rows], following[rows])
        return commands, following + self.tracking @ (commands - wanted)


@stored("ObserverController")
@linear_step
@dataclass(frozen=True, eq=False, kw_only=True)
class ObserverController(DynamicController):
    """State feedback on an estimate. The step does not use the gains that it was made from."""

    K: Array  # (inputs, states)
    Ki: Array  # (inputs, integrators)
    integrated: tuple[int, ...]
    L: Array  # (states, measured)
    measured: tuple[int, ...]
