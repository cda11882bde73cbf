"""Fit the dead times, lags and limits of a given structure, and compare two fits.

The prediction-error method makes Σe² least, where e is the free run's error after the noise model.
In closed loop a disturbance comes back in the commands, which biases a fit that takes it as white;
e is the part that no controller foresaw. With a fixed, white noise model it is an output-error fit.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.noise import WEIGHT_PENALTY, fit_noise
from ncs_testbed.fitting.plant.process_model import Lag, ProcessModel
from ncs_testbed.fitting.plant.regression import Models, PlantFit, Regression, orthogonal

NUDGE = 1e-5
_DAMPINGS, _SAFE_DAMPING = (0.002, 100.0), 0.9
# A step that raises twice the log-likelihood by less than this ends the search.
_CONVERGED = 0.1


class Coordinates:
    """The nonlinear parameters of some of a fit's models as one vector, which starts at 0.

    A step of 1 is a large one in each: a factor of e, or for a dead time about the shortest lag.
    """

    def __init__(
        self, regression: Regression, fit: PlantFit, commands: Collection[int] | None = None
    ) -> None:
        self._regression, self._models = regression, fit.models
        self._time_unit, self._size_unit = {}, {}
        self.owners: list[int] = []
        bounds: list[tuple[float, float]] = []
        for index in fit.models if commands is None else commands:
            model = fit.models[index]
            shortest = 1 / max(map(abs, model.poles))
            self._time_unit[index] = max(shortest, regression.interval, model.dead_time / 4)
            self._size_unit[index] = np.ptp(regression.held(index, "steady").values) / 8
            added = self._bounds(index, model)
            bounds += added
            self.owners += [index] * len(added)
        self.low, self.high = np.array(bounds).T

    def _bounds(self, index: int, model: ProcessModel) -> list[tuple[float, float]]:
        unit, span = self._time_unit[index], self._regression.span
        bounds = [(-model.dead_time / unit, (span / 2 - model.dead_time) / unit)]
        for lag in model.lags:
            shortest = self._regression.interval / 30
            bounds.append((np.log(shortest / lag.time), np.log(3 * span / lag.time)))
            if lag.damping:
                bounds.append(tuple(np.log(np.divide(_DAMPINGS, lag.damping))))
        return bounds + [(-10.0, 10.0)] * len(_smooth_limits(model))

    def models(self, vector: Array) -> Models:
        models, steps = dict(self._models), iter(vector.tolist())
        for index, unit in self._time_unit.items():
            model = models[index]
            dead_time = max(model.dead_time + next(steps) * unit, 0.0)
            lags = tuple(self._moved(lag, steps, index) for lag in model.lags)
            limits = model.limits
            for name, value in _smooth_limits(model).items():
                step = next(steps)
                shifted = value + step * float(self._size_unit[index])
                moved = shifted if name in ("low", "high") else _scaled(value, step)
                limits = replace(limits, **{name: moved})  # type: ignore[arg-type]
            models[index] = replace(model, dead_time=dead_time, lags=lags, limits=limits)
        return models

    def _moved(self, lag: Lag, steps: Iterator[float], command: int) -> Lag:
        time = _scaled(lag.time, next(steps))
        if lag.damping is None:
            return Lag(time)
        damping = _scaled(lag.damping, next(steps))
        period = np.pi * time / damping
        # An oscillation this fast would fit aliases, and a coupling this slow any misfit at all.
        too_fast = period < 2 * self._regression.interval
        too_slow = command != next(iter(self._models)) and period > self._regression.span / 20
        return Lag(time, max(damping, _SAFE_DAMPING) if too_fast or too_slow else damping)

    def sensitivities(self, fit: PlantFit, vector: Array) -> Array:
        """(parameters, samples): how the free run moves with each, at fixed numerators."""
        slopes = []
        for nudge, index in zip(NUDGE * np.eye(vector.size), self.owners, strict=True):
            part = fit.places(index)
            moved = self._regression.rows(index, self.models(vector + nudge)[index], fit.initial)
            slopes.append(fit.coefficients[part] @ (moved - fit.rows[part]) / NUDGE)
        return np.array(slopes)


def _scaled(value: float, step: float) -> float:
    return value * float(np.exp(step))


def _smooth_limits(model: ProcessModel) -> dict[str, float]:
    """A cutoff changes the response only in jumps, so no slope leads to it."""
    fixed = "dead_band" if model.limits.cutoff else None
    return {name: value for name, value in model.limits.present.items() if name != fixed}


def minimise(
    regression: Regression,
    fit: PlantFit,
    commands: Collection[int] | None = None,
    steps: int = 20,
    adapt_noise: bool = True,
) -> PlantFit:
    """Levenberg–Marquardt from `fit`, over the models of these `commands` or of all.

    With `adapt_noise`, the noise model is fitted anew whenever the plant's has moved. SciPy's
    solvers cannot change their residual on the way, and take several times as long at this size.
    """
    space = Coordinates(regression, fit, commands)
    vector, damping, count = np.zeros(space.low.size), 1e-4, fit.errors.size
    unadapted = np.inf
    for _ in range(steps):
        slopes = orthogonal(fit.noise.whiten(space.sensitivities(fit, vector)), fit.whitened)
        gradient = slopes @ fit.errors
        stuck = np.where(gradient < 0, vector <= space.low, vector >= space.high)
        gram, gradient = slopes @ slopes.T * np.outer(~stuck, ~stuck), gradient * ~stuck
        before = fit.cost
        for _ in range(7):
            ridge = damping * (np.diag(gram) * 1e-2 + fit.cost) + 1e-300
            step = np.linalg.solve(gram + np.diag(ridge), gradient)
            if count * (step @ gradient) < _CONVERGED * fit.cost / 2:
                break
            moved = np.clip(vector + step / max(np.abs(step).max(), 1), space.low, space.high)
            trial = regression.solve(space.models(moved), fit.initial, fit.noise)
            if trial.cost < fit.cost:
                fit, vector, damping = trial, moved, damping / 8
                break
            damping = max(damping * 10, 1e-4)
        unadapted += count * np.log(before / fit.cost)
        settled = count * np.log(before / fit.cost) < _CONVERGED
        if adapt_noise and unadapted > (1 if settled else 10):
            fit, unadapted = with_fitted_noise(regression, fit), 0.0
        elif settled:
            break
    return fit


def with_fitted_noise(regression: Regression, fit: PlantFit) -> PlantFit:
    return regression.solve(fit.models, fit.initial, fit_noise(fit.disturbance, regression.floor))


def parameter_count(fit: PlantFit) -> int:
    """Of the plant, with the offset and the initial state."""
    nonlinear = (1 + model.order + len(model.limits.present) for model in fit.models.values())
    return len(fit.rows) + sum(nonlinear)


def evidence(regression: Regression, fit: PlantFit, against: PlantFit) -> float:
    """Twice the log of the likelihood ratio, in favour of `fit`.

    It counts for less where the errors are largest, or correlated, just where the two fits differ.
    """
    errors = min(fit, against, key=lambda each: each.cost).errors
    ratio = errors.size * np.log(against.cost / fit.cost)
    ratio -= WEIGHT_PENALTY * (len(fit.noise.terms) - len(against.noise.terms))
    return float(ratio / dispersion(regression, fit.errors - against.errors, errors))


def dispersion(regression: Regression, direction: Array, errors: Array) -> float:
    """The variance of direction·errors over what white errors of one size would give; 1 or more."""
    products = direction * errors
    runs = [
        np.add.reduceat(products - products.mean(), np.arange(0, products.size, length))
        for length in (1, 4, products.size // 24 + 1)
    ]
    usual = (direction @ direction) * (errors @ errors / errors.size + regression.floor)
    return max(float(max(sums @ sums for sums in runs) / max(usual, 1e-300)), 1.0)
