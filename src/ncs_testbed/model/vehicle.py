"""One vehicle of a string, and the motion that is asked of the first."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.stored import stored
from ncs_testbed.model.plant import Plant, linear_plant
from ncs_testbed.model.scenario import Wave

STATES = ("position", "speed", "acceleration")
POSITION, SPEED, ACCELERATION = range(3)
# A platoon is written in the differences between neighbours: these states for each gap.
GAP_UNITS = {"spacing": "m", "velocity": "m/s", "acceleration": "m/s²"}
# m/s. A speed nearer to zero than this is rounding error.
_STANDING = 1e-9


def vehicle(engine_lag: float, dead_time: float = 0.0) -> Plant:
    """τ·ȧ = −a + u(t − dead_time): a positive command speeds it up. It has no length."""
    A = np.array([[0, 1, 0], [0, 0, 1], [0, 0, -1 / engine_lag]])
    plant = linear_plant(A, np.array([[0], [0], [1 / engine_lag]]))
    return replace(plant, states=STATES, outputs=STATES, inputs=("command",), dead_time=dead_time)


def platoon_units(states: Sequence[str], inputs: Sequence[str]) -> dict[str, str]:
    of_states = {state: GAP_UNITS[state.partition("_")[0]] for state in states}
    return of_states | dict.fromkeys(inputs, "m/s²")


def engine_lag(plant: Plant) -> float:
    return float(-1 / plant.A[ACCELERATION, ACCELERATION])


def stop_reversing(states: Array, positions_before: Array) -> Array:
    """Brakes stop a vehicle, but do not drive it backwards. Put those in `states` (3, ...) whose
    speed has become negative at a standstill, and return which they are."""
    reversing = states[SPEED] < -_STANDING
    if reversing.any():
        standing = [np.maximum(states[POSITION], positions_before), 0 * reversing, 0 * reversing]
        standing[ACCELERATION] = np.maximum(states[ACCELERATION], 0)
        states[:] = np.where(reversing, standing, states)
    return np.asarray(reversing)


@stored("Leader")
@dataclass(frozen=True, eq=False)
class Leader:
    """The wanted speed runs straight from point to point and then stays; a wave of acceleration
    comes on top. `trace` names the file that the points come from, if any."""

    times: Array
    speeds: Array
    wave: Wave | None = None
    trace: str = ""

    def speed(self, times: Array) -> Array:
        speed = np.interp(times, self.times, self.speeds)
        if self.wave:
            rate = 2 * np.pi * self.wave.frequency
            phase = rate * np.maximum(times - self.wave.start, 0)
            speed = speed + self.wave.amplitude[0] * (1 - np.cos(phase)) / rate
        return np.asarray(speed)

    def commands(self, cycles: Array, period: float) -> Array:
        """The mean wanted acceleration in each cycle, so that the speed never drifts."""
        return np.asarray(
            (self.speed((cycles + 1) * period) - self.speed(cycles * period)) / period
        )
