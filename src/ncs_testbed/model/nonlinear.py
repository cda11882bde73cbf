"""Plants that are given by their derivatives, dx/dt = f(x, u, w, t) and y = h(x)."""

from abc import abstractmethod
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.dynamics import Matrices, OperatingPoint, PiecewiseDynamics
from ncs_testbed.model.jacobian import jacobian
from ncs_testbed.model.runge_kutta import Derivatives, Integrator


@dataclass(frozen=True, eq=False)
class NonlinearDynamics(PiecewiseDynamics):
    """A subclass gives `derivatives` and `output`. The rest follows from them.

    `usual_size` is the largest state, input or reference that the experiment names or implies.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    usual_size: float = field(default=1.0, kw_only=True)

    @property
    def drives(self) -> tuple[str, ...]:
        """The entries of the u that f gets. Disturbances that have the inputs' names are added to
        those; others follow them."""
        return self.inputs if self.disturbances == self.inputs else self.inputs + self.disturbances

    def acting(self, inputs: Array) -> Array:
        """From [u; w] to `drives`."""
        count = len(self.inputs)
        return inputs[:count] + inputs[count:] if self.disturbances == self.inputs else inputs

    @abstractmethod
    def derivatives(self, state: Array, inputs: Array, times: Array) -> Array:
        """dx/dt (n, runs), for x (n, runs), [u; w] (m + disturbances, runs) and t (runs,)."""

    @property
    def with_kinks(self) -> Derivatives | None:
        """If all their kinks are known: `derivatives`, with a further row for each, which changes
        sign there. That makes integration faster."""
        return None

    @property
    def cyclic(self) -> tuple[int, ...]:
        """The states that neither an output nor any other state depends on, nor they on themselves,
        such as the distance that a car has come. They need not rest at an equilibrium."""
        return ()

    @property
    def hidden_states(self) -> int:
        """How many rows `hold` keeps after the named states. They start at 0."""
        return 0

    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        state, inputs = start[: len(self.states)], start[len(self.states) :]
        integrator = Integrator(self.derivatives, self.with_kinks, self.usual_size)
        return integrator.advance(state, inputs, times, seconds)

    def linearise(self, point: OperatingPoint) -> Matrices:
        """Raises NoDerivative, whose row is one of [dx/dt; y] and its column one of [x; u; w]."""
        count = len(self.states)

        def function(points: Array) -> Array:
            slopes = self.derivatives(points[:count], points[count:], np.zeros(points.shape[1]))
            slopes[list(self.cyclic)] = 0
            return np.vstack([slopes, self.output(points[:count])])

        at = np.concatenate([point.state, point.inputs, np.zeros(len(self.disturbances))])
        matrix = jacobian(function, at)
        A, B, Bw = np.hsplit(matrix[:count], [count, count + len(self.inputs)])
        return Matrices(A, B, Bw, matrix[count:, :count])

    def with_input_states(self) -> "NonlinearDynamics":
        """The same plant with the state [x; u] and the input du/dt, which rate limits need."""
        names = (self.states + self.inputs, self.inputs, self.disturbances)
        return _InputsAsStates(*names, self, usual_size=self.usual_size)


@dataclass(frozen=True, eq=False)
class _InputsAsStates(NonlinearDynamics):
    inner: NonlinearDynamics

    def derivatives(self, state: Array, inputs: Array, times: Array) -> Array:
        return self._ramped(self.inner.derivatives, state, inputs, times)

    @property
    def with_kinks(self) -> Derivatives | None:
        return partial(self._ramped, kinked) if (kinked := self.inner.with_kinks) else None

    def _ramped(self, function: Derivatives, state: Array, inputs: Array, times: Array) -> Array:
        count, width = len(self.inner.states), len(self.inputs)
        rows = function(state[:count], np.concatenate([state[count:], inputs[width:]]), times)
        return np.concatenate([rows[:count], inputs[:width], rows[count:]])

    def output(self, state: Array) -> Array:
        return self.inner.output(state[: len(self.inner.states)])
