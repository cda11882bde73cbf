"""Any plant, simulated under recorded commands in stretches whose first states are fitted.

This is multiple shooting. All stretches, and all variations that a derivative needs, are runs of
one simulation. Values are (stretches, samples), with one output's samples after another's.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.excitation import hardly_changes, time_scale
from ncs_testbed.fitting.plant.response import HeldCommand
from ncs_testbed.model.dynamics import OperatingPoint
from ncs_testbed.model.flow import Switches
from ncs_testbed.model.jacobian import NoDerivative
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.samples import Signal

MOST_STRETCHES, SHORTEST = 32, 20
# An unstable plant may grow by e to this power within a stretch.
GROWTH = 4.0
_NUDGE = 1e-4


@dataclass(frozen=True, eq=False)
class Run:
    """`starts` is (unknowns, stretches): the state, then any disturbances and the sensor's offset.
    The input `held` keeps the value that it has at the start of each stretch."""

    plant: Plant
    delays: Array
    starts: Array
    held: int | None = None
    offsets: Array | None = None  # (inputs,), added to the commands


class Shooting:
    """`measurements` are by the index of their output. A stretch lasts about `length` seconds,
    unless that takes over `most_steps` or the plant is unstable. If `disturbed`, each also has
    constant disturbances and a sensor's offset."""

    def __init__(
        self,
        plant: Plant,
        commands: Sequence[Signal],
        measurements: Mapping[int, Signal],
        length: float,
        most_steps: int,
        disturbed: bool = False,
    ) -> None:
        self._outputs, self._disturbed = [*measurements], disturbed
        self.commands, signals = commands, [*measurements.values()]
        interval = min(each.interval for each in signals)
        self.scale = command_scale(commands, interval)
        rates = self._rates(plant, signals)
        self.bearable = GROWTH / max(rates.real.max(), 1e-12)
        smooth = min(self.scale / 20, 0.2 / max(np.abs(rates).max(), 1e-12))
        self._step = interval * max(int(smooth / interval), 1)
        shortest = SHORTEST * max(each.interval for each in signals)
        self.places = _cut(
            signals, max(min(length, self.bearable, most_steps * self._step), shortest)
        )
        pairs = [*zip(signals, self.places, strict=True)]
        self.times = np.hstack([signal.times[at] for signal, at in pairs])
        self.measured = np.hstack([signal.values[at] for signal, at in pairs])
        self.output_of = np.repeat(np.arange(len(pairs)), [at.shape[1] for at in self.places])
        self.weights = 1 / np.array([each.values.std() or 1.0 for each in signals])[self.output_of]
        self._begin = self.times.min(axis=1)
        since = self.times - self._begin[:, None]
        # Samples between the steps are interpolated, which takes shorter steps.
        uneven = np.abs((since / self._step + 0.5) % 1 - 0.5).mean() > 0.03
        self._step /= 2 if uneven and since.max() < self._step * most_steps / 2 else 1
        self._below, self._share = np.divmod(since / self._step, 1)
        self._first_outputs = np.array([signal.values[at[:, 0]] for signal, at in pairs])

    @np.errstate(all="ignore")
    def simulate(self, runs: Sequence[Run]) -> Array:
        """(runs, stretches, samples), NaN where one diverges. The runs share one plant."""
        return self._simulate(runs)[0]

    def errors(self, modelled: Array) -> Array:
        """Weighted, and huge where the model diverged."""
        errors = (self.measured - modelled) * self.weights
        return np.asarray(np.nan_to_num(errors, nan=1e6).clip(-1e6, 1e6))

    def with_slopes(self, run: Run, others: Sequence[Run] = ()) -> tuple[Array, Array, Array]:
        """The run's values; their weighted slopes by its starts, (stretches, samples, unknowns);
        and the values of `others`."""
        sizes = np.abs(run.starts).mean(axis=1)
        nudges = _NUDGE * np.maximum(sizes, 1e-2 * sizes.max() or 1.0)
        nudged = [replace(run, starts=run.starts + each[:, None]) for each in np.diag(nudges)]
        values = self.simulate([run, *nudged, *others])
        changes = np.nan_to_num(values[1 : 1 + len(nudges)] - values[0], posinf=0, neginf=0)
        # What is smaller than the integrator's error is no effect.
        changes *= np.abs(changes).max(axis=2, keepdims=True) > 1e-8 * np.abs(self.measured).max()
        slopes = changes * self.weights / nudges[:, None, None]
        return values[0], np.moveaxis(slopes, 0, 2), values[1 + len(nudges) :]

    @np.errstate(all="ignore")
    def started(self, plant: Plant, delays: Array) -> Run:
        """A first guess: the measured outputs, and the rest as the stretch before leaves it."""
        count = len(self._begin)
        state = np.repeat(plant.start[:, None].astype(float), count, axis=1)
        state[: len(plant.states)] = (plant.point.state if plant.point else plant.initial_state)[
            :, None
        ]
        if plant.rate_limits is not None:
            state[-len(delays) :] = self._inputs(Run(plant, delays, state), 1)[0, 0]
        more = ((0, len(plant.disturbances) + 1 if self._disturbed else 0), (0, 0))
        first = Run(plant, delays, np.pad(self._matched(plant, state, self._first_outputs), more))
        values, ends = self._simulate([first])
        state[:, 1:] = np.where(np.isfinite(ends[:, :-1]), ends[:, :-1], state[:, 1:])
        chained = replace(
            first, starts=np.pad(self._matched(plant, state, self._first_outputs), more)
        )
        better = self._costs(self.simulate([chained])[0]) < self._costs(values[0])
        return replace(first, starts=np.where(better, chained.starts, first.starts))

    def with_best_starts(self, run: Run, rounds: int = 6) -> Run:
        """Levenberg-Marquardt in each stretch, with several dampings tried at once."""
        for _ in range(rounds):
            values, slopes, _ = self.with_slopes(run)
            errors, before = self.errors(values), self._costs(values)
            if np.sum(unexplained(slopes, errors) ** 2) > 0.97 * before.sum():
                break
            steps = [best_change(slopes, errors, damping) for damping in (1e-9, 1e-4, 1e-2, 1)]
            tried = [replace(run, starts=run.starts + step) for step in steps]
            costs = np.array([before, *map(self._costs, self.simulate(tried))])
            starts = np.array([each.starts for each in (run, *tried)])
            run = replace(run, starts=starts[costs.argmin(axis=0), :, np.arange(len(before))].T)
            if costs.min(axis=0).sum() > 0.97 * before.sum():
                break
        return run

    def _costs(self, modelled: Array) -> Array:
        return np.asarray(np.sum(self.errors(modelled) ** 2, axis=1))

    def _simulate(self, runs: Sequence[Run]) -> tuple[Array, Array]:
        """The values, and the last states."""
        plant, steps = runs[0].plant, int(self._below.max()) + 1
        dynamics, size = plant.dynamics(self._step), len(plant.start)
        starts = np.hstack([run.starts for run in runs])
        inputs = np.concatenate([self._inputs(run, steps) for run in runs], axis=3)
        state, pushes = starts[:size], starts[size:-1]
        if not self._disturbed:
            pushes = np.zeros((len(plant.disturbances), state.shape[1]))
        begin, seconds = np.tile(self._begin, len(runs)), np.full(state.shape[1], self._step)
        states = [state[: len(plant.states)]]
        columns = slice(size, size + len(self.commands))
        for index, (held, jumps, times) in enumerate(inputs):
            start = np.vstack([state, held, pushes])
            switches = [Switches(columns=columns, times=times[None], jumps=jumps[None])]
            state = dynamics.advance(start, seconds, switches, begin + index * self._step)
            states.append(state[: len(plant.states)])
        outputs = plant.output(np.array(states))[:, self._outputs] + starts[-1] * self._disturbed
        outputs = outputs.reshape(steps + 1, len(self._outputs), len(runs), -1).transpose(
            2, 0, 1, 3
        )
        below, stretch = self._below.astype(int), np.arange(len(self._begin))[:, None]
        before, after = (outputs[:, below + at, self.output_of, stretch] for at in (0, 1))
        return before + self._share * (after - before), state

    def _inputs(self, run: Run, steps: int) -> Array:
        """(steps, 3, inputs, stretches): in each step the first value, a jump, and when it comes.

        That is exact if a command changes once in a step, and otherwise keeps its mean.
        """
        edges, inputs = self._begin + self._step * np.arange(steps + 1)[:, None], []
        for at, command in enumerate(self.commands):
            limited = command.values.clip(run.plant.input_min[at], run.plant.input_max[at])
            limited = limited + (0 if run.offsets is None else run.offsets[at])
            held, times = HeldCommand(replace(command, values=limited)), edges - run.delays[at]
            values, mean = held.at(times), np.diff(held.integral(times), axis=0) / self._step
            jump = np.diff(values, axis=0)
            share = (values[1:] - mean) / np.where(jump, jump, np.nan)
            once = (share > 1e-6) & (share < 1 - 1e-6) & (at != run.held)
            first = values[:1] if at == run.held else np.where(once, values[:-1], mean)
            when = np.where(once, share * self._step, 0)
            inputs.append(np.stack(np.broadcast_arrays(first, jump * once, when), axis=1))
        return np.stack(inputs, axis=2)

    @np.errstate(all="ignore")
    def _matched(self, plant: Plant, state: Array, outputs: Array) -> Array:
        """The states (…, runs) nearest to these that give the measured `outputs`."""
        state, count = state.copy(), len(plant.states)
        for _ in range(3):
            x = state[:count]
            now, nudge = plant.output(x)[self._outputs], 1e-6 * (1 + np.abs(x).max())
            moved = plant.output(x + nudge * np.eye(count)[:, :, None])[:, self._outputs]
            slopes = np.nan_to_num((moved - now) / nudge, posinf=0, neginf=0).T
            gaps = np.nan_to_num(outputs - now, posinf=0, neginf=0).T
            state[:count] += (np.linalg.pinv(slopes, 1e-6) @ gaps[:, :, None])[:, :, 0].T
        return state

    def _rates(self, plant: Plant, signals: Sequence[Signal]) -> Array:
        """The eigenvalues around the usual state of the recording."""
        matrix = plant.A
        if plant.nonlinear:
            outputs = np.array([[np.median(each.values)] for each in signals])
            guess = plant.point.state if plant.point else plant.initial_state
            state = self._matched(plant, guess[:, None].astype(float), outputs)[:, 0]
            inputs = np.array([each.values.mean() for each in self.commands])
            with suppress(NoDerivative, InputError):
                matrix = plant.nonlinear.linearise(OperatingPoint(state, inputs, outputs)).A
        return (
            np.linalg.eigvals(matrix) if np.isfinite(matrix).all() else np.array([-10 / self.scale])
        )


