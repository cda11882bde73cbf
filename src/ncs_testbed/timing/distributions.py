"""What one stage of one sensor or actuator does from cycle to cycle. Times are in seconds.

A loss stage uses the same classes, with the values 0 (delivered) and 1 (lost).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.continuous import Continuous as Continuous

# Draws outside a family's bounds are repeated, so the bounds must hold this much of it.
LEAST_KEPT = 1e-3


@dataclass(frozen=True, eq=False)
class Finite:
    """Independent draws from a few values; a constant has one."""

    values: Array
    probabilities: Array

    @property
    def low(self) -> float:
        return float(self.values[self.probabilities > 0].min())

    @property
    def high(self) -> float:
        return float(self.values[self.probabilities > 0].max())

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.values.size == 1:
            return np.full(count, float(self.values[0]))
        edges = np.cumsum(self.probabilities)[:-1]
        return np.asarray(self.values[np.searchsorted(edges, rng.random(count), side="right")])


@dataclass(frozen=True, eq=False)
class _Valued:
    values: Array

    @property
    def low(self) -> float:
        return float(self.values.min())

    @property
    def high(self) -> float:
        return float(self.values.max())


@dataclass(frozen=True, eq=False)
class Markov(_Valued):
    """An irreducible chain with one value a state, started from its stationary distribution.

    With `shared`, all sensors (or actuators) of the stage follow one chain.
    """

    transitions: Array
    shared: bool = False

    @property
    def stationary(self) -> Array:
        size = self.values.size
        balance = np.vstack([self.transitions.T - np.eye(size), np.ones(size)])
        solution = np.linalg.lstsq(balance, np.eye(size + 1)[-1], rcond=None)[0].clip(0)
        return np.asarray(solution / solution.sum())

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return Finite(np.arange(self.values.size), self.stationary).draw(rng, count).astype(int)

    def advance(self, rng: np.random.Generator, states: Array) -> Array:
        edges = np.cumsum(self.transitions, axis=1).T[:-1]
        return np.asarray((rng.random(states.size) >= edges[:, states]).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Series(_Valued):
    """Measured values, one a cycle, replayed in order and repeated at the end.

    All series of a timing are read at the same position, which keeps their cross-correlation.
    """


Distribution: TypeAlias = Continuous | Finite | Markov | Series


def constant(value: float) -> Finite:
    return Finite(np.array([value], dtype=float), np.ones(1))


def bernoulli_loss(probability: float) -> Finite:
    if probability in (0, 1):
        return constant(probability)
    return Finite(np.array([0.0, 1.0]), np.array([1 - probability, probability]))


def gilbert_elliott_loss(
    good_to_bad: float, bad_to_good: float, loss_good: float, loss_bad: float, shared: bool
) -> Markov:
    """Unroll the two hidden states into a chain over (hidden state, lost)."""
    hidden = np.array([[1 - good_to_bad, good_to_bad], [bad_to_good, 1 - bad_to_good]])
    emission = np.array([1 - loss_good, loss_good, 1 - loss_bad, loss_bad])
    kept = np.flatnonzero(emission)
    transitions = hidden[np.ix_(kept // 2, kept // 2)] * emission[kept]
    return Markov((kept % 2).astype(float), transitions, shared)


def scaled(distribution: Distribution, factor: float) -> Distribution:
    """Return the distribution of `factor` times the delay."""
    if isinstance(distribution, Continuous):
        if factor == 0:
            return constant(0)
        times = ("mean", "std", "low", "high", "shift")
        return replace(distribution, **{key: factor * getattr(distribution, key) for key in times})
    return replace(distribution, values=factor * distribution.values)


def shifted(distribution: Distribution, seconds: float) -> Distribution:
    """Return the distribution of the delay plus `seconds`, or zero where that is negative.

    A family is truncated at zero instead.
    """
    if not isinstance(distribution, Continuous):
        return replace(distribution, values=np.maximum(distribution.values + seconds, 0))
    low, high = max(distribution.low + seconds, 0), distribution.high + seconds
    moved = replace(distribution, shift=distribution.shift + seconds, low=low, high=high)
    return moved if high > low and (low > 0 or moved.kept >= LEAST_KEPT / 2) else constant(low)


def quantile(entry: Distribution, level: float) -> float:
    """The least value that this share of the draws does not pass."""
    if isinstance(entry, Continuous):
        return float(entry.quantile(level))
    order = np.argsort(entry.values)
    shares = np.cumsum(_weights(entry)[order])
    return float(entry.values[order[np.searchsorted(shares, level * shares[-1])]])


def _weights(entry: Finite | Markov | Series) -> Array:
    if isinstance(entry, Series):
        return np.ones(entry.values.size)
    return entry.probabilities if isinstance(entry, Finite) else entry.stationary


def moments(channels: Sequence[Distribution], weights: Array | None = None) -> tuple[float, float]:
    """The mean and the standard deviation of a stage's values, over all its channels."""
    means, spreads = np.array([_moments(entry) for entry in channels]).T
    mean = float(np.average(means, weights=weights))
    return mean, math.sqrt(np.average(spreads**2 + (means - mean) ** 2, weights=weights))


def _moments(entry: Distribution) -> tuple[float, float]:
    if isinstance(entry, Continuous):
        return entry.moments()
    weights = _weights(entry)
    mean = float(np.average(entry.values, weights=weights))
    return mean, math.sqrt(np.average((entry.values - mean) ** 2, weights=weights))
