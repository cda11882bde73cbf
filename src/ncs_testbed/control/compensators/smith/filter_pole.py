"""The sweep over the filter's pole α, and the rule behind `alpha: auto`."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ncs_testbed.control.closed_loop import closed_loop_matrices, peak_disturbance_gain
from ncs_testbed.control.controller import Controller
from ncs_testbed.control.description import PoleTrial
from ncs_testbed.errors import InputError
from ncs_testbed.model.second_moment import independent_radius
from ncs_testbed.model.stochastic import StochasticModel

ALPHAS = tuple(step / 20 for step in range(1, 20))
_SAMPLES = 2000
# Of the best margin 1 − ρ on offer, the share that the chosen pole must keep.
KEPT_MARGIN = 0.98


def sweep_pole(
    controller_for: Callable[[float], Controller],
    model: StochasticModel,
    progress: Callable[[float], None] | None = None,
) -> list[PoleTrial]:
    """A pole that has no filter gets ρ = NaN; if none has one, that is an error."""
    mean, trials, refusals = model.mean(), [], []
    # The work of one trial grows with about the third power of the plant's order.
    samples = max(min(_SAMPLES, 20_000 // model.A.shape[1] ** 2), 100)
    for alpha in ALPHAS:
        try:
            controller = controller_for(alpha)
        except InputError as error:
            refusals.append(error)
            trials.append(PoleTrial(alpha, math.nan, None))
            continue
        rho = independent_radius(closed_loop_matrices(model, controller, samples))
        peak = peak_disturbance_gain(mean, controller) if rho < 1 else None
        trials.append(PoleTrial(alpha, rho, peak))
        if progress:
            progress(len(trials) / len(ALPHAS))
    if len(refusals) == len(ALPHAS):
        raise refusals[-1]
    return trials


def choose_pole(trials: Sequence[PoleTrial]) -> float:
    """The lowest peak gain among poles that keep most of the best margin; else the lowest ρ."""
    best = min(trials, key=lambda trial: np.nan_to_num(trial.rho_iid, nan=np.inf))
    good = [
        (trial.peak_gain, trial.alpha)
        for trial in trials
        if trial.peak_gain is not None and 1 - trial.rho_iid >= KEPT_MARGIN * (1 - best.rho_iid)
    ]
    return min(good)[1] if good else best.alpha