def command_scale(commands: Sequence[Signal], interval: float) -> float:
    """The time in which the slowest command changes."""
    scales = (time_scale(each, interval) for each in commands if not hardly_changes(each))
    return max(scales, default=SHORTEST * interval)


def unexplained(slopes: Array, values: Array) -> Array:
    """What no change of the starts explains of `values` (…, stretches, samples)."""
    basis, sizes, _, _ = _decomposed(slopes)
    basis = basis * (sizes > 1e-5)[:, None, :]
    return np.asarray(values - (basis @ (basis.swapaxes(1, 2) @ values[..., None]))[..., 0])


def best_change(slopes: Array, errors: Array, damping: float) -> Array:
    """Of the starts (unknowns, stretches), by damped least squares."""
    basis, sizes, directions, lengths = _decomposed(slopes)
    along = np.einsum("snq,sn->sq", basis, errors) * sizes / (sizes**2 + damping)
    return np.asarray((np.einsum("sqk,sq->sk", directions, along) / lengths).T)


def _decomposed(slopes: Array) -> tuple[Array, Array, Array, Array]:
    lengths = np.linalg.norm(slopes, axis=1)
    lengths = np.where(lengths > 0, lengths, np.inf)
    basis, sizes, directions = np.linalg.svd(slopes / lengths[:, None], full_matrices=False)
    return basis, sizes, directions, lengths


def _cut(signals: Sequence[Signal], length: float) -> list[Array]:
    """Each signal's indices (stretches, samples). A stretch across a gap is left out."""
    first, last = max(each.times[0] for each in signals), min(each.times[-1] for each in signals)
    count = max(int(np.ceil((last - first) / length - 0.01)), 1)
    length = (last - first) / count
    begins = first + length * np.linspace(0, count - 1, min(count, MOST_STRETCHES)).round()
    places, whole = [], np.ones(begins.size, bool)
    for each in signals:
        starts, ends = np.searchsorted(each.times, [begins, begins + length])
        samples = max(int(np.median(ends - starts)), 1)
        places.append(np.minimum(starts, each.times.size - samples)[:, None] + np.arange(samples))
        whole &= (
            np.abs(each.times[places[-1][:, [0, -1]]] - begins[:, None]).max(axis=1) < 2 * length
        )
    return [each[whole] if whole.any() else each for each in places]
