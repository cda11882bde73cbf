"""Fit some numbers of a given plant to a recording, by the errors of its free run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant import excitation
from ncs_testbed.fitting.plant.noise import fit_noise
from ncs_testbed.fitting.plant.shooting import (
    Run,
    Shooting,
    best_change,
    command_scale,
    unexplained,
)
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.samples import Signal

# From the values to the plant, and the time from each command's receipt to it. Raises InputError.
PlantOf: TypeAlias = Callable[[Array], tuple[Plant, Array]]

_MOST_ROUNDS, _NUDGE, _BLOCKS = 25, 1e-3, 12
# The steps in a stretch: short ones find the way from a poor start, and long ones judge.
_SHORT, _LONG = 50, 300
# No interval reaches less far than this share of its value, for the simulation's own error.
_LEAST_REACH = 0.003


@dataclass(frozen=True, eq=False)
class FreeRun:
    """`fit` is the share of the measurement's variance that `modelled` explains, and `misfit` the
    share of it that is left in the errors and goes with the commands."""

    measurement: Signal
    modelled: Array
    fit: float
    misfit: float


@dataclass(frozen=True, eq=False)
class GreyBoxFit:
    """`intervals` (values, 2) are at 95%, and infinite where the recording says nothing.
    `extra_delay` is one that the plant clearly lacks. A free run lasts `stretch` seconds."""

    values: Array
    intervals: Array
    correlation: Array
    runs: tuple[FreeRun, ...]
    extra_delay: float | None
    stretch: float
    converged: bool


def fit_grey_box(
    plant_of: PlantOf,
    start: Array,
    lowest: Array,
    commands: Sequence[Signal],
    measurements: Mapping[int, Signal],
) -> GreyBoxFit:
    """`measurements` are by the index of their output. No value goes below `lowest`."""
    interval = min(each.interval for each in measurements.values())
    sizes = np.where(start, np.abs(start), np.where(lowest == 0, interval, 1.0))

    def searched(values: Array, length: float, steps: int) -> _Search:
        shooting = Shooting(plant_of(values)[0], commands, measurements, length, steps)
        return _Search(shooting, plant_of, values, sizes, lowest)

    def fitted_from(values: Array) -> GreyBoxFit:
        search = searched(values, np.inf, _LONG)
        return _concluded(search, [*measurements.values()], interval, search.descend())

    rough = searched(start, 4 * command_scale(commands, interval), _SHORT)
    rough.scan_delay(interval)
    start = rough.values
    rough.descend()
    fits = [fitted_from(rough.values)]
    # Short stretches say little of a slow plant, and may lead away from a good start.
    if any(run.misfit or run.fit < 0.9 for run in fits[0].runs):
        with suppress(InputError):
            fits.append(fitted_from(start))
    return min(fits, key=lambda fit: np.prod([1 - run.fit for run in fit.runs]))


class _Search:
    """Gauss-Newton on the values, with the stretches' starts projected out."""

    def __init__(
        self, shooting: Shooting, plant_of: PlantOf, values: Array, sizes: Array, lowest: Array
    ) -> None:
        self.shooting, self._plant_of, self.values = shooting, plant_of, values
        self._sizes, self._lowest = sizes, lowest
        self.run = shooting.with_best_starts(shooting.started(*plant_of(values)), 3)

    def scan_delay(self, interval: float) -> None:
        """A dead time has many local minima, so the value that sets it is tried far and wide."""
        for at, nudge in enumerate(np.diag(_NUDGE * self._sizes)):
            nudged = self._at(self.values + nudge, self.run.starts)
            slope = (nudged.delays - self.run.delays).max() / nudge[at] if nudged else 0
            if slope <= 0:
                continue
            reach = max(2 * self.shooting.scale, 20 * interval)
            shifts = np.geomspace(interval / 2, min(reach, self.shooting.bearable), 16)
            shifts = np.concatenate([[0], shifts, -shifts[shifts < self.run.delays.min()]])
            others = [replace(self.run, delays=self.run.delays + each) for each in shifts]
            _, slopes, tried = self.shooting.with_slopes(
                self.run, [*others, replace(self.run, held=0)]
            )
            errors = unexplained(slopes, self.shooting.errors(tried))
            # The gain may still be far off, so each response is scaled to fit.
            responses = errors[-1] - errors[:-1]
            shared = np.sum(responses * errors[-1], axis=(1, 2))
            best = np.argmax(shared / np.sqrt(np.sum(responses**2, axis=(1, 2)) + 1e-300))
            values = self.values + shifts[best] / slope * (nudge > 0)
            if run := self._at(values, self.run.starts):
                self.values, self.run = values, run
            return

    def linearised(self, others: Sequence[Run] = ()) -> tuple[Array, Array, Array, Array]:
        """The run's values, their weighted slopes by the starts and by the values, and the values
        of `others`."""
        modelled, by_start, varied = self.shooting.with_slopes(self.run, others)
        rows = np.zeros((len(self.values), *modelled.shape))
        sizes = np.maximum(np.abs(self.values), self._sizes / 10)
        for at, nudge in enumerate(np.diag(_NUDGE * sizes)):
            for sign in (1, -1):
                if run := self._at(self.values + sign * nudge, self.run.starts):
                    change = self.shooting.errors(modelled) - self._errors(run)
                    if np.abs(change).max() > 1e-7:
                        rows[at] = change / (sign * nudge[at])
                    break
        return modelled, by_start, rows, varied

    def descend(self) -> bool:
        """Whether it came to rest."""
        shooting, damping = self.shooting, 1e-6
        for _ in range(_MOST_ROUNDS):
            modelled, by_start, rows, _ = self.linearised()
            self._weigh(modelled, by_start, rows)
            errors = shooting.errors(modelled)
            cost, left = np.sum(errors**2), unexplained(by_start, errors).ravel()
            free = unexplained(by_start, rows).reshape(len(rows), -1)
            # A value at its bound stays there while the errors push against it.
            free[(self.values <= self._lowest) & (free @ left < 0)] = 0
            # The weighted errors have a variance of 1, so this is a part of a standard error.
            if cost - np.sum((left - _solved(free, left, 1e-9)[0] @ free) ** 2) < 1 + 1e-4 * cost:
                return True
            while damping < 1e3:
                change = _solved(free, left, damping)[0]
                change /= max(
                    np.max(np.abs(change) / np.maximum(np.abs(self.values), self._sizes)) / 0.7, 1
                )
                values = np.maximum(self.values + change, self._lowest)
                rest = errors - np.tensordot(values - self.values, rows, 1)
                run = self._at(values, self.run.starts + best_change(by_start, rest, damping / 100))
                if run and (new_cost := np.sum(self._errors(run) ** 2)) < cost:
                    self.values, self.run, damping = values, run, max(damping / 30, 1e-9)
                    break
                damping = max(30 * damping, 1e-3)
            else:
                return True
            if new_cost > 0.999 * cost:
                return True
        return False

    def _weigh(self, modelled: Array, by_start: Array, rows: Array) -> None:
        """Each output counts by its own errors. The slopes are changed in place."""
        errors, output_of = self.shooting.errors(modelled), self.shooting.output_of
        spreads = [np.sqrt(np.mean(errors[:, output_of == at] ** 2)) for at in np.unique(output_of)]
        highest = 1e5 / np.maximum(np.abs(self.shooting.measured).max(axis=0), 1e-300)
        factors = 1 / np.clip(spreads, 1e-3, 1e3)[output_of]
        factors = np.minimum(factors, highest.min() * 1e3 / self.shooting.weights)
        self.shooting.weights = self.shooting.weights * factors
        by_start *= factors[:, None]
        rows *= factors

    def _errors(self, run: Run) -> Array:
        return self.shooting.errors(self.shooting.simulate([run])[0])

    def _at(self, values: Array, starts: Array) -> Run | None:
        try:
            return Run(*self._plant_of(values), starts)
        except InputError:
            return None


