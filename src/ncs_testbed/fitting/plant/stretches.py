"""A linear plant's response to recorded commands, in short stretches.

Nobody knows a recorded plant's state, and an unstable one cannot be simulated for long. So each
stretch of the recording starts afresh, and whatever an initial state, a constant disturbance and a
sensor's offset could explain in it is removed, from the measurement and from the response alike.
"""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.excitation import time_scale
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.samples import Signal

FEWEST_STRETCHES = 4
_SHORTEST, _LONGEST = 20, 3000
# An unstable plant may grow by e to this power, within a stretch and over the delays tried.
_GROWTH = 4.0
_MOST_STEPS = 500_000


class Stretches:
    """Values are (stretches, samples). `delays` is each input's delay in the model, and an extra
    one may lie between `earliest` and `latest`. A `free_run` has the fewest stretches."""

    def __init__(
        self,
        plant: Plant,
        output: int,
        commands: Sequence[Signal],
        measurement: Signal,
        delays: Sequence[float],
        free_run: bool = False,
    ) -> None:
        interval, span = measurement.interval, float(np.ptp(measurement.times))
        bearable = _GROWTH / max(np.linalg.eigvals(plant.A).real.max(), 1e-12)
        self.scale = max(time_scale(command, interval) for command in commands)
        self.latest = min(max(3.0, 20 * interval, 2 * max(delays)), span / 4, bearable)
        self.earliest = -min(max(delays) + 2 * interval, bearable)
        length = min(max(8 * self.scale, self.latest), span / 10)
        samples = max(length / interval, 4 * min(len(plant.A), 12))
        if free_run:
            samples = max(samples, min(measurement.times.size / FEWEST_STRETCHES + 1, _LONGEST))
        self.places = _cut(
            measurement.times, max(int(min(samples, bearable / interval)), _SHORTEST)
        )
        self.times = measurement.times[self.places]
        self._since = self.times - self.times[:, :1]
        self._step = max(min(interval / 6, bearable / 200), span / _MOST_STEPS)
        self._free = self._free_motions(plant, output)
        self.measured = self.unexplained(measurement.values[self.places])
        self._forced = [
            self._simulate(plant, output, at, command, delay)
            for at, (command, delay) in enumerate(zip(commands, delays, strict=True))
        ]

    def unexplained(self, values: Array) -> Array:
        """What no initial state, constant disturbance or offset can explain."""
        weights = values[:, None, :] @ self._free
        return np.asarray(values - (self._free @ weights.swapaxes(1, 2))[:, :, 0])

    def response(self, command: int, extra: float) -> Array:
        """To one input, with `extra` seconds of delay."""
        place = (
            self._since + self.latest - np.clip(extra, self.earliest, self.latest)
        ) / self._step
        below = place.astype(int)
        forced, rows = self._forced[command], np.arange(len(place))[:, None]
        before = forced[rows, below]
        return self.unexplained(before + (place - below) * (forced[rows, below + 1] - before))

    def _simulate(self, plant: Plant, output: int, at: int, command: Signal, delay: float) -> Array:
        """On an even grid, from rest, under the command's mean in each step."""
        steps = int((self._since.max() + self.latest - self.earliest) / self._step) + 3
        grid = self.times[:, :1] - self.latest - delay + self._step * np.arange(steps)
        limited = command.values.clip(plant.input_min[at], plant.input_max[at])
        held = HeldCommand(Signal(command.name, command.times, limited))
        # A constant command moves the plant as a constant disturbance does, so it is left out.
        pushes = np.diff(held.integral(grid)) / self._step - held.at(grid[:, :1])
        step = discretise(plant.A, plant.B[:, [at]], self._step)
        state, forced = np.zeros((len(plant.A) + 1, len(grid))), np.zeros(grid.shape)
        for index, push in enumerate(pushes.T, 1):
            state[-1] = push
            state[:-1] = step @ state
            forced[:, index] = plant.C[output] @ state[:-1]
        return forced

    def _free_motions(self, plant: Plant, output: int) -> Array:
        """An orthonormal basis (stretches, samples, motions), padded with zeros."""
        pushes = plant.disturbance_directions()
        step = np.eye(len(plant.A) + pushes.shape[1])
        step[: len(plant.A)] = discretise(plant.A, pushes, self._step)
        rows = [np.append(plant.C[output], np.zeros(pushes.shape[1]))]
        for _ in range(int(self._since.max() / self._step) + 1):
            rows.append(rows[-1] @ step)
        motions = np.column_stack([rows, np.ones(len(rows))])
        motions = motions / np.maximum(np.abs(motions).max(axis=0), 1e-300)
        motions, sizes, _ = np.linalg.svd(motions, full_matrices=False)
        grid = self._step * np.arange(len(rows))
        kept = motions.T[sizes > 1e-7 * sizes[0]]
        sampled = np.stack([np.interp(self._since, grid, motion) for motion in kept], axis=-1)
        basis, sizes, _ = np.linalg.svd(sampled, full_matrices=False)
        return np.asarray(basis * (sizes > 1e-7 * sizes[:, :1])[:, None, :])


def _cut(times: Array, samples: int) -> Array:
    """Indices (stretches, samples). A stretch across a pause of the recording is left out."""
    starts = np.linspace(0, times.size - samples, -(-times.size // samples)).astype(int)
    lengths = times[starts + samples - 1] - times[starts]
    return np.asarray(starts[lengths <= 3 * np.median(lengths), None] + np.arange(samples))


def too_short(measurement: Signal) -> bool:
    return measurement.times.size < FEWEST_STRETCHES * _SHORTEST
