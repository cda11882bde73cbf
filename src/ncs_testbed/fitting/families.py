"""Maximum-likelihood fits of the truncated families that an experiment can name."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Continuous
from ncs_testbed.timing.families import FAMILIES

LEVEL = 0.01
# The likelihood is taken at this many quantiles, so a long recording fits as fast as a short one.
_POINTS = 2000
# Draws outside the bounds are repeated, so the bounds have to hold a fair share of the family.
_LEAST_MASS = 0.1
_TAIL_VALUES = 20


@dataclass(frozen=True)
class FamilyFit:
    """`distance` and `p_value` are Kolmogorov–Smirnov's; `tail_p_value` is that of the longest
    delays, which decide stability and which that test overlooks. Lower `bic` is better."""

    model: Continuous
    bic: float
    distance: float
    p_value: float
    tail_p_value: float

    @property
    def holds(self) -> bool:
        return self.p_value >= LEVEL and self.tail_p_value >= LEVEL / 10


def fit_families(values: Array) -> list[FamilyFit]:
    """Every family that can be fitted to values that vary, best first."""
    ordered = np.sort(values)
    # The extremes of a sample fall short of the true bounds by about one spacing.
    spacing = float(np.ptp(ordered)) / (ordered.size - 1)
    low, high = max(float(ordered[0]) - spacing, 0.0), float(ordered[-1]) + spacing
    points = ordered
    if ordered.size > _POINTS:
        points = np.quantile(ordered, (np.arange(_POINTS) + 0.5) / _POINTS)
    fits = []
    for family, kind in FAMILIES.items():
        if kind.fitted and (kind.flat or not kind.positive or ordered[0] > 0):
            model = _most_likely(family, points, low, high)
            if math.isfinite(likelihood := _log_likelihood(model, ordered)):
                parameters = 2 if kind.flat else 4
                bic = parameters * math.log(ordered.size) - 2 * ordered.size * likelihood
                fits.append(FamilyFit(model, bic, *_goodness(model, ordered)))
    return sorted(fits, key=lambda fit: (not fit.holds, fit.bic))


def _most_likely(family: str, points: Array, low: float, high: float) -> Continuous:
    mean, std = float(points.mean()), max(float(points.std()), 1e-6 * (high - low))
    if FAMILIES[family].flat:
        return Continuous(family, (low + high) / 2, (high - low) / math.sqrt(12), low, high)

    def model(step: Array) -> Continuous:
        return Continuous(family, mean + std * step[0], std * math.exp(step[1]), low, high)

    def cost(step: Array) -> float:
        allowed = mean + std * step[0] > 0 and abs(step[1]) < 10
        return min(-_log_likelihood(model(step), points), 1e9) if allowed else 1e9

    options = {"initial_simplex": [[0, 0], [0.3, 0], [0, 0.3]], "xatol": 1e-3, "fatol": 1e-7}
    return model(optimize.minimize(cost, [0, 0], method="Nelder-Mead", options=options).x.tolist())


def _log_likelihood(model: Continuous, values: Array) -> float:
    """The mean over the values; minus infinity for a model that is not allowed."""
    if not model.kept >= _LEAST_MASS:
        return -math.inf
    return float(model.member.log_density(values).mean() - math.log(model.kept))


def _goodness(model: Continuous, ordered: Array) -> tuple[float, float, float]:
    count = ordered.size
    excess = 1 - model.survival(ordered) - np.arange(count) / count
    distance = float(max(excess.max(), 1 / count - excess.min()))
    # The upper bound was put at the longest delay, so it is left out of the judgement of it.
    ranks = np.arange(1, min(_TAIL_VALUES, count) + 1)
    above = model.member.survival
    beyond = above(ordered[-ranks]) / above(np.array([model.low]))
    tail = special.betainc(ranks, count - ranks + 1, beyond.clip(0, 1)).min() * ranks.size
    return distance, float(special.kolmogorov(distance * math.sqrt(count))), min(float(tail), 1.0)
