"""Draw large noise often, and weigh it down by as much.

A cycle's noise is a vector z of standard normals. Some runs get it shifted by s·d, for a unit
direction d and a size s. Over all those shifts together, the factor on a run's weight is

    p / q = 1 / (1 − share + share · mean of exp(s · d·z − s² / 2)).
"""

from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.scenario import ExogenousInputs, Scenario

_BIASED_SHARE = 0.12
_SHIFTS = np.array([-7, -5, -3, 3, 5, 7.0])
_UNUSUAL = 3.0


class BiasedNoise:
    """The rows of z are the process noise, by substep and then by disturbance, and then the noise
    of each output. `directions` (count, rows) are at first those of each channel alone."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._rng = rng
        process, measured = scenario.process_noise > 0, scenario.measurement_noise > 0
        self.process_rows = scenario.substeps * process.size * bool(process.any())
        self._noisy = np.r_[np.resize(process, self.process_rows), measured]
        channel = np.r_[
            np.arange(self.process_rows) % max(process.size, 1), -1 - np.arange(measured.size)
        ]
        self._of_channels = (np.unique(channel[self._noisy])[:, None] == channel) * 1.0
        self.aim_also_at(self._of_channels[:0])

    @property
    def rows(self) -> int:
        return int(self._noisy.size)

    def aim_also_at(self, directions: Array) -> None:
        every = np.vstack([self._of_channels, directions * self._noisy])
        lengths = np.linalg.norm(every, axis=1)
        self._directions = every[lengths > 0] / lengths[lengths > 0, None]

    def draw(self, runs: int) -> tuple[Array, Array, Array]:
        """z (rows, runs), the factor on each run's weight, and whether its noise is unusual."""
        rng, directions, z = self._rng, self._directions, np.zeros((self.rows, runs))
        if not len(directions):
            return z, np.ones(runs), np.zeros(runs, dtype=bool)
        z[self._noisy] = rng.standard_normal((self._noisy.sum(), runs))
        shifted = np.flatnonzero(rng.random(runs) < _BIASED_SHARE)
        chosen = directions[rng.integers(len(directions), size=shifted.size)]
        z[:, shifted] += chosen.T * rng.choice(_SHIFTS, shifted.size)
        along, sizes = directions @ z, _SHIFTS[:, None, None]
        density = np.exp(sizes * along - sizes**2 / 2).mean(axis=(0, 1))
        factor = 1 / (1 - _BIASED_SHARE + _BIASED_SHARE * density)
        return z, factor, np.abs(along).max(axis=0) > _UNUSUAL


@dataclass(frozen=True, eq=False)
class GivenNoise(ExogenousInputs):
    """`queue` (cycles, rows, runs) has z for the cycle `first`, and those it reaches into."""

    queue: Array = field(kw_only=True)
    first: int = field(kw_only=True)

    def normals(self, kind: str, cycle: int, shape: tuple[int, ...]) -> Array:
        z, count = self.queue[cycle - self.first], int(np.prod(shape))
        return np.asarray(
            (z[:count] if kind == "process_noise" else z[-count:]).reshape(*shape, -1)
        )
