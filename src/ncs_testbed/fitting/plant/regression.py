"""One measurement as a linear regression on the responses to its commands.

    y = Σ response(command) + offset + drift + start-up transient + v

Numerators, offset, drift and initial state enter linearly, so for given dead times, lags and limits
they follow from least squares (variable projection).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.noise import NoiseModel
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.fitting.plant.response import HeldCommand, free_responses, limited
from ncs_testbed.recording.signals.samples import Signal

# The plant was at rest under its first commands, at rest under commands of 0, or in any state.
InitialState: TypeAlias = Literal["steady", "from_zero", "free"]
# The model from each command that acts, by the command's index.
Models: TypeAlias = Mapping[int, ProcessModel]


@dataclass(frozen=True, eq=False)
class PlantFit:
    """`rows` (regressors, samples) are each model's responses and transients, then the offset and
    the drift. `disturbance` is v, the free run's error, and `errors` is v after `noise`."""

    models: Models
    initial: InitialState
    noise: NoiseModel
    rows: Array
    whitened: Array
    coefficients: Array
    disturbance: Array
    errors: Array
    cost: float

    @property
    def integrators(self) -> int:
        return max(model.integrators for model in self.models.values())

    def places(self, command: int) -> slice:
        """Of this command's rows. Its numerator's come first."""
        first = 0
        for index, model in self.models.items():
            count = len(model.numerator) + model.order * (self.initial == "free")
            if index == command:
                break
            first += count
        return slice(first, first + count)

    @property
    def is_response(self) -> Array:
        """For each row, whether it answers a command."""
        mask = np.zeros(len(self.rows), bool)
        for index, model in self.models.items():
            mask[self.places(index)][: len(model.numerator)] = True
        return mask

    @cached_property
    def free_run_errors(self) -> Array:
        """The disturbance, with the offset, drift and initial state that suit the free run best."""
        return orthogonal(self.disturbance, self.rows[~self.is_response])

    @property
    def free_run_variance(self) -> float:
        return float(np.mean(self.free_run_errors**2))

    def forced(self, command: int | None = None) -> Array:
        """The response to one command, or to all."""
        part = slice(None) if command is None else self.places(command)
        return np.asarray((self.coefficients * self.is_response)[part] @ self.rows[part])


class Regression:
    """`floor` is the variance of an error too small to matter; it counts as added white noise."""

    def __init__(self, commands: Sequence[Signal], measurement: Signal, floor: float) -> None:
        self.commands, self.measurement, self.floor = commands, measurement, floor
        self.times, self.interval = measurement.times, measurement.interval
        self.values = measurement.values - measurement.values[0]
        self.since = self.times - self.times[0]
        self.span = float(self.since[-1])
        self._trends = (self.since / self.span) ** np.arange(3)[:, None]
        self.held = lru_cache(None)(self._held)
        self._limited = lru_cache(2 * len(commands) + 2)(limited)
        self._rows = lru_cache(2 * len(commands) + 2)(self._compute_rows)

    def _held(self, command: int, initial: InitialState) -> HeldCommand:
        signal = self.commands[command]
        if initial == "from_zero":
            times = np.append(signal.times[0] - self.interval, signal.times)
            signal = replace(signal, times=times, values=np.append(0.0, signal.values))
        return HeldCommand(signal)

    def driving(self, command: int, model: ProcessModel, initial: InitialState) -> HeldCommand:
        """The command after the model's limits."""
        lags = model.lags[:1] if model.limits.servo else ()
        return self._limited(
            self.held(command, initial), ProcessModel(0, lags, limits=model.limits)
        )

    def rows(self, command: int, model: ProcessModel, initial: InitialState) -> Array:
        return self._rows(command, replace(model, numerator=(1.0,) * len(model.numerator)), initial)

    def _compute_rows(self, command: int, model: ProcessModel, initial: InitialState) -> Array:
        rows = self.driving(command, model, initial).responses(model, self.times)
        if initial != "free":
            return rows
        known = max(self.commands[command].times[0] + model.dead_time - self.times[0], 0)
        return np.vstack([rows, free_responses(model, np.maximum(self.since - known, 0))])

    def solve(self, models: Models, initial: InitialState, noise: NoiseModel) -> PlantFit:
        """With the best numerators for these dead times, lags and limits."""
        parts = [self.rows(index, model, initial) for index, model in models.items()]
        trends = self._trends[: 1 + max(model.integrators for model in models.values())]
        rows = np.vstack([*parts, trends, self.values])
        whitened = noise.whiten(rows)
        coefficients = least_squares(whitened[:-1], whitened[-1])
        errors = whitened[-1] - coefficients @ whitened[:-1]
        fitted, first = {}, 0
        for (index, model), part in zip(models.items(), parts, strict=True):
            numerator = coefficients[first : first + len(model.numerator)]
            fitted[index] = replace(model, numerator=tuple(numerator.tolist()))
            first += len(part)
        cost = float(errors @ errors) + errors.size * self.floor * noise.white_gain
        disturbance = self.values - coefficients @ rows[:-1]
        return PlantFit(
            *(fitted, initial, noise, rows[:-1], whitened[:-1]),
            *(coefficients, disturbance, errors, cost),
        )


def least_squares(rows: Array, target: Array) -> Array:
    """The c with target ≈ c @ rows, where rows may vanish or coincide. Targets may be stacked."""
    gram = rows @ rows.T
    sizes = np.sqrt(np.diag(gram))
    sizes = np.where(sizes > 1e-100, sizes, np.inf)
    scaled = gram / np.outer(sizes, sizes) + 1e-12 * np.eye(len(rows))
    return np.asarray(np.linalg.solve(scaled, (target @ rows.T / sizes).T).T / sizes)


def orthogonal(target: Array, rows: Array) -> Array:
    """What the rows cannot explain of the target."""
    return np.asarray(target - least_squares(rows, target) @ rows)
