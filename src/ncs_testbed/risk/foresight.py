"""How near each run will come to the limits, if nothing more befalls it.

The loop's own step is linearised around a usual run, s⁺ ≈ A s and y ≈ C s. A run's deviation from
the mean then says where its outputs are heading: C Aʰ (s − s̄), for h cycles ahead. This only
chooses which runs to follow, so an error in it costs precision but biases nothing.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory
from ncs_testbed.model.limits import Limits
from ncs_testbed.risk.biased_noise import GivenNoise
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.timing.pipeline import CycleTimes

_FURTHEST, _HORIZONS = 256, 14
_NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Foresight:
    """`ahead` (horizons, bounds, size) is sign · C Aʰ. `noise_directions` (bounds, rows) is, for
    each bound, the noise of one cycle that pushes hardest towards it."""

    ahead: Array
    noise_directions: Array

    def nearness(self, deviations: Array) -> Array:
        """(bounds, runs): the largest excursion towards each bound, for s − s̄ (size, runs)."""
        horizons, bounds, size = self.ahead.shape
        excursions = self.ahead.reshape(-1, size) @ deviations
        return np.asarray(excursions.reshape(horizons, bounds, -1).max(axis=0))


def foresight_at(
    loop: Loop, limits: Limits, state: Array, memory: Memory, times: CycleTimes, noise: GivenNoise
) -> Foresight:
    """Around one run, to which all the arguments are cut."""
    plant, size, rows = loop.setup.plant, loop.size, noise.queue.shape[1]
    named, copies = len(plant.states), np.zeros(1 + size + rows, dtype=int)
    nudges = _NUDGE * (1 + np.abs(state[:, 0]))
    # What else the plant's dynamics keep need not be a number that can be nudged.
    nudged = (np.arange(size) < named) | (np.arange(size) >= len(plant.start))
    states, queue = state[:, copies], 0 * noise.queue[..., copies]
    states[:, 1 : 1 + size] += np.diag(nudges * nudged)
    queue[0, :, 1 + size :] = 1e-3 * np.eye(rows)
    moved = loop.step(
        states,
        {key: part[..., copies] for key, part in memory.items()},
        of_runs(times, copies),
        replace(noise, queue=queue, runs=copies.size),
        noise.first,
    )[0]
    change = np.nan_to_num(moved[:, 1:] - moved[:, :1], posinf=0, neginf=0)
    A, by_noise = change[:, :size] / nudges, change[:, size:]
    outputs = plant.output(states[:named, : 1 + size])[limits.output]
    row = np.nan_to_num(limits.sign[:, None] * (outputs[:, 1:] - outputs[:, :1]) / nudges)

    # While an input is saturated the step may be unstable, and would see only its fastest mode.
    A = A / max(np.abs(np.linalg.eigvals(A)).max(), 1)
    every = [row]
    for _ in range(_FURTHEST):
        every.append(every[-1] @ A)
    sizes = np.linalg.norm(np.array(every) * nudges, axis=(1, 2))
    last = int(np.flatnonzero(sizes >= 0.05 * sizes.max()).max(initial=0))
    horizons = np.unique(np.geomspace(1, last + 1, _HORIZONS).round().astype(int) - 1)
    ahead = np.array(every)[horizons]
    pushes = ahead @ by_noise
    hardest = np.linalg.norm(pushes, axis=2).argmax(axis=0)
    return Foresight(ahead, pushes[hardest, np.arange(hardest.size)])


def of_runs(times: CycleTimes, runs: Array) -> CycleTimes:
    return CycleTimes(*(getattr(times, key.name)[..., runs] for key in fields(times)))
