"""What a fit's errors still have to do with the commands."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.candidates import Neighbours
from ncs_testbed.fitting.plant.estimate import dispersion
from ncs_testbed.fitting.plant.noise import NoiseModel
from ncs_testbed.fitting.plant.process_model import Lag, ProcessModel
from ncs_testbed.fitting.plant.regression import PlantFit, Regression, least_squares, orthogonal

# The chance that a test finds a relation where there is none.
_FALSE_ALARM = 1e-3
_SLIGHT_CURVE = 0.12
# Departures from a straight line: lopsided, bent at the ends, and bent in the middle.
_CURVES: tuple[Callable[[Array], Array], ...] = (
    np.square,
    lambda x: x**3,
    lambda x: np.tanh(1.5 * x),
)


@dataclass(frozen=True)
class Misfit:
    """`share` of the response's variance is in the errors and still goes with the command. The
    gain is between `gains` times the model's, depending on the command's size."""

    share: float = 0.0
    gains: tuple[float, float] = (1.0, 1.0)


def misfit(regression: Regression, fit: PlantFit, command: int, levelling: NoiseModel) -> Misfit:
    """Tests the errors against the command at other delays and lags, and against powers of it."""
    tests, model = Neighbours(regression, fit, command, levelling), fit.models[command]
    driving = regression.driving(command, model, fit.initial)
    held = regression.held(command, fit.initial)
    sampled = model.limits.static(held.at(regression.times))
    size = _standardised(sampled, model.limits.static(held.values))
    response = fit.forced(command)
    curved = [tests.response(curve(size)) for curve in _CURVES]
    if not model.integrators:
        reached = _standardised(response, response)
        curved += [curve(reached) for curve in _CURVES]
    rows = [*curved]
    time = max(model.total_lag, regression.interval)
    for delay, lag in ((0, 0.3), (1, 0.1), (1, 0.4), (1, 3), (1.5, 0.5), (2.5, 0.5), (4, 1)):
        late = model.dead_time * min(delay, 1) + max(delay - 1, 0) * model.time_span
        probe = ProcessModel(late, (Lag(lag * time),), model.integrators)
        rows.append(driving.responses(probe, regression.times)[0])
    if not model.integrators:
        # A lag that depends on the direction, the level or the size of a step.
        speed = driving.responses(ProcessModel(model.dead_time, (Lag(time),)), regression.times)[0]
        speed = driving.at(regression.times - model.dead_time) - driving.values[0] - speed
        rows += [np.abs(speed), speed * reached, speed * np.abs(speed)]
        # Backlash and dry friction leave it behind, on the side that it came from.
        rows.append(np.sign(speed))
    level = levelling.whiten(np.vstack([tests.regressors, rows, fit.disturbance, fit.forced()]))
    known, share = len(tests.regressors), 0.0
    new = orthogonal(level[known:-1], level[:known])
    score, coefficients = tests.score(np.array(rows))
    if score > chdtri(len(rows), _FALSE_ALARM):
        # The free run alone would also count what feedback and slow noise put there.
        by_free_run = least_squares(new[:-1], new[-1]) @ new[:-1]
        share = min(4 * (coefficients @ new[:-1]).var(), by_free_run.var())
    if not has_feedback(regression, fit):
        share = max(share, _explained_when_held_out(new[:-1], new[-1]))
    share = float(share / max(level[-1].var(), 1e-300))
    gains = [1.0]
    for part, values in ((curved[: len(_CURVES)], sampled), (curved[len(_CURVES) :], response)):
        if part:
            scaled = np.array(part) * values.std()
            gains += _local_gains(tests, scaled, _standardised(values, values))
    return Misfit(share, (min(gains), max(gains)))


def _explained_when_held_out(rows: Array, errors: Array) -> float:
    """The variance that the rows explain of each sixth of the errors, fitted to the others; 0 if
    that is little. This finds a smooth misfit, which the noise model has taken for noise."""
    sixths, left = np.arange(errors.size) * 6 // errors.size, 0.0
    for sixth in range(6):
        held_out = sixths == sixth
        coefficients = least_squares(rows[:, ~held_out], errors[~held_out])
        left += np.sum((errors[held_out] - coefficients @ rows[:, held_out]) ** 2) / errors.size
    return float(errors.var() - left) if left < 0.7 * errors.var() else 0.0


def _local_gains(tests: Neighbours, rows: Array, sizes: Array) -> list[float]:
    """With x in standard deviations, x + a·curve(x) for the curve that fits best, less its straight
    line: its slope from the middle to sizes that occur. The a is one standard error larger."""
    scores = [tests.score(row[None]) for row in rows]
    at = int(np.argmax([score for score, _ in scores]))
    (score, (factor,)), curve = scores[at], _CURVES[at]
    if score < chdtri(1, 0.02) or np.unique(sizes).size < 3:
        return []
    straight = np.polyfit(sizes, curve(sizes), 1)[0]
    ends = np.quantile(sizes, [0.05, 0.35, 0.5, 0.65, 0.95], method="nearest") + 1e-9
    slopes = 1 + factor * (1 + 1 / np.sqrt(score)) * (curve(ends) / ends - straight)
    # Where few commands lie in the middle, the slope there is the curve's and not the plant's. So
    # beyond a little, only as much counts as is sure.
    most = max(_SLIGHT_CURVE, np.abs(slopes - 1).max() * (1 - 3 / np.sqrt(score)))
    return [float(each) for each in slopes.clip(1 - most, 1 + most)]


def _standardised(sample: Array, values: Array) -> Array:
    return np.asarray((values - sample.mean()) / (sample.std() or 1.0))


def has_feedback(regression: Regression, fit: PlantFit) -> bool:
    """Whether a command moves after an error that could not be foreseen, as a controller's does."""
    errors = fit.errors
    for index in fit.models:
        values = regression.held(index, fit.initial).at(regression.times)
        for samples in (1, 3, 10):
            change = values[samples + 1 :] - values[: -samples - 1]
            # Steps of the reference would drown the controller's small answers.
            change = change.clip(*np.quantile(change, [0.15, 0.85]))
            change, earlier = change - change.mean(), errors[1 : errors.size - samples]
            variance = (change @ change) * earlier.var() * dispersion(regression, change, earlier)
            if (change @ earlier) ** 2 > 16 * variance:
                return True
    return False


@dataclass(frozen=True)
class Collinearity:
    """The other commands explain `shared` of how one moves the measurement. So its part of the
    movement is uncertain by `doubt`, as a share of the whole."""

    shared: float
    doubt: float


def collinearity(regression: Regression, fit: PlantFit, command: int, main: int) -> Collinearity:
    """The other commands count both as they act, and as if they acted like this one. A command
    with no model is taken to act as the `main` one does."""
    model = fit.models.get(command, fit.models[main])
    rows = [
        np.array(model.numerator)
        @ regression.held(index, fit.initial).responses(model, regression.times)
        for index in sorted({command, *fit.models}, key=lambda index: index != command)
    ]
    rows += [fit.forced(index) for index in fit.models if index != command]
    whole, response, *others = orthogonal(
        fit.noise.whiten(np.array([fit.forced(), *rows])), fit.whitened[~fit.is_response]
    )
    alone = orthogonal(response, np.array(others)) if others else response
    distinct = max(float(alone @ alone / max(response @ response, 1e-300)), 1e-12)
    error = np.sqrt(fit.cost / fit.errors.size / distinct / max(whole @ whole, 1e-300))
    return Collinearity(1 - distinct, float(2 * error))