def _solved(rows: Array, errors: Array, damping: float = 1e-12) -> tuple[Array, Array]:
    """The least-squares weights of the rows, and the inverse of their Gram matrix."""
    lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-100)
    gram = (rows / lengths[:, None]) @ (rows / lengths[:, None]).T
    inverse = np.linalg.inv(gram + damping * np.eye(len(rows))) / lengths / lengths[:, None]
    return inverse @ (rows @ errors), inverse


def _estimate(by_start: Array, rows: Array, errors: Array) -> tuple[Array, Array, Array]:
    """The change of the values that fits best, how far its 95% interval reaches, and the
    correlations. Sums over blocks allow for errors that are not independent."""
    free = unexplained(by_start, rows).reshape(len(rows), -1)
    # Rounding leaves a trace of a value that the starts make up for.
    free[np.linalg.norm(free, axis=1) < 1e-4 * np.linalg.norm(rows, axis=(1, 2))] = 0
    left = unexplained(by_start, errors).ravel()
    change, inverse = _solved(free, left)
    left = left - change @ free
    edges = np.linspace(0, left.size, _BLOCKS, endpoint=False).astype(int)
    influence = inverse @ np.add.reduceat(free * left, edges, axis=1)
    by_blocks = np.sum(influence**2, axis=1) * _BLOCKS / max(_BLOCKS - len(rows), 2)
    reach = stdtrit(_BLOCKS - 1, 0.975) * np.sqrt(
        np.maximum(by_blocks, np.diag(inverse) * left.var())
    )
    spreads = np.sqrt(np.diag(inverse))
    # Finite differences cannot tell two rows apart that are this much alike.
    unknown = ~free.any(axis=1) | (spreads * np.linalg.norm(free, axis=1) > 500)
    return change, np.where(unknown, np.inf, reach), inverse / spreads / spreads[:, None]


