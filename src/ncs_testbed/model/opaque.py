"""Plants whose equations cannot be read, only called: Python functions and FMUs."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.user_code import CodeLeftOut, find_code
from ncs_testbed.model.dynamics import Matrices, OperatingPoint
from ncs_testbed.model.nonlinear import NonlinearDynamics
from ncs_testbed.model.runge_kutta import Integrator
from ncs_testbed.model.user_function import probes_around

_PROBED_INSTANTS = 200


@dataclass(frozen=True, eq=False)
class OpaqueDynamics(NonlinearDynamics):
    """Searches try points where the code may well fail, and get NaN there. A failure is an error
    only where a run cannot go on without that point.
    """

    unread: tuple[int, ...] = field(default=(), kw_only=True)

    @property
    @abstractmethod
    def code(self) -> tuple[str, ...]:
        """The references of what it runs."""

    @abstractmethod
    def slopes(self, state: Array, inputs: Array, times: Array) -> tuple[Array, InputError | None]:
        """As `derivatives`, with the first failure."""

    @property
    def caveat(self) -> str:
        """A sentence on what makes its results less exact than those of other plants."""
        return ""

    @property
    def called_once_a_run(self) -> bool:
        return True

    @property
    def cyclic(self) -> tuple[int, ...]:
        return self.unread

    def derivatives(self, state: Array, inputs: Array, times: Array) -> Array:
        try:
            return self.slopes(state, inputs, times)[0]
        except CodeLeftOut:
            return np.full(state.shape, np.nan)

    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        failures: list[InputError] = []

        def derivatives(state: Array, inputs: Array, times: Array) -> Array:
            slopes, failure = self.slopes(state, inputs, times)
            failures[:] = [failure] if failure else failures
            return slopes

        state, inputs = np.vsplit(start, [len(self.states)])
        try:
            moved = Integrator(derivatives, None, self.usual_size).advance(
                state, inputs, times, seconds
            )
        except InputError as error:
            raise (failures[0] if failures else error) from None
        if failures and (np.isnan(moved[0]) & np.isfinite(start).all(axis=0)).any():
            raise failures[0]
        return moved

    def linearise(self, point: OperatingPoint) -> Matrices:
        for reference in self.code:
            if not find_code(reference):
                raise CodeLeftOut.of(reference)
        return super().linearise(point)

    def with_input_states(self) -> NonlinearDynamics:
        names = (self.states + self.inputs, self.inputs, self.disturbances)
        return _Ramped(*names, self, usual_size=self.usual_size)

    def load(self, state: Array) -> None:
        """Call it once, so that a live run's first cycle does not wait for the import."""
        inputs = np.zeros((len(self.inputs) + len(self.disturbances), 1))
        self.derivatives(state[:, None], inputs, np.zeros(1))

    def probes(self, state: Array) -> tuple[Array, Array, Array]:
        """States around this one, with [u; w] and times. The first has u = 0 and t = 0."""
        inputs = probes_around(np.zeros(len(self.inputs) + len(self.disturbances)), seed=1)
        return probes_around(state, seed=0), inputs, np.abs(probes_around(np.zeros(1), seed=2)[0])

    def with_unread_states(self, start: Array) -> "OpaqueDynamics":
        """With its cyclic states, as found by moving each state in turn, near `start` and far."""
        state, inputs, times = self.probes(start)

        def rows(state: Array) -> Array:
            return np.vstack([self.derivatives(state, inputs, times), self.output(state)])

        usual, readers = rows(state), {}
        for at, other in enumerate(probes_around(start, seed=3)[:, ::-1]):
            moved = rows(np.where(np.arange(len(state))[:, None] == at, other, state))
            same = (moved == usual) | (np.isnan(moved) & np.isnan(usual))
            readers[at] = set(np.flatnonzero(~same.all(axis=1)).tolist())
        unread: set[int] = set()
        while more := {at for at, rows in readers.items() if rows <= unread} - unread:
            unread |= more
        return replace(self, unread=tuple(sorted(unread)))

    def time_dependence(self, point: OperatingPoint, duration: float) -> tuple[bool, bool]:
        """Whether, near `point` and within `duration`, time moves dx/dt at all; and whether it
        changes the response to deviations. Raises the code's failure at `point`."""
        at = np.concatenate([point.state, point.inputs, np.zeros(len(self.disturbances))])
        rng = np.random.default_rng(0)
        near = at + 1e-3 * np.maximum(np.abs(at), 1) * rng.standard_normal(at.size)
        times = np.append(
            0, duration * (np.arange(_PROBED_INSTANTS) + rng.random(_PROBED_INSTANTS))
        )
        times /= _PROBED_INSTANTS

        def over_time(at: Array) -> tuple[Array, InputError | None]:
            state, inputs = np.vsplit(np.tile(at[:, None], times.size), [len(self.states)])
            slopes, failure = self.slopes(state, inputs, times)
            return np.delete(slopes, self.cyclic, axis=0), failure

        slopes, failure = over_time(at)
        if failure:
            raise failure
        response = over_time(near)[0] - slopes
        rounding = 1e-12 * np.abs(slopes).max() + 1e-9 * np.abs(response[:, :1])
        pushed, changed = (~(np.abs(each - each[:, :1]) <= rounding) for each in (slopes, response))
        return bool(pushed.any()), bool(changed.any())


@dataclass(frozen=True, eq=False)
class _Ramped(OpaqueDynamics):
    """`inner` with the state [x; u] and the input du/dt."""

    inner: OpaqueDynamics

    @property
    def code(self) -> tuple[str, ...]:
        return self.inner.code

    def slopes(self, state: Array, inputs: Array, times: Array) -> tuple[Array, InputError | None]:
        count, width = len(self.inner.states), len(self.inputs)
        acting = np.concatenate([state[count:], inputs[width:]])
        slopes, failure = self.inner.slopes(state[:count], acting, times)
        return np.concatenate([slopes, inputs[:width]]), failure

    def output(self, state: Array) -> Array:
        return self.inner.output(state[: len(self.inner.states)])
