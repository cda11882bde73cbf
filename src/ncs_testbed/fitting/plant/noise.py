"""A model of the disturbance v, as the filter that leaves only what cannot be predicted of it.

    e[k] = v[k] − Σ weight·(a moving average of the v before k)

The averages are exponential, over one sample to a few hundred, so a handful of weights cover white
noise, slow drift and their sum, and linear least squares finds them.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from ncs_testbed.arrays import Array

# Each average's first sample back, and the share of itself that it keeps at each sample.
_AVERAGES = ((1, 0.0), (2, 0.0), (3, 0.0), (1, 0.6), (1, 0.85), (1, 0.96), (1, 0.99))
# A weight is kept if it raises twice the log-likelihood by this much.
WEIGHT_PENALTY = 3.0


def lfilter(numerator: ArrayLike, denominator: ArrayLike, values: Array) -> Array:
    # Every report imports this module, and few need scipy.signal, which is slow to import.
    from scipy import signal

    return np.asarray(signal.lfilter(numerator, denominator, values))


@dataclass(frozen=True)
class NoiseModel:
    """`terms` are pairs of an average, as in `_AVERAGES`, and its weight. None: white noise."""

    terms: tuple[tuple[tuple[int, float], float], ...] = ()

    def whiten(self, rows: Array) -> Array:
        return lfilter(*self._filter, rows) if self.terms else rows

    def averages(self, disturbance: Array) -> Array:
        """One row a weight."""
        rows = [_average(*average, disturbance) for average, _ in self.terms]
        return np.reshape(rows, (len(rows), disturbance.size))

    @cached_property
    def white_gain(self) -> float:
        """The factor by which the filter raises the variance of white noise."""
        return float(np.sum(self.whiten(np.eye(1, 600)) ** 2))

    @cached_property
    def _filter(self) -> tuple[Array, Array]:
        above, below = np.eye(1, 4)[0], np.ones(1)
        for (back, kept), weight in self.terms:
            factor = [1, -kept] if kept else [1]
            above = np.convolve(above, factor)
            above[back : back + below.size] -= weight * (1 - kept) * below
            below = np.convolve(below, factor)
        return above, below


def high_pass(samples: float, order: int = 1) -> NoiseModel:
    """Forgets a level, or with `order` 2 also a slope, after about this many samples."""
    kept = float(np.exp(-1 / samples))
    if order < 2:
        return NoiseModel((((1, kept), 1.0),) * order)
    return NoiseModel((((1, kept * kept), 1 + 1 / kept), ((1, kept), -1 / kept)))


def fit_noise(disturbance: Array, floor: float) -> NoiseModel:
    """The filter for this disturbance plus white noise of variance `floor`.

    The floor keeps the filter from staking everything on a quiet sensor's fastest changes, where
    a plant model is least right.
    """
    count = disturbance.size
    usable = [each for each in _AVERAGES if 15 / (1 - each[1]) < count]
    rows = np.array([disturbance, *(_average(*each, disturbance) for each in usable)])
    gram = rows @ rows.T + count * floor * _white_covariance()[: len(rows), : len(rows)]
    gram += 1e-13 * gram[0, 0] * np.eye(len(rows))
    kept = list(range(1, len(rows)))
    while kept:
        inverse = np.linalg.inv(gram[kept][:, kept])
        weights = inverse @ gram[0, kept]
        variance = (gram[0, 0] - weights @ gram[0, kept]) / count
        evidence = weights**2 / np.diag(inverse)
        if evidence.min() > WEIGHT_PENALTY * variance:
            averages = [usable[at - 1] for at in kept]
            return NoiseModel(tuple(zip(averages, weights.tolist(), strict=True)))
        del kept[int(evidence.argmin())]
    return NoiseModel()


def _average(back: int, kept: float, values: Array) -> Array:
    earlier = np.concatenate([np.zeros(back), values[:-back]])
    return lfilter([1 - kept], [1, -kept], earlier) if kept else earlier


@cache
def _white_covariance() -> Array:
    """Of white noise and its averages."""
    impulse = np.eye(1, 1000)[0]
    rows = np.array([impulse, *(_average(*each, impulse) for each in _AVERAGES)])
    return np.asarray(rows @ rows.T)
