"""Feed a live string's event times to the simulator, and compare."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.simulation.string.chain import RUNAWAY, Tick, ticks

# In m, m/s or m/s². If nothing moves the string, its commands are rounding errors.
_LEAST_SIZE = 0.01


def recorded_ticks(recording: StringRecording) -> Iterator[Tick]:
    """The live run in the form of a simulated one."""
    states = recording.states[..., None]
    speeds = states[:, SPEED]
    # Only a vehicle that is kept from reversing comes to exactly zero.
    held = (speeds == 0) & (np.concatenate([speeds[:1], speeds[:-1]]) > 0)
    commands = np.vstack([0 * speeds[:1, :, 0], recording.commands])[..., None]
    return map(Tick, states, held, commands)


def string_replay_error(recording: StringRecording, cycles: int | None = None) -> float:
    """The largest difference over the largest magnitude: in gap, speed, acceleration or command.

    With `cycles`, only so many are compared.
    """
    if recording.first_cycle:
        return math.nan
    setup = recording.ran
    arrivals = np.nan_to_num(recording.beacon_receive, nan=np.inf)

    def transit(beacon: int) -> Array:
        return np.asarray(arrivals[beacon] - setup.beacon_ticks(np.array(beacon)))

    latencies = np.nan_to_num(recording.latencies, nan=np.inf)
    replayed = ticks(setup, 1, transit if setup.v2v else None, latencies)
    worst, sizes = np.zeros(4), np.full(4, _LEAST_SIZE)
    pairs = zip(recorded_ticks(recording), replayed, strict=True)
    for pair in islice(pairs, cycles):
        live, offline = (
            (np.diff(states[POSITION], axis=0), states[SPEED], states[ACCELERATION], tick.commands)
            for tick in pair
            for states in [tick.states]
        )
        if np.abs(pair[1].states).max() >= RUNAWAY:
            break
        worst = np.fmax(worst, [np.abs(a - b).max() for a, b in zip(live, offline, strict=True)])
        sizes = np.fmax(sizes, [np.abs(part).max() for part in offline])
    return float((worst / sizes).max())
