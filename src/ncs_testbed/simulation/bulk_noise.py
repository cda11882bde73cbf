"""The noise of long simulations, drawn for many cycles at once."""

from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.model.scenario import ExogenousInputs, Scenario

# About so many normals make a block, which then stays in the cache.
_BLOCK = 400_000
_MOST_CYCLES = 256


def noise_rows(scenario: Scenario) -> dict[str, int]:
    """How many normals a run draws in a cycle, for each kind of noise."""
    process, measurement = scenario.process_noise, scenario.measurement_noise
    return {
        "process_noise": scenario.substeps * process.size * bool(process.any()),
        "measurement_noise": measurement.size * bool(measurement.any()),
    }


@dataclass(frozen=True, eq=False)
class BulkInputs(ExogenousInputs):
    """A single run keeps the noise of the live run. It plays no script."""

    _latest: dict[int, Array] = field(default_factory=dict, init=False)

    @property
    def block_cycles(self) -> int:
        rows = max(sum(noise_rows(self.scenario).values()), 8)
        return min(max(_BLOCK // (rows * self.runs), 1), _MOST_CYCLES)

    def block(self, number: int) -> Array:
        """(`block_cycles`, rows, runs) standard normals, with the rows of `noise_rows` in order."""
        rows, length = noise_rows(self.scenario), self.block_cycles
        block = np.empty((length, sum(rows.values()), self.runs))
        if self.runs > 1:
            _fill(block.reshape(-1), random_stream(self.seed, "noise", self.batch, number))
        elif block.size:
            draw = super().normals
            for cycle, normals in enumerate(block, number * length):
                normals[:] = np.vstack([draw(kind, cycle, (rows[kind],)) for kind in rows])
        return block

    def normals(self, kind: str, cycle: int, shape: tuple[int, ...]) -> Array:
        if self.runs == 1:
            return super().normals(kind, cycle, shape)
        number, place = divmod(cycle, self.block_cycles)
        if number not in self._latest:
            # A sample can be taken a few cycles late, so the block before may be needed again.
            for older in [each for each in self._latest if each != number - 1]:
                del self._latest[older]
            self._latest[number] = self.block(number)
        first = noise_rows(self.scenario)["process_noise"]
        rows = slice(first) if kind == "process_noise" else slice(first, None)
        return self._latest[number][place, rows].reshape(*shape, self.runs)


def _fill(normals: Array, rng: np.random.Generator) -> None:
    """Box–Muller in single precision, which vector instructions make much faster than
    `standard_normal`. The tails end at 6.76, and a true normal passes that once in 7·10¹⁰."""
    pairs, step = (normals.size + 1) // 2, np.float32(2.0**-32)
    bits = np.asarray(rng.bit_generator.random_raw(pairs)).view(np.uint32)
    radius, angle = bits[:pairs].astype(np.float32), bits[pairs:].view(np.int32).astype(np.float32)
    radius += np.float32(0.5)
    radius *= step
    np.log(radius, out=radius)
    radius *= np.float32(-2)
    np.sqrt(radius, out=radius)
    angle *= np.float32(2 * np.pi) * step
    rest = normals.size - pairs
    normals[:pairs] = radius * np.cos(angle)
    normals[pairs:] = (radius * np.sin(angle))[:rest]
