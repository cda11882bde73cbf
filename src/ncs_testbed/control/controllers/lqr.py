"""Discrete LQR on the delay-free plant, with integrators."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np
from scipy.linalg import solve_discrete_are

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.integrators import IntegratingSpec, with_integrators
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Weight, weight_of
from ncs_testbed.model.poles import in_s_plane, unreachable_pole
from ncs_testbed.model.scaling import left_inverse


class WeightedSpec(IntegratingSpec):
    Q: Weight = 1.0
    R: Weight = 1.0
    reads_model: ClassVar[bool] = True
    gain_keys: ClassVar[Mapping[str, float]] = {"R": -2}

    def tuned_keys(self) -> list[str]:
        """Only the ratio of Q to R matters, but R alone cannot weigh the states."""
        return ["Q", "R"] if isinstance(self.Q, list) and not isinstance(self.Q[0], list) else ["R"]

    def gains(self, loop: OpenLoop) -> tuple[Array, Array, tuple[int, ...]]:
        """K (inputs, states), Ki and the integrated outputs."""
        model, integrated = loop.model, self.integrated(loop)
        count, inputs = model.B.shape
        Phi, Gamma = with_integrators(model, loop.period, integrated)
        if (pole := unreachable_pole(Phi[:count, :count], Gamma[:count])) is not None:
            place = in_s_plane(pole, loop.period)
            cause = f"cannot be stabilised: no input reaches its pole at {place}; check A and B"
            raise KeyMistake("plant", cause)
        if unreachable_pole(Phi, Gamma) is not None:
            cause = "cannot be stabilised: the inputs cannot hold these at any chosen value"
            raise KeyMistake("controller.integrate", cause)
        Q = weight_of("controller.Q", self.Q, len(Phi), "states, then integrators")
        R = weight_of("controller.R", self.R, inputs, "inputs")
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise KeyMistake("controller.R", "must be positive definite")
        if (cost := riccati(Phi, Gamma, Q, R)) is None:
            cause = "gives no stabilising gain; it must weigh every state that does not decay"
            raise KeyMistake("controller.Q", cause)
        gain = _gain(Phi, Gamma, R, cost)
        return gain[:, :count], -gain[:, count:], integrated


class LqrSpec(WeightedSpec):
    title = "State feedback, designed as a discrete LQR for the plant without delay."
    type: Literal["lqr"]

    def design(self, loop: OpenLoop) -> Primary:
        model = loop.model
        if (from_outputs := left_inverse(model.C)) is None:
            cause = "`lqr` needs every state, and the plant's outputs do not give them; use `lqg`"
            raise KeyMistake("controller.type", cause)
        K, Ki, integrated = self.gains(loop)
        return Primary(K @ from_outputs, Ki, integrated, model.input_min, model.input_max)


def riccati(Phi: Array, Gamma: Array, Q: Array, R: Array) -> Array | None:
    """The solution of the discrete Riccati equation, or None if there is none that stabilises."""
    try:
        with np.errstate(all="ignore"):
            cost: Array = solve_discrete_are(Phi, Gamma, Q, R)
        radius = np.abs(np.linalg.eigvals(Phi - Gamma @ _gain(Phi, Gamma, R, cost))).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    return cost if radius < 1 - 1e-9 else None


def _gain(Phi: Array, Gamma: Array, R: Array, cost: Array) -> Array:
    return np.linalg.solve(R + Gamma.T @ cost @ Gamma, Gamma.T @ cost @ Phi)