def _concluded(
    search: _Search, signals: Sequence[Signal], interval: float, converged: bool
) -> GreyBoxFit:
    """The intervals cover four fits: by the free run; by prediction errors, which feedback biases
    less; with a constant push on each input in each stretch; and with any delay that is lacking."""
    shooting, run = search.shooting, search.run
    shifts = [interval / 2, -interval / 2, *(shooting.scale * np.array([-0.3, 0.1, 0.3, 1]))]
    others = [replace(run, delays=run.delays + min(each, shooting.bearable)) for each in shifts]
    pushes = _NUDGE * np.diag([each.values.std() for each in shooting.commands])
    others += [replace(run, offsets=each) for each in pushes]
    modelled, by_start, rows, varied = search.linearised(others)
    errors = shooting.errors(modelled)
    if (np.abs(errors) >= 1e6).any():
        raise InputError(
            "the equations diverge under the recorded commands; start from other values"
        )
    changes, by_push = np.split(errors - shooting.errors(varied), [len(shifts)])
    whitened = _whitener(shooting, errors)
    by_white_start = whitened(by_start.swapaxes(1, 2)).swapaxes(1, 2)
    fits = [
        _estimate(by_start, rows, errors),
        _estimate(by_white_start, whitened(rows), whitened(errors)),
    ]
    delayed = np.concatenate([rows, [(changes[0] - changes[1]) / interval]])
    change, reach, correlation = _estimate(by_start, delayed, errors)
    extra_delay = float(change[-1])
    lacks_delay = abs(extra_delay) - reach[-1] > 0.3 * interval
    fits += [(change[:-1], reach[:-1], correlation)] if lacks_delay else []
    change, reach, _ = _estimate(np.dstack([by_start, *by_push]), rows, errors)
    # A value that acts just as such a push does, as an ambient temperature, is left to the others.
    known = reach < 10 * fits[0][1]
    fits.append((np.where(known, change, 0), np.where(known, reach, 0), correlation))
    least = _LEAST_REACH * np.abs(search.values)
    low = np.min([-least, *(step - far for step, far, _ in fits)], axis=0)
    high = np.max([least, *(step + far for step, far, _ in fits)], axis=0)
    return GreyBoxFit(
        search.values,
        search.values[:, None] + np.column_stack([low, high]),
        fits[0][2],
        tuple(_free_runs(shooting, signals, modelled, unexplained(by_start, changes))),
        extra_delay if lacks_delay else None,
        float(np.ptp(shooting.times, axis=1).max()),
        converged,
    )


def _whitener(shooting: Shooting, errors: Array) -> Callable[[Array], Array]:
    """Filters (…, samples) by a model of each output's errors."""
    parts = [shooting.output_of == at for at in np.unique(shooting.output_of)]
    floors = [0.01 * errors[:, part].var() + 1e-12 for part in parts]
    noises = [
        fit_noise(errors[:, p].ravel(), floor) for p, floor in zip(parts, floors, strict=True)
    ]

    def whitened(values: Array) -> Array:
        pieces = [
            noise.whiten(values[..., part]) for noise, part in zip(noises, parts, strict=True)
        ]
        return np.concatenate(pieces, axis=-1)

    return whitened


def _free_runs(
    shooting: Shooting, signals: Sequence[Signal], modelled: Array, changes: Array
) -> Iterator[FreeRun]:
    """`changes` are those of the run under other delays, which stand for other shapes."""
    for at, signal in enumerate(signals):
        part = shooting.output_of == at
        measured, run = shooting.measured[:, part].ravel(), modelled[:, part].ravel()
        errors, centred = measured - run, run - run.mean()
        shapes = [*changes[:, :, part].reshape(len(changes), -1), centred, centred**2, centred**3]
        rows, left = np.array([*shapes, np.ones(run.size)]), errors.copy()
        half = np.arange(run.size) * 6 // run.size % 2 == 0
        for fitted in (half, ~half):
            weights = _solved(rows[:, fitted], errors[fitted], 1e-4)[0]
            left[~fitted] -= weights @ rows[:, ~fitted]
        removed = np.mean(errors**2) - np.mean(left**2)
        misfit = removed / measured.var() if removed > 0.25 * np.mean(errors**2) else 0.0
        used, first = np.unique(shooting.places[at], return_index=True)
        fit = 1 - np.mean(errors**2) / measured.var()
        yield FreeRun(excitation.part(signal, used), run[first], float(fit), float(misfit))
