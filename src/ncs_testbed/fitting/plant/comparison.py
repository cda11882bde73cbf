"""Which of two fits to the same samples is the better model."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.estimate import evidence, parameter_count
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.fitting.plant.regression import PlantFit, Regression

# Two responses are the same if they differ by less than this share, as do their gains and times.
_SAME = 0.004
# In units of twice the log-likelihood: see `_claims`.
_LIMIT_PENALTY, _CREEP_PENALTY, _DRIFT_PENALTY = 15.0, 5.0, 13.0
# Drift seldom goes with the commands so well that a tail leaves only this share of it.
_MUCH_CLOSER, _FREE_RUN_CREDIT = 0.65, 8.0
# Real plants have more fast poles than any model, so a second one need not show much.
_SECOND_POLE_PENALTY = 3.5


def advantage(regression: Regression, fit: PlantFit, over: PlantFit) -> float:
    """Twice the log of the odds for `fit`, by the Bayesian information criterion."""
    more = parameter_count(fit) - parameter_count(over)
    second = _second_poles(fit) - _second_poles(over)
    each = max(float(np.log(regression.times.size)), 6.0)
    penalty = each * (more - second) + _SECOND_POLE_PENALTY * second
    return evidence(regression, fit, over) - penalty - _claims(fit, over)


def is_preferred(regression: Regression, fit: PlantFit, over: PlantFit) -> bool:
    """More parameters must both be worth their cost and change the response."""
    if fit.integrators != over.integrators:
        fewer, more = sorted((fit, over), key=lambda each: each.integrators)
        if winner := _lag_or_integrator(regression, fewer, more):
            return winner is fit
    simpler = parameter_count(fit) < parameter_count(over)
    return advantage(regression, fit, over) > 0 and (simpler or not _same(fit, over))


def _lag_or_integrator(
    regression: Regression, lag: PlantFit, integrator: PlantFit
) -> PlantFit | None:
    """Prediction errors hardly tell a slow lag from an integrator, so unless their evidence is
    strong, the free run and the recording's length decide. None if those do not."""
    if next(iter(integrator.models.values())).mostly_settles:
        return lag
    support = evidence(regression, lag, integrator)
    slowness = next(iter(lag.models.values())).response_time / regression.span
    errors, others = lag.free_run_variance, integrator.free_run_variance
    never_settles = slowness > 1 / 2 and 9 * errors > others
    if never_settles and support < 20:
        return integrator
    settles = slowness < 1 / 3 and errors < 2 * others
    runs_far_better = 4 * errors < others
    return lag if (settles and support > -25) or (runs_far_better and support > -4) else None


def share(fit: PlantFit, command: int) -> float:
    """The size of the response to one command, over that of the response to all."""
    return _movement(fit, fit.forced(command)) / max(_movement(fit, fit.forced()), 1e-300)


def has_tail(model: ProcessModel, other: ProcessModel) -> bool:
    """Whether it adds a mode much slower than the other's response."""
    adds = model.order > other.order and model.integrators == other.integrators
    return adds and model.total_lag - other.total_lag > other.time_span / 2


def _second_poles(fit: PlantFit) -> int:
    """Each counts with its share of the initial state."""
    count = sum(model.order > 1 and not model.integrators for model in fit.models.values())
    return count * (1 + (fit.initial == "free"))


def _claims(fit: PlantFit, over: PlantFit) -> float:
    """What `fit` must show beyond its parameters' worth. A limit or a slow tail is the best of a
    whole search, and either changes what the figures mean."""
    total = 0.0
    for index in fit.models.keys() & over.models.keys():
        model, other = fit.models[index], over.models[index]
        total += _LIMIT_PENALTY * (len(model.limits.present) - len(other.limits.present))
        closer = fit.free_run_variance / max(over.free_run_variance, 1e-300)
        total += _tail_penalty(model, other, closer) - _tail_penalty(
            other, model, 1 / max(closer, 1e-300)
        )
    return total


def _tail_penalty(model: ProcessModel, other: ProcessModel, closer: float) -> float:
    """A slow creep towards the final value is common, and any other slow mode is more often drift.
    `closer` is the variance of the free run's errors with the mode, over that without."""
    if not has_tail(model, other):
        return 0.0
    if model.integrators or model.response_time < other.response_time:
        return _DRIFT_PENALTY
    return _CREEP_PENALTY if closer > _MUCH_CLOSER else -_FREE_RUN_CREDIT


def _movement(fit: PlantFit, response: Array) -> float:
    return float(np.std(np.diff(response, fit.integrators)))


def _same(fit: PlantFit, other: PlantFit) -> bool:
    if fit.integrators != other.integrators or fit.initial != other.initial:
        return False
    for index, model in fit.models.items():
        rival = other.models[index]
        if abs(model.gain - rival.gain) > _SAME * abs(model.gain):
            return False
        if abs(model.response_time - rival.response_time) > 2 * _SAME * model.time_span:
            return False
    return _movement(fit, fit.forced() - other.forced()) < _SAME * _movement(fit, fit.forced())
