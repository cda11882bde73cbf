"""What a fit's errors still have to do with the commands."""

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


@dataclass(frozen=True)
class Misfit:
    """`share` of the response's variance is in the errors and still goes with the command. The
    gain is between `gains` times the model's, depending on the command's size."""

    share: float = 0.0
    gains: tuple[float, float] = (1.0, 1.0)


def misfit(regression: Regression, fit: PlantFit, command: int, levelling: NoiseModel) -> Misfit:
    """Tests the errors against the command at other delays and lags, and against powers of it."""
    tests, model = Neighbours(regression, fit, command), fit.models[command]
    driving = regression.driving(command, model, fit.initial)
    held = regression.held(command, fit.initial)
    sampled = model.limits.static(held.at(regression.times))
    size = _standardised(sampled, model.limits.static(held.values))
    response = fit.forced(command)
    curved = [tests.response(size**2), tests.response(size**3)]
    if not model.integrators:
        reached = _standardised(response, response)
        curved += [reached**2, reached**3]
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
    score, coefficients = tests.score(np.array(rows))
    share = 0.0
    if score > chdtri(len(rows), _FALSE_ALARM):
        level = levelling.whiten(np.vstack([tests.regressors, rows, fit.disturbance, fit.forced()]))
        known = len(tests.regressors)
        new = orthogonal(level[known:-1], level[:known])
        # The free run alone would also count what feedback and slow noise put there.
        by_errors = coefficients @ new[:-1]
        by_free_run = least_squares(new[:-1], new[-1]) @ new[:-1]
        share = float(min(4 * by_errors.var(), by_free_run.var()) / max(level[-1].var(), 1e-300))
    gains = [1.0]
    for pair, values in ((curved[:2], sampled), (curved[2:], response)):
        if pair:
            powers = np.array(pair) * values.std()
            gains += _local_gains(tests, powers, _standardised(values, values))
    return Misfit(share, (min(gains), max(gains)))


def _local_gains(tests: Neighbours, powers: Array, sizes: Array) -> list[float]:
    """With x in standard deviations, the curve x + a·x² or x + a·x³, whichever fits better, less
    its straight line: its slope at the middle, and from there to either end."""
    scores = [tests.score(row[None]) for row in powers]
    at = int(np.argmax([score for score, _ in scores]))
    (score, (factor,)), power = scores[at], at + 2
    if score < chdtri(1, 10 * _FALSE_ALARM) or np.unique(sizes).size < 3:
        return []
    straight = np.polyfit(sizes, sizes**power, 1)[0]
    ends = np.array([0, *np.quantile(sizes, [0.05, 0.95])])
    return [
        float(each) for each in np.clip(1 + factor * (ends ** (power - 1) - straight), 0.5, 1.5)
    ]


def _standardised(sample: Array, values: Array) -> Array:
    return np.asarray((values - sample.mean()) / (sample.std() or 1.0))


def has_feedback(regression: Regression, fit: PlantFit) -> bool:
    """Whether a command moves after an error that could not be foreseen, as a controller's does."""
    errors = fit.errors
    for index in fit.models:
        values = regression.held(index, fit.initial).at(regression.times)
        for samples in (1, 3, 10):
            change = values[samples + 1 :] - values[: -samples - 1]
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
