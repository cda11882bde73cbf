"""What the outside world does to the loop: references, disturbances and noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.timing.stages import SAME_INSTANT


@dataclass(frozen=True, eq=False)
class Steps:
    """A signal that is zero at first and takes `values[i]` from `times[i]` on."""

    times: Array  # (steps,), in order
    values: Array  # (steps, channels)

    def at(self, time: float | Array) -> Array:
        return np.asarray(self._levels[self.times.searchsorted(time + SAME_INSTANT, side="right")])

    @property
    def first(self) -> Array:
        """The first value that it is given, or else zeros."""
        return self.at(self.times[0] if self.times.size else 0.0)

    @cached_property
    def _levels(self) -> Array:
        return np.vstack([np.zeros(self.values.shape[1]), self.values])


@dataclass(frozen=True, eq=False)
class Wave:
    """A disturbance of amplitude · sin(2π · frequency · (t − start)), from `start` on."""

    amplitude: Array  # (disturbances,)
    frequency: float
    start: float

    def at(self, times: Array) -> Array:
        phase = 2 * np.pi * self.frequency * np.maximum(times - self.start, 0)
        return np.outer(np.sin(phase), self.amplitude)


@dataclass(frozen=True, eq=False)
class Scenario:
    """Noise and waves are held over `substeps` equal parts of a period, which keeps runs exact."""

    reference: Steps
    disturbance: Steps
    process_noise: Array  # (disturbances,) intensity of white noise
    measurement_noise: Array  # (outputs,) standard deviation
    substeps: int = 8
    wave: Wave | None = None
    # For a scripted run, by the kind of noise: the standard normals (cycles, ...) that it drew.
    script: Mapping[str, Array] | None = None

    @cached_property
    def references(self) -> Array:
        """(count, outputs): each one that is ever in force, once, in order of time."""
        levels = self.reference.at(np.append(0.0, self.reference.times)) + 0.0
        return np.asarray(levels[np.sort(np.unique(levels, axis=0, return_index=True)[1])])

    @property
    def noisy(self) -> bool:
        return bool(self.process_noise.any() or self.measurement_noise.any())


def quiet_scenario(outputs: int, disturbances: int) -> Scenario:
    """No reference, disturbance or noise."""
    return Scenario(
        Steps(np.zeros(0), np.zeros((0, outputs))),
        Steps(np.zeros(0), np.zeros((0, disturbances))),
        np.zeros(disturbances),
        np.zeros(outputs),
    )


@dataclass(frozen=True, eq=False)
class ExogenousInputs:
    """A scenario with its noise drawn for some runs. Any cycle can be asked for at any time."""

    scenario: Scenario
    period: float
    seed: int
    runs: int = 1
    batch: int = 0

    def reference(self, cycle: int) -> Array:
        """(outputs, 1)"""
        return self.scenario.reference.at(cycle * self.period)[:, None]

    def measurement_noise(self, cycle: int) -> Array:
        """(outputs, runs), or (outputs, 1) of zeros."""
        spread = self.scenario.measurement_noise[:, None]
        if not spread.any():
            return spread
        return spread * self.normals("measurement_noise", cycle, (spread.size,))

    def normals(self, kind: str, cycle: int, shape: tuple[int, ...]) -> Array:
        """(*shape, runs) standard normals. A script's noise ends where the script does."""
        if (script := self.scenario.script) is not None:
            drawn = script[kind][cycle] if cycle < len(script[kind]) else np.zeros(shape)
            return drawn.reshape(*shape, 1).repeat(self.runs, axis=-1)
        return random_stream(self.seed, kind, self.batch, cycle).standard_normal(
            (*shape, self.runs)
        )

    def disturbance(self, cycle: int, cycles: int = 1) -> tuple[Array, Array]:
        """The pieces of w over some cycles: their times from the first cycle's start, of which
        the first is 0, and their values (pieces, disturbances, runs or 1)."""
        parts = [self._pieces(cycle + ahead) for ahead in range(cycles)]
        if cycles == 1:
            return parts[0]
        times = [part[0] + ahead * self.period for ahead, part in enumerate(parts)]
        return np.concatenate(times), np.concatenate([part[1] for part in parts])

    def _pieces(self, cycle: int) -> tuple[Array, Array]:
        scenario, begin = self.scenario, cycle * self.period
        smooth = scenario.wave is not None or scenario.process_noise.any()
        substeps = scenario.substeps if smooth else 1
        width = self.period / substeps
        steps = scenario.disturbance.times - begin
        steps = steps[(steps > SAME_INSTANT) & (steps < self.period - SAME_INSTANT)]
        times = np.sort(np.concatenate([np.arange(substeps) * width, steps]))
        substep = np.minimum((times + SAME_INSTANT) // width, substeps - 1).astype(int)
        values = scenario.disturbance.at(begin + times)
        if scenario.wave:
            values = values + scenario.wave.at(begin + (substep + 0.5) * width)
        if not scenario.process_noise.any():
            return times, values[:, :, None]
        noise = self.normals("process_noise", cycle, (substeps, values.shape[1]))
        spread = np.sqrt(scenario.process_noise / width)[:, None]
        return times, values[:, :, None] + spread * noise[substep]
