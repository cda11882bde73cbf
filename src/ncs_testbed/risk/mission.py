"""Which cycles of a mission are simulated, and which are like those before them."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.timing.sampler import chains

# The mean square of what a change leaves behind must fall by this factor before it is measured.
_SETTLED = 1e-4
_SHORTEST_SETTLING, _SHORTEST_WINDOW = 60, 300


@dataclass(frozen=True)
class Stretch:
    """The cycles `first` … `end` − 1 are simulated. Nothing changes in the `skipped` ones after
    them, so runs fail there at the rate of the last `window` cycles."""

    first: int
    end: int
    window: int = 0
    skipped: int = 0


def stretches_of(setup: Setup, rho: float | None, beat: int = 1) -> list[Stretch]:
    """`rho` is the loop's growth, if that is shown to be below 1. `beat` is the number of cycles
    after which a measured timing repeats or forgets."""
    whole = [Stretch(0, setup.cycles)]
    if rho is None or setup.scenario.wave or _depends_on_time(setup):
        return whole
    slowest = max(
        [rho, *(_memory_of(chain.transitions) for chain in chains(setup.timing).values())]
    )
    if slowest >= 1:
        return whole
    in_flight = (setup.timing.latest_event + setup.plant.dead_time) / setup.period
    settling = math.ceil(math.log(_SETTLED) / math.log(max(slowest, 1e-3)) + 2 * in_flight)
    # Rare levels fill up more slowly than the usual ones.
    settling = 2 * settling + _SHORTEST_SETTLING + beat
    window = beat * math.ceil(max(settling, _SHORTEST_WINDOW, 3 * beat) / beat)

    changes = np.r_[setup.scenario.reference.times, setup.scenario.disturbance.times] / setup.period
    edges = sorted({0, setup.cycles, *np.floor(changes).astype(int).clip(0, setup.cycles).tolist()})
    stretches = []
    for first, end in pairwise(edges):
        skipped = end - first - settling - window
        stretches.append(
            Stretch(first, end - skipped, window, skipped)
            if skipped > window
            else Stretch(first, end)
        )
    return stretches


def _memory_of(transitions: Array) -> float:
    """The factor by which a chain forgets its state in a cycle. A strict order counts as none."""
    sizes = np.abs(np.linalg.eigvals(transitions))
    return float(sizes[sizes < 1 - 1e-12].max(initial=0))


def _depends_on_time(setup: Setup) -> bool:
    plant = setup.plant
    if plant.nonlinear is None:
        return False
    times = np.linspace(0, setup.cycles * setup.period, 200)
    state = np.repeat(plant.start[:, None], times.size, axis=1)
    inputs = np.zeros((len(plant.inputs) + len(plant.disturbances), times.size))
    slopes = plant.nonlinear.derivatives(state[: len(plant.states)], inputs, times)
    return bool(np.ptp(slopes, axis=1).any())
