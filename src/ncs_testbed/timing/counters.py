"""A count of cycles that a measured series follows: the phase of a beat, or the age of a burst."""

import math
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array

MOST_COUNTER_STATES = 2000
_MOST_REGIMES = 48
# What an event counts for that was never seen, but that the recording cannot rule out.
UNSEEN = 1e-4
# 99.9% of a normal distribution lie within so many standard deviations. An estimate's confidence
# region holds the chances whose log-likelihood lies within Z² / 2 of the best.
Z = 3.3


@dataclass(frozen=True, eq=False)
class Frequencies:
    """Several multinomial samples side by side: of the sample `table[k]`, `count[k]` came out as
    entry k. An entry with a higher `severity` is a worse one for a loop."""

    table: Array
    count: Array
    severity: Array

    @property
    def chance(self) -> Array:
        return np.asarray(self.count / np.bincount(self.table, self.count)[self.table])

    def beside(self, other: "Frequencies") -> "Frequencies":
        return Frequencies(
            np.append(self.table, other.table + self.table.max() + 1),
            np.append(self.count, other.count),
            np.append(self.severity, other.severity),
        )


@dataclass(frozen=True, eq=False)
class CycleCounter:
    """A Markov chain whose states mostly follow each other in a fixed order.

    Row k of the series is in `state[k]`, and states with neighbouring numbers are alike. Move m
    leads from `source[m]` to `target[m]`, with the chance of `entry[m]` of the `frequencies`.
    Every loop of moves passes a state whose `order` is 0, and between those the order rises.

    `assumption` is a sentence for the user. A ring is `rounded` if its beat is not locked to the
    cycles. `shortened` says that the gaps between bursts were too long to count, so that the chain
    is worse than the series. `outlasting` is the entry of the frequencies for a burst that
    outlasts all that were seen. `as_seen` has a factor for each move's chance, with which no gap is
    shorter than the shortest that was seen.
    """

    state: Array
    source: Array
    target: Array
    entry: Array
    frequencies: Frequencies
    order: Array
    assumption: str = ""
    rounded: bool = False
    shortened: bool = False
    outlasting: int | None = None
    as_seen: Array | None = None

    @staticmethod
    def ring(state: Array, states: int, stride: int) -> "CycleCounter":
        """Each cycle moves on by `stride` states, which has no factor in common with `states`."""
        source, only = np.arange(states), np.zeros(1, dtype=int)
        order = np.argsort(source * stride % states)
        certain = Frequencies(only, np.ones(1), np.zeros(1))
        target = (source + stride) % states
        return CycleCounter(state, source, target, 0 * source, certain, order)

    @property
    def states(self) -> int:
        return self.order.size

    def regimes(self, signals: list[Array]) -> Array:
        """A number for each state, the same for neighbours whose rows do not differ in the mean.

        Neighbours are merged by Ward's rule, the closest first, until the rest differ by more than
        luck would make them.
        """
        rows = np.bincount(self.state, minlength=self.states).astype(float)
        sums = np.array([np.bincount(self.state, signal, self.states) for signal in signals])
        means = sums / np.maximum(rows, 1)
        noise = np.std(signals - means[:, self.state], axis=1) + 0.02 * np.std(signals, axis=1)
        sums = sums / noise[:, None]
        first, by_luck = np.arange(self.states), 3 * math.log(self.states * len(signals)) + 4
        while first.size > 1:
            apart = (np.diff(sums / np.maximum(rows, 1)) ** 2).sum(axis=0)
            cost = apart * rows[1:] * rows[:-1] / np.maximum(rows[1:] + rows[:-1], 1)
            if cost.min() > by_luck and first.size <= _MOST_REGIMES:
                break
            # Neighbours that are the same go all at once.
            kept = np.flatnonzero(np.append(True, cost > max(cost.min(), 1e-12)))
            first, rows = first[kept], np.add.reduceat(rows, kept)
            sums = np.add.reduceat(sums, kept, axis=1)
        return np.asarray(np.searchsorted(first, np.arange(self.states), side="right") - 1)
