"""Tests of whether a stage's values depend on earlier cycles or on other stages.

Ranks find weak, broad dependence; the values themselves find bursts of rare long delays. Both are
tested, and the smaller p-value is doubled.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ncs_testbed.arrays import Array

# Low, because a recording has a dozen stages and each is tested.
LEVEL = 0.001
_LAGS = 10


@dataclass(frozen=True)
class Independence:
    lag1: float
    p_value: float

    @property
    def holds(self) -> bool:
        return self.p_value >= LEVEL


def serial_independence(values: Array) -> Independence:
    """The Ljung–Box test of a series that varies."""
    count = values.size
    lags = np.arange(1, min(_LAGS, max(count // 5, 1)) + 1)
    correlations = np.array(
        [[scores[lag:] @ scores[:-lag] for lag in lags] for scores in _scores(values)]
    )
    statistic = count * (count + 2) * (correlations**2 / (count - lags)).sum(axis=1)
    p_value = 2 * special.chdtrc(lags.size, statistic.max())
    return Independence(float(correlations[0, 0]), min(float(p_value), 1.0))


def correlated_pairs(series: Sequence[Array]) -> list[tuple[int, int]]:
    """Pairs of equally long series (NaN where unseen) that move together within a cycle."""
    if len(series) < 2:
        return []
    scores = np.zeros((2, len(series), series[0].size))
    for at, values in enumerate(series):
        seen = np.isfinite(values)
        scores[:, at, seen] = _scores(values[seen])
    correlation = np.abs(scores @ scores.transpose(0, 2, 1)).max(axis=0)
    tests = len(series) * (len(series) - 1)
    p_values = tests * special.erfc(correlation * np.sqrt(series[0].size / 2))
    return [(int(a), int(b)) for a, b in np.argwhere(np.triu(p_values < LEVEL, 1))]


def _scores(values: Array) -> Array:
    """(2, count): the values and their ranks, each with mean 0 and length 1."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    both = np.array([values, (np.cumsum(counts) - counts / 2)[index]], dtype=float)
    both -= both.mean(axis=1, keepdims=True)
    return np.asarray(both / np.linalg.norm(both, axis=1, keepdims=True).clip(1e-300))
