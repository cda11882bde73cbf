"""What can happen in one cycle: a list of outcomes with exact chances, and what is averaged.

Chains, losses and other stages with few values are listed. A continuous stage is the quantile of
a level between 0 and 1, which the caller chooses.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.timing.continuous import Continuous
from ncs_testbed.timing.distributions import Finite, Markov, Series
from ncs_testbed.timing.sampler import Draw, chain_of
from ncs_testbed.timing.slots import CHAIN_STEPS
from ncs_testbed.timing.stages import LOSSES, Timing

# A stage and one of its channels.
Slot: TypeAlias = tuple[str, int]

# Long tails are listed too, as the chance that the highest of their levels lies in these ranges.
_TAIL_EDGES = np.array([0, 0.98, 0.9995, 1])
_VERY_RARE = 1e-5
_LEVELS = np.unique([*np.linspace(0, 1, 2049), *(1 - np.geomspace(1e-9, 1e-2, 300))])


@dataclass(frozen=True, eq=False)
class _RandomStage:
    """The steps of one source of chance. An independent stage has one state."""

    source: Array
    target: Array
    chance: Array
    values: Array
    slots: list[Slot]


class Outcomes:
    """Outcome k leads from the chains' joint state `source[k]` to `target[k]`, with `chance[k]`.

    They are in the order of their sources. Independent stages are listed as long as that keeps
    the outcomes within `most`; the others are averaged like continuous ones.
    """

    def __init__(self, timing: Timing, recorded: RecordedSteps | None, most: int) -> None:
        self._timing, self._recorded = timing, recorded
        self._chains = _markov_chains(timing)
        sizes = [chain.chance.size for chain in self._chains]
        count = math.prod(sizes) * (recorded.chance.size if recorded else 1)
        self._averaged: dict[Slot, Continuous | Finite] = {}
        for slot, entry in _independent(timing):
            if isinstance(entry, Finite) and count * entry.values.size <= most:
                count *= entry.values.size
                stay = np.zeros(entry.values.size, dtype=int)
                self._chains.append(
                    _RandomStage(stay, stay, entry.probabilities, entry.values, [slot])
                )
            else:
                self._averaged[slot] = entry
        self._tailed = np.flatnonzero(
            [
                stage != CHAIN_STEPS and _has_tail(entry)
                for (stage, _), entry in self._averaged.items()
            ]
        )
        tails = np.diff(_TAIL_EDGES) if self._tailed.size else np.ones(1)
        parts = [(chain.source, chain.target, chain.chance) for chain in self._chains]
        parts.append((np.zeros(tails.size, dtype=int), np.zeros(tails.size, dtype=int), tails))
        if recorded:
            parts.append((recorded.source, recorded.target, recorded.chance))
        self.source, self.target, self.chance, self._picks = _jointly(parts)
        self.states = int(self.source.max()) + 1
        self._first = np.searchsorted(self.source, np.arange(self.states + 1))

    @property
    def levels(self) -> int:
        """How many levels a draw takes: the last two pick a tail and a recorded row."""
        return len(self._averaged) + 2

    @property
    def finite(self) -> bool:
        return not self._averaged and not (self._recorded and self._recorded.row_sets.varied.any())

    @property
    def unseen_share(self) -> float:
        """The chance of what no average would draw: a tail's cut end, or a very rare value."""
        return sum(
            entry.cut_tail
            if isinstance(entry, Continuous)
            else float(entry.probabilities[entry.probabilities < _VERY_RARE].sum())
            for entry in self._averaged.values()
        )

    def evenly(self, levels: Array) -> Array:
        """Levels at which the values of an averaged stage are all as likely, however rare."""
        levels = levels.copy()
        for row, entry in zip(levels, self._averaged.values(), strict=False):
            if isinstance(entry, Finite):
                chances = entry.probabilities[np.argsort(entry.values)]
                row[:] = (np.cumsum(chances) - chances / 2)[(row * chances.size).astype(int)]
        return levels

    @property
    def usual(self) -> int:
        """The likeliest outcome, where a recorded step counts as often as its rows were seen."""
        if not self._recorded:
            return int(self.chance.argmax())
        seen = self._recorded.frequencies.count[self._recorded.entries[0]]
        return int((self.chance * seen[self.recorded_step]).argmax())

    @property
    def recorded_step(self) -> Array:
        """For each outcome, which of the recorded steps it takes."""
        return np.asarray(self._picks[-1])

    def following(self, states: Array) -> tuple[Array, Array]:
        """Every outcome from each of these states: the state's place, and the outcome."""
        counts = np.diff(self._first)[states]
        place = np.repeat(np.arange(states.size), counts)
        within = np.arange(place.size) - (np.cumsum(counts) - counts)[place]
        return place, self._first[states][place] + within

    def draw(self, outcome: Array, levels: Array, rows: Array | None = None) -> Draw:
        """The stages (channels, runs) for outcomes (runs,) and levels (`levels`, runs). Measured
        series play the outcomes' rows, unless `rows` (runs,) are given."""
        picks = self._picks[:, outcome]
        if rows is None:
            rows = self._recorded.rows(picks[-1], levels[-1]) if self._recorded else outcome
        draw = {}
        for stage, entries in self._timing.stages.items():
            draw[stage] = np.empty((len(entries), outcome.size))
            for values, entry in zip(draw[stage], entries, strict=True):
                values[:] = (
                    entry.values[rows % entry.values.size]
                    if isinstance(entry, Series)
                    else entry.low
                )
        for chain, pick in zip(self._chains, picks, strict=False):
            for stage, channel in chain.slots:
                draw[stage][channel] = chain.values[pick]
        if self._tailed.size:
            levels = levels.copy()
            tail = picks[len(self._chains)]
            levels[self._tailed] = _within_tail(levels[self._tailed], tail, levels[-2])
        for ((stage, channel), entry), level in zip(self._averaged.items(), levels, strict=False):
            draw[stage][channel] = _quantile(entry, level)
        return draw


