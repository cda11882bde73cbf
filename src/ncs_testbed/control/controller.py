"""The controller as a pure step, shared by the live node, the simulator and the stability test.

Every array has the runs along its last axis. `state` holds what depends on the measurements, and
`memory` whatever depends on timing alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, Protocol, TypeAlias, cast

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.control.plans import Reports, Schedule
from ncs_testbed.files.stored import stored
from ncs_testbed.model.dynamics import OperatingPoint
from ncs_testbed.model.plant import Plant

Memory: TypeAlias = dict[str, Array]
# From the outputs of one cycle after another to their commands.
Law: TypeAlias = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Observation:
    """What has reached the controller at one step. Times count from this cycle's nominal start.

    Row 0 of the first three fields is this cycle's measurement, row i that of i cycles ago.
    """

    values: Array  # (window, outputs, runs)
    arrived: Array  # (window, outputs, runs): came since the last step
    sample: Array  # (window, outputs, runs)
    sent: Array  # (history, runs): when earlier commands left, oldest first; inf if not yet
    start: Array  # (runs,) now
    elapsed: Array  # (runs,) since the previous cycle's nominal start
    reference: Array  # (outputs, 1)
    reports: Reports | None = None


class PrimaryController(Protocol):
    """Turns the plant's outputs into commands, and knows nothing of the network.

    It may also have `describe(plant, model, period)`, which gives a `Description`.
    """

    @property
    def initial(self) -> Array: ...

    @property
    def outputs(self) -> int:
        """How many outputs the plant has."""
        ...

    @property
    def reads(self) -> tuple[int, ...]:
        """The outputs that its commands depend on."""
        ...

    def step(
        self, state: Array, error: Array, /, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the commands and the next state, for `error` = r − y of shape (outputs, runs)."""
        ...


class Compensator(Protocol):
    """Turns delayed measurements into the outputs that the primary controller acts on."""

    @property
    def kind(self) -> str: ...

    @property
    def initial(self) -> Array: ...

    @property
    def window(self) -> int: ...

    @property
    def history(self) -> int: ...

    def start(self, runs: int) -> Memory: ...

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        """Return the estimate, and the state and memory that have taken in the measurements."""
        ...

    def commit(self, state: Array, commands: Array) -> Array:
        """Return the state for the next cycle."""
        ...


class Planning(Protocol):
    """A compensator that has a `schedule` does this in place of `estimate` and `commit`."""

    def plan(
        self, state: Array, memory: Memory, seen: Observation, law: Law
    ) -> tuple[Array, Array, Memory]:
        """Return the plan (horizon, inputs, runs), the next state and the next memory."""
        ...


@stored("LastValue")
@linear_step
@dataclass(frozen=True, eq=False)
class LastValue:
    """No compensation: the newest measurement of each output that came in time.

    It holds the outputs in `measured`, by default all, and gives 0 for the others.
    """

    initial: Array
    measured: tuple[int, ...] | None = None
    kind: ClassVar[str] = "none"
    window: ClassVar[int] = 1
    history: ClassVar[int] = 0

    def start(self, runs: int) -> Memory:
        return {}

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        rows = slice(None) if self.measured is None else list(self.measured)
        outputs = np.zeros(seen.values[0].shape)
        outputs[rows] = latest = np.where(seen.arrived[0, rows], seen.values[0, rows], state)
        return outputs, latest, memory

    def commit(self, state: Array, commands: Array) -> Array:
        return state


def last_value(model: Plant, measured: Sequence[int]) -> LastValue:
    start = model.output(model.initial_state)[list(measured)]
    return LastValue(start, None if len(start) == len(model.C) else tuple(measured))


@stored("Controller")
@dataclass(frozen=True, eq=False)
class Controller:
    """A compensator that was designed on a linearisation works on deviations from its `origin`."""

    primary: PrimaryController
    compensator: Compensator
    origin: OperatingPoint | None = field(default=None, kw_only=True)

    @property
    def initial(self) -> Array:
        return np.concatenate([self.primary.initial, self.compensator.initial])

    @property
    def schedule(self) -> Schedule | None:
        """None unless commands carry a plan."""
        return getattr(self.compensator, "schedule", None)

    @property
    def covariances(self) -> tuple[str, ...]:
        """The entries of memory that the compensator lists as its `covariances` (n, n, runs).

        Unlike instants, these forget their start only gradually, and grow while nothing arrives.
        """
        return getattr(self.compensator, "covariances", ())

    def step(
        self, state: Array, memory: Memory, seen: Observation, limits: bool = True
    ) -> tuple[Array, Array, Memory]:
        """Return the commands (inputs, runs), the next state and the next memory."""
        count, seen = self.primary.initial.size, self._from_origin(seen)
        estimate, inner, memory = self.compensator.estimate(state[count:], memory, seen)
        commands, following = self._law(state[:count], estimate, seen.reference, limits)
        inner = self.compensator.commit(inner, commands)
        return self._absolute(commands), np.concatenate([following, inner]), memory

    def plan(
        self, state: Array, memory: Memory, seen: Observation, limits: bool = True
    ) -> tuple[Array, Array, Memory]:
        """As `step`, with the planned commands too: (horizon, inputs, runs)."""
        if not self.schedule:
            commands, state, memory = self.step(state, memory, seen, limits)
            return commands[None], state, memory
        count, seen = self.primary.initial.size, self._from_origin(seen)
        states = [state[:count]]

        def law(outputs: Array) -> Array:
            commands, following = self._law(states[-1], outputs, seen.reference, limits)
            states.append(following)
            return commands

        planner = cast(Planning, self.compensator)
        plan, inner, memory = planner.plan(state[count:], memory, seen, law)
        # The primary controller moves on by one cycle; the rest was looking ahead.
        return self._absolute(plan), np.concatenate([states[1], inner]), memory

    def _law(
        self, state: Array, outputs: Array, reference: Array, limits: bool
    ) -> tuple[Array, Array]:
        """The primary controller's step, from and to the compensator's signals."""
        if not self.origin:
            return self.primary.step(state, reference - outputs, limits, reference)
        error = reference - self.origin.outputs[:, None] - outputs
        commands, state = self.primary.step(state, error, limits, reference)
        return commands - self.origin.inputs[:, None], state

    def _absolute(self, commands: Array) -> Array:
        return commands + self.origin.inputs[:, None] if self.origin else commands

    def _from_origin(self, seen: Observation) -> Observation:
        if not self.origin:
            return seen
        if reports := seen.reports:
            reports = replace(reports, values=reports.values - self.origin.inputs[:, None])
        return replace(seen, values=seen.values - self.origin.outputs[:, None], reports=reports)
