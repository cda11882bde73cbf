"""Discrete LQR on the delay-free plant, with integrators."""

from typing import Literal

import numpy as np
from scipy.linalg import solve_discrete_are

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.integrators import IntegratingSpec, with_integrators
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Weight, weight_of


class LqrSpec(IntegratingSpec):
    type: Literal["lqr"]
    Q: Weight = 1.0
    R: Weight = 1.0

    def design(self, loop: OpenLoop) -> Primary:
        model, integrated = loop.model, self.integrated(loop)
        count, inputs = model.B.shape
        Phi, Gamma = with_integrators(model, loop.period, integrated)
        Q = weight_of("controller.Q", self.Q, len(Phi), "states, then integrators")
        R = weight_of("controller.R", self.R, inputs, "inputs")
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise KeyMistake("controller.R", "must be positive definite")
        if (gain := lqr_gain(Phi, Gamma, Q, R)) is None:
            cause = "gives no stabilising gain; it must weigh every state that does not decay"
            raise KeyMistake("controller.Q", cause)
        K, Ki = gain[:, :count], -gain[:, count:]
        return Primary(K, Ki, integrated, model.input_min, model.input_max)


def lqr_gain(Phi: Array, Gamma: Array, Q: Array, R: Array) -> Array | None:
    """The gain of u = −gain · [x; z], or None if these weights give none that stabilises."""
    try:
        with np.errstate(all="ignore"):
            cost = solve_discrete_are(Phi, Gamma, Q, R)
        gain = np.linalg.solve(R + Gamma.T @ cost @ Gamma, Gamma.T @ cost @ Phi)
        radius = np.abs(np.linalg.eigvals(Phi - Gamma @ gain)).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    return gain if radius < 1 - 1e-9 else None