def chain_steps(timing: Timing) -> int:
    """How many outcomes the Markov chains alone make."""
    return math.prod(chain.chance.size for chain in _markov_chains(timing))


def _markov_chains(timing: Timing) -> list[_RandomStage]:
    chains: dict[str, _RandomStage] = {}
    for stage, entries in timing.stages.items():
        for channel, entry in enumerate(entries):
            if isinstance(entry, Markov):
                # States with the same future are one.
                rows, state = np.unique(entry.transitions, axis=0, return_inverse=True)
                source, step = np.nonzero(rows)
                chain = _RandomStage(
                    source, state.ravel()[step], rows[source, step], entry.values[step], []
                )
                chains.setdefault(chain_of(stage, channel, entry), chain).slots.append(
                    (stage, channel)
                )
    return list(chains.values())


def _independent(timing: Timing) -> list[tuple[Slot, Continuous | Finite]]:
    """The stages that vary and have no memory: the steps of chains first, then losses."""
    found = [
        ((stage, channel), entry)
        for stage, entries in timing.stages.items()
        for channel, entry in enumerate(entries)
        if isinstance(entry, Continuous | Finite) and entry.high > entry.low
    ]
    return sorted(found, key=lambda item: (item[0][0] != CHAIN_STEPS, item[0][0] not in LOSSES))


def _jointly(parts: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array, Array]:
    """Independent chains as one: its sources, targets and chances, and each chain's step."""
    picks = np.zeros((0, 1), dtype=int)
    source, target, chance = np.zeros(1, dtype=int), np.zeros(1, dtype=int), np.ones(1)
    for part_source, part_target, part_chance in parts:
        old, new = np.nonzero(np.outer(chance, part_chance))
        states = part_source.max() + 1
        source = source[old] * states + part_source[new]
        target = target[old] * states + part_target[new]
        chance, picks = chance[old] * part_chance[new], np.vstack([picks[:, old], new])
    order = np.argsort(source, kind="stable")
    return source[order], target[order], chance[order], picks[:, order]


def _has_tail(entry: Continuous | Finite) -> bool:
    """Its highest hundredth covers more than a fifth of its range."""
    usual = _quantile(entry, np.array([0.99]))[0]
    return bool(entry.high - usual > (entry.high - entry.low) / 5)


def _within_tail(levels: Array, tail: Array, which: Array) -> Array:
    """Independent levels, given the range in which the highest of them lies.

    The highest of d levels has the distribution m^d, is any of them alike, and the others are
    uniform below it.
    """
    count, runs = levels.shape
    top = (np.minimum((which * count).astype(int), count - 1), np.arange(runs))
    highest = (_TAIL_EDGES[tail] + levels[top] * np.diff(_TAIL_EDGES)[tail]) ** (1 / count)
    levels = levels * highest
    levels[top] = highest
    return np.asarray(levels)


def _quantile(entry: Continuous | Finite, levels: Array) -> Array:
    if isinstance(entry, Continuous):
        return np.asarray(np.interp(levels, _LEVELS, _quantiles(entry)))
    order = np.argsort(entry.values)
    edges = np.cumsum(entry.probabilities[order])[:-1]
    return np.asarray(entry.values[order][np.searchsorted(edges, levels, side="right")])


@lru_cache(maxsize=64)
def _quantiles(entry: Continuous) -> Array:
    return entry.quantile(_LEVELS)
