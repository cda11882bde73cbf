"""What one stage of one sensor or actuator does from cycle to cycle. Times are in seconds.

A loss stage uses the same classes, with the values 0 (delivered) and 1 (lost).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeAlias, TypeVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.continuous import Continuous as Continuous

_Same = TypeVar("_Same", bound="_Listed")


@dataclass(frozen=True, eq=False)
class _Listed(ABC):
    """It takes only the `values`. `Continuous` has the same methods."""

    values: Array
    cut_tail: ClassVar[float] = 0.0

    @property
    @abstractmethod
    def weights(self) -> Array:
        """In proportion to how often each value comes, in the long run."""

    @abstractmethod
    def stream(self, rng: np.random.Generator) -> Iterator[float]:
        """One run's values, without end."""

    @property
    def low(self) -> float:
        return float(self.values.min())

    @property
    def high(self) -> float:
        return float(self.values.max())

    @property
    def rows(self) -> int:
        """How many measured values it replays; 0 if it draws them."""
        return 0

    def with_rows(self: _Same, change: Callable[[Array], Array]) -> _Same:
        """With `change` made to its measured values, if it has any."""
        return self

    def scaled(self: _Same, factor: float) -> _Same:
        return replace(self, values=factor * self.values)

    def shifted(self: _Same, seconds: float) -> _Same:
        """The delay plus `seconds`, or zero where that is negative."""
        return replace(self, values=np.maximum(self.values + seconds, 0))

    def quantile(self, level: float) -> float:
        """The least value that this share of the draws does not pass."""
        order = np.argsort(self.values)
        shares = np.cumsum(self.weights[order])
        return float(self.values[order[np.searchsorted(shares, level * shares[-1])]])

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        mean = float(np.average(self.values, weights=self.weights))
        return mean, math.sqrt(np.average((self.values - mean) ** 2, weights=self.weights))


@dataclass(frozen=True, eq=False)
class Finite(_Listed):
    """Independent draws from a few values; a constant has one."""

    probabilities: Array

    @property
    def weights(self) -> Array:
        return self.probabilities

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

    def stream(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from self.draw(rng, 64).tolist()


@dataclass(frozen=True, eq=False)
class Markov(_Listed):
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

    weights = stationary

    def start(self, rng: np.random.Generator, count: int) -> Array:
        return Finite(np.arange(self.values.size), self.stationary).draw(rng, count).astype(int)

    def advance(self, rng: np.random.Generator, states: Array) -> Array:
        edges = np.cumsum(self.transitions, axis=1).T[:-1]
        return np.asarray((rng.random(states.size) >= edges[:, states]).sum(axis=0))

    def stream(self, rng: np.random.Generator) -> Iterator[float]:
        state = self.start(rng, 1)
        while True:
            state = self.advance(rng, state)
            yield float(self.values[state[0]])


@dataclass(frozen=True, eq=False)
class Series(_Listed):
    """Measured values, one a cycle, replayed in order and repeated at the end.

    All series of a timing are read at the same position, which keeps their cross-correlation.
    """

    @property
    def weights(self) -> Array:
        return np.ones(self.values.size)

    @property
    def rows(self) -> int:
        return self.values.size

    def with_rows(self, change: Callable[[Array], Array]) -> "Series":
        return Series(change(self.values))

    def stream(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from map(float, self.values)


Distribution: TypeAlias = Continuous | Finite | Markov | Series


def series_among(entries: Iterable[Distribution]) -> list[Series]:
    return [entry for entry in entries if isinstance(entry, Series)]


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


def moments(channels: Sequence[Distribution], weights: Array | None = None) -> tuple[float, float]:
    """The mean and the standard deviation of a stage's values, over all its channels."""
    means, spreads = np.array([entry.moments() for entry in channels]).T
    mean = float(np.average(means, weights=weights))
    return mean, math.sqrt(np.average(spreads**2 + (means - mean) ** 2, weights=weights))
