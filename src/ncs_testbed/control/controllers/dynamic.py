"""The step of every controller with dynamics of its own: PID, transfer functions, observers."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.state_feedback import describe_gains
from ncs_testbed.control.description import Description, Listing, named_rows
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plant import Plant, numbered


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

    def describe(self, plant: Plant, model: Plant, period: float) -> Description:
        states, reads = numbered("s", len(self.A)), list(self.reads)
        header = [*states, *(f"e, {plant.outputs[output]}" for output in reads)]
        matrix = np.block([[self.A, self.B[:, reads]], [self.C, self.D[:, reads]]])
        direct = np.vstack([self.Br, self.Dr])
        weighted = np.flatnonzero(direct.any(axis=0))
        header += [f"r, {plant.outputs[output]}" for output in weighted]
        names = [*(f"next {state}" for state in states), *plant.inputs]
        rows = named_rows(names, np.hstack([matrix, direct[:, weighted]]) + 0.0)
        items: list[str | Listing] = [
            f"Every {period * 1e3:.4g} ms, the controller takes the errors e = r − y and gives its "
            "next states s and its commands. Each row is the sum of the columns, with these "
            "factors:",
            Listing("controller", ("Result", *header), rows),
        ]
        matrices = {name: getattr(self, name).tolist() for name in ("A", "B", "C", "D", "Br", "Dr")}
        return Description("Primary controller", items, {"matrices": matrices})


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

    def describe(self, plant: Plant, model: Plant, period: float) -> Description:
        states, measured = model.tangent_states, [plant.outputs[at] for at in self.measured]
        law = "u = u_r + K (x_r − x̂)"
        gains = describe_gains(law, self.K, self.Ki, self.integrated, plant, states)
        items = [
            *gains.items,
            "x_r and u_r are the equilibrium for the reference. The observer's gain L is:",
            Listing("observer_gain", ("State", *measured), named_rows(states, self.L)),
        ]
        data = {**super().describe(plant, model, period).data, **gains.data, "L": self.L.tolist()}
        return Description(gains.title, items, data)
