"""How a plant moves. The simulator, the live plant and replay reach it through `Dynamics` alone.

Every array has the runs along its last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.stored import stored
from ncs_testbed.model.flow import Switches

# Seconds from the start of cycle 0: one for all runs, or one for each.
Instant: TypeAlias = float | Array


@stored("OperatingPoint")
@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """A plant's state x (n,), with the inputs u (m,) that hold it there and its outputs y (p,)."""

    state: Array
    inputs: Array
    outputs: Array


class Matrices(NamedTuple):
    """dx/dt = A x + B u + Bw w and y = C x."""

    A: Array
    B: Array
    Bw: Array
    C: Array


class Dynamics(ABC):
    @abstractmethod
    def advance(
        self, start: Array, seconds: Array, switches: Sequence[Switches] = (), time: Instant = 0.0
    ) -> Array:
        """The state (n, runs) after `seconds` (runs,), from `start` = [x; u; w] at `time`.

        u and w are held, but for the jumps in `switches`. The arguments are left as they are.
        """

    @abstractmethod
    def output(self, state: Array) -> Array:
        """y (p, runs), for x (n, runs)."""

    @abstractmethod
    def linearise(self, point: OperatingPoint) -> Matrices:
        """The motion of small deviations from `point`."""

    def measure(
        self,
        outputs: list[int],
        start: Array,
        seconds: Array,
        switches: Sequence[Switches] = (),
        time: Instant = 0.0,
    ) -> Array:
        """Some rows of y, at the state that `advance` gives."""
        return self.output(self.advance(start, seconds, switches, time))[outputs]

    @property
    def terms(self) -> int:
        """About how many numbers `advance` handles for each entry of `start`."""
        return 1


class LinearDynamics(Dynamics):
    """Exact, for many runs, each over its own time of at most `span` seconds."""

    def __init__(self, matrices: Matrices, span: float) -> None:
        # SciPy is slow to import, and most nodes never move a plant.
        from ncs_testbed.model.discrete import flow_of

        self._matrices = matrices
        self._flow = flow_of(matrices.A, np.hstack([matrices.B, matrices.Bw]), span)
        self._output_flow = replace(self._flow, series=matrices.C @ self._flow.series)

    def advance(
        self, start: Array, seconds: Array, switches: Sequence[Switches] = (), time: Instant = 0.0
    ) -> Array:
        return self._flow.state(slice(None), seconds, start, switches)

    def output(self, state: Array) -> Array:
        return np.asarray(self._matrices.C @ state)

    def linearise(self, point: OperatingPoint) -> Matrices:
        return self._matrices

    def measure(
        self,
        outputs: list[int],
        start: Array,
        seconds: Array,
        switches: Sequence[Switches] = (),
        time: Instant = 0.0,
    ) -> Array:
        return self._output_flow.state(outputs, seconds, start, switches)

    @property
    def terms(self) -> int:
        return len(self._flow.series)


class PiecewiseDynamics(Dynamics):
    """Dynamics that go from one jump of the inputs to the next."""

    @abstractmethod
    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        """As `advance`, with no jumps, from `times` (runs,). Some of `seconds` may be 0."""

    def advance(
        self, start: Array, seconds: Array, switches: Sequence[Switches] = (), time: Instant = 0.0
    ) -> Array:
        point, now = start.copy(), np.zeros(start.shape[1])
        # Sensors often sample at the very start, where no jump has acted yet.
        switches = switches if seconds.any() else ()
        while True:
            until = np.maximum(seconds, now)
            for group in switches:
                times = group.times
                jumped = np.where(times <= now, group.jumps, 0).sum(axis=0)
                point[group.columns] = start[group.columns] + jumped
                coming = np.where(times > now, times, np.inf).min(axis=(0, 1), initial=np.inf)
                until = np.minimum(until, coming)
            state = self.hold(point, until - now, time + now)
            if not (until < seconds).any():
                return state
            point[: len(state)], now = state, until
