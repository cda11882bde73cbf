"""A family of delays, kept within bounds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families import FAMILIES
from ncs_testbed.timing.families.family import Family

if TYPE_CHECKING:
    from ncs_testbed.timing.distributions import Distribution

# Draws outside a family's bounds are repeated, so the bounds must hold this much of it.
LEAST_KEPT = 1e-3
_CELLS = 8192
_TABLE = 1024


@dataclass(frozen=True)
class Continuous:
    """Independent draws of `shift` plus a member of a family, kept within [low, high].

    `mean` and `std` are the member's, before the shift and the truncation. `cut_tail` is the
    probability that lay above `high` where the experiment gave no bound and we had to choose one.
    """

    family: str
    mean: float
    std: float
    low: float
    high: float
    cut_tail: float = 0.0
    shift: float = 0.0
    rows: ClassVar[int] = 0

    @cached_property
    def member(self) -> Family:
        member: Family = FAMILIES[self.family](self.mean, self.std)
        return member

    @cached_property
    def kept(self) -> float:
        """The share of the family that lies within the bounds."""
        return float(self._beyond[0] - self._beyond[1])

    def survival(self, times: Array) -> Array:
        """P(delay > time)."""
        above = self.member.survival(np.clip(times, self.low, self.high) - self.shift)
        return np.asarray((above - self._beyond[1]) / self.kept)

    def quantile(self, levels: Array | float) -> Array:
        """The delays below which these shares of the draws lie, in the shape of `levels`."""
        levels = np.clip(levels, 0, 1)
        if self.member.flat:
            return np.asarray(self.low + levels * (self.high - self.low))
        times, shares = self._table
        wanted = 1 - levels
        cell = np.searchsorted(-shares, -wanted).clip(1, times.size - 1)
        left, right = times[cell - 1], times[cell]
        over, under = shares[cell - 1] - wanted, wanted - shares[cell]
        # False position. The function is all but straight within a cell, so few steps do.
        for _ in range(4):
            guess = left + (right - left) * np.clip(over / np.maximum(over + under, 1e-300), 0, 1)
            excess = self.survival(guess) - wanted
            short = excess > 0
            left, over = np.where(short, guess, left), np.where(short, excess, over)
            right, under = np.where(short, right, guess), np.where(short, under, -excess)
        return np.where(levels == 1, self.high, guess)

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation of the draws."""
        if self.member.flat:
            return (self.low + self.high) / 2, (self.high - self.low) / math.sqrt(12)
        # About the median c, with G = P(delay > t) above it and −P(delay ≤ t) below:
        # E[delay − c] = ∫ G dt and E[(delay − c)²] = ∫ 2 (t − c) G dt.
        centre = float(self.quantile(0.5))
        edges = np.union1d(self._table[0], [centre])
        nodes, weights = np.polynomial.legendre.leggauss(3)
        halves = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + halves * (1 + nodes)
        parts = (self.survival(times) - (times < centre)) * halves * weights
        first, second = parts.sum(), (2 * (times - centre) * parts).sum()
        return centre + float(first), math.sqrt(max(second - first**2, 0))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        if self.member.flat:
            return rng.uniform(self.low, self.high, count)
        if self._cells is not None:
            edges, widths = self._cells
            place = rng.random(count) * _CELLS
            cell = place.astype(np.intp)
            return np.asarray(edges.take(cell) + (place - cell) * widths.take(cell))
        values = self.member.draw(rng, count) + self.shift
        outside = np.flatnonzero((values < self.low) | (values > self.high))
        while outside.size:
            spare = self.member.draw(rng, 2 * outside.size + 32) + self.shift
            spare = spare[(spare >= self.low) & (spare <= self.high)][: outside.size]
            values[outside[: spare.size]] = spare
            outside = outside[spare.size :]
        return values

    def stream(self, rng: np.random.Generator) -> Iterator[float]:
        while True:
            yield from self.draw(rng, 64).tolist()

    def with_rows(self, change: Callable[[Array], Array]) -> "Continuous":
        return self

    def scaled(self, factor: float) -> "Distribution":
        times = ("mean", "std", "low", "high", "shift")
        changes = {key: factor * getattr(self, key) for key in times}
        return replace(self, **changes) if factor else _constant(0)

    def shifted(self, seconds: float) -> "Distribution":
        """The delay plus `seconds`, truncated at zero."""
        low, high = max(self.low + seconds, 0), self.high + seconds
        moved = replace(self, shift=self.shift + seconds, low=low, high=high)
        return moved if high > low and (low > 0 or moved.kept >= LEAST_KEPT / 2) else _constant(low)

    @cached_property
    def _beyond(self) -> Array:
        return self.member.survival(np.array([self.low, self.high]) - self.shift)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Times that are dense wherever a family can be steep, and the survival at each."""
        width = self.high - self.low
        grids = (
            np.linspace(self.low, self.high, _TABLE),
            self.low + width * np.geomspace(1e-15, 1, 2 * _TABLE),
            self.shift + self.mean + self.std * np.linspace(-8, 8, _TABLE),
        )
        times = np.unique(np.concatenate(grids).clip(self.low, self.high))
        return times, np.minimum.accumulate(self.survival(times))

    @cached_property
    def _cells(self) -> tuple[Array, Array] | None:
        """Edges and widths of equally likely cells, if the density is all but flat in each.

        That holds for a tightly truncated family. Drawing from the cells is four times as fast as
        rejection, and off by less than 1e-6 in probability.
        """
        if not self.shift < self.low < self.high < math.inf:
            return None
        times = np.linspace(self.low, self.high, 16 * _CELLS + 1)
        logs = self.member.log_density((times[1:] + times[:-1]) / 2 - self.shift)
        if np.ptp(logs) > 8:
            return None
        shares = np.append(0, np.cumsum(np.exp(logs - logs.max())))
        edges = np.interp(np.linspace(0, shares[-1], _CELLS + 1), shares, times)
        widths = np.diff(edges)
        return (edges, widths) if np.abs(widths[1:] / widths[:-1] - 1).max() < 0.03 else None


def _constant(value: float) -> "Distribution":
    from ncs_testbed.timing.distributions import constant  # which imports this module

    return constant(value)
