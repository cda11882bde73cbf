"""Inputs that follow their commands at a limited rate."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.dynamics import Dynamics, Matrices, OperatingPoint, PiecewiseDynamics


class RateLimited(PiecewiseDynamics):
    """The state is [x; the inputs that act]. Each of those moves straight to its command at its
    rate, so the instants at which they arrive are exact.

    `ramped` has that same state, and takes the slopes of the inputs in place of the inputs.
    """

    def __init__(self, ramped: Dynamics, count: int, rates: Array) -> None:
        self._ramped, self._count, self._rates = ramped, count, rates[:, None]

    @np.errstate(invalid="ignore")
    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        count, width = self._count, len(self._rates)
        state, commands, pushes = np.split(start.copy(), [count + width, count + 2 * width])
        while True:
            gaps = commands - state[count:]
            needed = np.abs(gaps) / self._rates
            moving = needed > 0
            state[count:] = np.where(moving, state[count:], commands)
            slopes = np.where(moving, np.sign(gaps) * self._rates, 0)
            length = np.minimum(seconds, np.where(moving, needed, np.inf).min(axis=0))
            state = self._ramped.advance(np.vstack([state, slopes, pushes]), length, time=times)
            state[count:] = np.where(needed <= length, commands, state[count:])
            seconds, times = seconds - length, times + length
            if not seconds.any():
                return state

    def output(self, state: Array) -> Array:
        return self._ramped.output(state)

    def linearise(self, point: OperatingPoint) -> Matrices:
        """Small deviations are never limited."""
        count = self._count
        state = np.concatenate([point.state, point.inputs])
        A, _, Bw, C = self._ramped.linearise(OperatingPoint(state, 0 * point.inputs, point.outputs))
        return Matrices(A[:count, :count], A[:count, count:], Bw[:count], C[:, :count])


def with_input_states(matrices: Matrices) -> Matrices:
    """The same plant with the state [x; u] and the input du/dt."""
    A, B, Bw, C = matrices
    count, width = B.shape
    below = ((0, width), (0, 0))
    return Matrices(
        np.pad(np.hstack([A, B]), below),
        np.eye(count + width)[:, count:],
        np.pad(Bw, below),
        np.pad(C, ((0, 0), (0, width))),
    )
