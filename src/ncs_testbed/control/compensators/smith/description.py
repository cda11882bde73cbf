"""A Smith predictor's design, in words and tables."""

from collections.abc import Callable, Iterable

import numpy as np

from ncs_testbed.control.compensators.smith.filter_pole import KEPT_MARGIN, choose_pole
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.description import Description, Listing, PoleSweep, PoleTrial
from ncs_testbed.errors import InputError
from ncs_testbed.model.plant import Plant


def describe_predictor(
    predictor: SmithPredictor,
    model: Plant,
    assumed_delay: float | None,
    sweep: Callable[[], Iterable[PoleTrial]],
) -> Description:
    basis = "the expected value of the stochastic model"
    if assumed_delay is not None:
        basis = f"a constant delay of {assumed_delay * 1e3:.4g} ms"
    if model.dead_time:
        basis += f", and a dead time of {model.dead_time * 1e3:.4g} ms"
    text = (
        f"The predictor rests on {basis}. Its filter is F(z) = Σ N_q / (z − α)^q, with rows of "
        f"order {', '.join(map(str, predictor.orders))}; entries that are zero are left out."
    )
    coefficients = {"orders": predictor.orders, "coefficients": predictor.filter.tolist()}
    return Description(
        "Predictor",
        [text, _coefficients(predictor, model)],
        {"assumed_delay": assumed_delay, "filter": coefficients},
        f"Compensator {predictor.kind} with its filter's pole at α = {predictor.alpha:g}.",
        _swept(predictor.alpha, sweep),
    )


def _coefficients(predictor: SmithPredictor, model: Plant) -> Listing:
    outputs, terms = model.outputs, predictor.filter
    names = [outputs[output] for output in predictor.measured or range(len(outputs))]
    rows = [
        [names[row], names[column], *terms[:, row, column].tolist()]
        for row, column in np.argwhere(np.abs(terms).max(axis=0) > 0)
    ]
    return Listing("filter", ("Predicts", "From", *(f"N_{q}" for q in range(len(terms)))), rows)


def _swept(alpha: float, sweep: Callable[[], Iterable[PoleTrial]]) -> PoleSweep:
    try:
        trials = tuple(sweep())
    except InputError as error:
        # The chosen pole has a filter, even if another pole of the sweep has none.
        return PoleSweep(alpha, str(error))
    rule = (
        f"the lowest peak gain among the poles that keep {KEPT_MARGIN:.0%} of the best margin 1 − ρ"
        if any(trial.peak_gain is not None for trial in trials)
        else "the lowest ρ, since no pole passes the test"
    )
    best = choose_pole(trials)
    text = (
        "ρ is the paper's test, which takes the cycles as independent and can be below 1 for an "
        "unstable loop. The peak gain is the largest singular value from disturbance to output in "
        f"the mean loop. `alpha: auto` picks {best:g}: {rule}."
    )
    return PoleSweep(alpha, text, trials, best)
