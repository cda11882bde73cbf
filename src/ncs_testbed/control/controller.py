"""The controller as a pure step, shared by the live node, the simulator and the stability test.

Every array has the runs along its last axis. A step is linear in `state` and the measurements;
`memory` holds whatever depends on timing alone.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.state_feedback import Primary

Memory: TypeAlias = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Observation:
    """What has reached the controller at one step. Times count from this cycle's nominal start.

    Row 0 of the first three fields is this cycle's measurement, row i that of i cycles ago.
    """

    values: Array  # (window, states, runs)
    arrived: Array  # (window, states, runs): came since the last step
    sample: Array  # (window, states, runs)
    sent: Array  # (history, runs): when earlier commands left, oldest first; inf if not yet
    start: Array  # (runs,) now
    elapsed: Array  # (runs,) since the previous cycle's nominal start
    reference: Array  # (states, 1)


class Compensator(Protocol):
    """Turns delayed measurements into the state that the primary controller acts on."""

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


@dataclass(frozen=True, eq=False)
class LastValue:
    """No compensation: the newest measurement of each state that came in time."""

    initial: Array
    kind: ClassVar[str] = "none"
    window: ClassVar[int] = 1
    history: ClassVar[int] = 0

    def start(self, runs: int) -> Memory:
        return {}

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        latest = np.where(seen.arrived[0], seen.values[0], state)
        return latest, latest, memory

    def commit(self, state: Array, commands: Array) -> Array:
        return state


@dataclass(frozen=True, eq=False)
class Controller:
    primary: Primary
    compensator: Compensator

    @property
    def initial(self) -> Array:
        return np.concatenate([np.zeros(len(self.primary.integrated)), self.compensator.initial])

    def step(
        self, state: Array, memory: Memory, seen: Observation, limits: bool = True
    ) -> tuple[Array, Array, Memory]:
        """Return the commands (inputs, runs), the next state and the next memory."""
        count = len(self.primary.integrated)
        estimate, inner, memory = self.compensator.estimate(state[count:], memory, seen)
        commands, integrals = self.primary.step(state[:count], seen.reference - estimate, limits)
        inner = self.compensator.commit(inner, commands)
        return commands, np.concatenate([integrals, inner]), memory
