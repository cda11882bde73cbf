"""What the forms without a file share: a first-order lag, and a model robot's recent path."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict.command_log import CommandLog

# Metres or radians.
RESOLUTION = 0.005
State = TypeVar("State")


@dataclass(frozen=True)
class FirstOrder:
    """y = u / (lag·s + 1), or the integral of that."""

    lag: float
    integrating: bool
    growth_rate: float = 0.0

    def responses(self, step: float, count: int) -> tuple[Array, Array]:
        times = np.arange(count) * step
        decay = np.exp(-times / max(self.lag, 1e-9))
        response = times - self.lag * (1 - decay) if self.integrating else 1 - decay
        return response[:, None, None], decay[:, None, None]


class ModelPath(Generic[State]):
    """The state of a model with no dead time at each command, so any other time is one step away.

    `moved` takes a state, an input and seconds, and returns the state after them.
    """

    def __init__(
        self, log: CommandLog, start: State, moved: Callable[[State, Array, float], State]
    ) -> None:
        self._log, self._moved = log, moved
        self._times, self._states, self._inputs = [log.times[0]], [start], [log.inputs[0]]

    def extend(self) -> None:
        log, times = self._log, self._times
        for index in range(bisect.bisect_right(log.times, times[-1]), len(log.times)):
            seconds = log.times[index] - times[-1]
            self._states.append(self._moved(self._states[-1], self._inputs[-1], seconds))
            self._inputs.append(log.inputs[index])
            times.append(log.times[index])
        if times[half := len(times) // 2] < log.times[0]:
            del times[:half], self._states[:half], self._inputs[:half]

    def at(self, time: float) -> State:
        """Before its first entry the model is in a steady state, so it may be moved backwards."""
        index = max(bisect.bisect_right(self._times, time) - 1, 0)
        return self._moved(self._states[index], self._inputs[index], time - self._times[index])
