"""From a continuous controller to a discrete one."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.keys import ControllerSpec
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.model.discrete import discretise

Method: TypeAlias = Literal["tustin", "zoh", "backward_euler"]
# The share θ of the newest value in a step of an integral: s ≈ (z − 1) / (T (θ z + 1 − θ)).
NEWEST_SHARE = {"tustin": 0.5, "backward_euler": 1.0, "zoh": 0.0}
_LARGEST_EXPONENT = 100


class StateSpace(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


class DiscretisedSpec(ControllerSpec):
    """A controller that is given in continuous time, unless it is `discrete`."""

    discrete: bool = False
    discretisation: Method | None = None

    def in_discrete_time(self, system: StateSpace, period: float) -> StateSpace:
        if not self.discrete:
            return discretised(system, period, self.discretisation or "tustin")
        if self.discretisation:
            raise KeyMistake("controller.discretisation", "has no use with `discrete: true`")
        return system


def discretised(system: StateSpace, period: float, method: Method) -> StateSpace:
    """By a zero-order hold, or else by s = (z − 1) / (T·(θz + 1 − θ)), where θ is the method's
    `NEWEST_SHARE`: ½ for Tustin's."""
    A, B, C, D = system
    if not len(A):
        return system
    poles, share = np.linalg.eigvals(A), NEWEST_SHARE[method]
    gaps = np.abs(1 - share * period * poles)
    if gaps.min() < 1e-9 or (method == "zoh" and poles.real.max() * period > _LARGEST_EXPONENT):
        cause = (
            f"{method} sends the controller's pole at s = {poles.real.max():.4g} to infinity; "
            "choose another method or period"
        )
        raise KeyMistake("controller.discretisation", cause)
    if method == "zoh":
        Phi, Gamma = np.hsplit(discretise(A, B, period), [len(A)])
        return StateSpace(Phi, Gamma, C, D)
    inverse = np.linalg.inv(np.eye(len(A)) - share * period * A)
    Phi, Gamma = inverse @ (np.eye(len(A)) + (1 - share) * period * A), inverse @ B * period
    return StateSpace(Phi, Gamma, C @ inverse, D + share * C @ Gamma)
