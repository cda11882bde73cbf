"""Draw rare timings often, and weigh them down by as much (importance sampling).

A draw with the true chance p is made with the chance q, and its run's weight is multiplied by
p / q. So a burst that begins once in 10⁸ cycles begins in every cycle in some run.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.timing.distributions import Continuous, Finite, Markov, Series
from ncs_testbed.timing.sampler import OFFSET, Draw, SamplerState, StageSampler, chain_of, chains
from ncs_testbed.timing.slots import CHAIN_STEPS
from ncs_testbed.timing.stages import LOSSES, OFFSETS, Timing

# The share of the draws that go to rare outcomes, over all stages together.
_BIASED_SHARE = 0.12
# A continuous stage's tail is visited evenly on a logarithmic scale, down to this chance.
_DEEPEST_TAIL = 1e-14
# A delay is troubled if it is among the longest of this share.
_UNUSUAL = 0.1
WEIGHT, TROUBLE_AGE = "weight", "trouble_age"


@dataclass(frozen=True, eq=False)
class BiasedChoices:
    """Row i of `chance` (states, choices) adds up to 1. Every choice that can happen is drawn with
    about the chance `share` / choices at least."""

    chance: Array
    share: float

    @cached_property
    def _drawn(self) -> Array:
        possible = self.chance > 0
        drawn = np.maximum(self.chance, possible * self.share / possible.sum(axis=1, keepdims=True))
        return np.asarray(drawn / drawn.sum(axis=1, keepdims=True))

    @cached_property
    def _edges(self) -> Array:
        """Those of row i lie between i and i + 1."""
        edges = np.cumsum(self._drawn, axis=1)
        return np.asarray(edges / edges[:, -1:] + np.arange(len(edges))[:, None]).ravel()

    @cached_property
    def _ratio(self) -> Array:
        return np.asarray(self.chance / np.maximum(self._drawn, 1e-300)).ravel()

    def draw(self, rng: np.random.Generator, states: Array) -> tuple[Array, Array]:
        """Each run's choice, and the factor on its weight."""
        levels = states + rng.random(states.size) * (1 - 1e-12)
        place = np.searchsorted(self._edges, levels, side="right")
        return place - states * self.chance.shape[1], self._ratio[place]


@dataclass(frozen=True, eq=False)
class RecordedChain:
    """A measured series as the chain of `steps`, with these chances of them."""

    steps: RecordedSteps
    chance: Array

    @cached_property
    def table(self) -> Array:
        """(states, most steps from one state): the steps' numbers, and −1 where there is none."""
        source = self.steps.source
        order, counts = np.argsort(source, kind="stable"), np.bincount(source)
        table = np.full((counts.size, counts.max()), -1)
        table[
            source[order], np.arange(source.size) - np.repeat(np.cumsum(counts) - counts, counts)
        ] = order
        return table

    @cached_property
    def stationary(self) -> Array:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        steps, size = self.steps, len(self.table)
        moves = sparse.csc_matrix((self.chance, (steps.target, steps.source)), (size, size))
        # The long-run mean of a chain that starts anywhere, which also exists for a beat.
        shares = spsolve(sparse.identity(size, format="csc") - (1 - 1e-9) * moves, np.ones(size))
        return np.asarray(np.atleast_1d(shares).clip(0) / shares.sum())


class BiasedSampler(StageSampler):
    """Its state also has WEIGHT, the product of the factors p / q since it was last taken out, and
    TROUBLE_AGE: for how many cycles in a row something was lost or unusually late.

    Measured series are played as the `recorded` chain, so new orders of their rows come up.
    """

    def __init__(
        self, timing: Timing, rng: np.random.Generator, recorded: RecordedChain | None = None
    ) -> None:
        super().__init__(timing, rng)
        self._recorded = recorded
        self._independent = [
            (stage, channel, entry)
            for stage, entries in timing.stages.items()
            for channel, entry in enumerate(entries)
            if stage not in OFFSETS
            and isinstance(entry, Finite | Continuous)
            and entry.high > entry.low
        ]
        sources = len(self._independent) + len(self._chains) + bool(recorded)
        self._share = share = _BIASED_SHARE / max(sources, 1)
        self._steps = {
            name: BiasedChoices(chain.transitions, share) for name, chain in chains(timing).items()
        }
        self._choices = {
            id(entry): BiasedChoices(entry.probabilities[None], share)
            for _, _, entry in self._independent
            if isinstance(entry, Finite)
        }
        self._tails = {
            id(entry): _tail_table(entry)
            for _, _, entry in self._independent
            if isinstance(entry, Continuous)
        }
        if recorded:
            chances = np.where(recorded.table >= 0, recorded.chance[recorded.table], 0)
            self._recorded_steps = BiasedChoices(chances / chances.sum(axis=1)[:, None], share)
        self._usual = {
            (stage, channel): _longest_usual(stage, entry)
            for stage, entries in timing.stages.items()
            for channel, entry in enumerate(entries)
            if stage not in OFFSETS and entry.high > entry.low and not isinstance(entry, Series)
        }
        self._calmest = {
            name: int(chain.stationary.argmax()) for name, chain in self._chains.items()
        }
        self._constants = {
            stage: np.array([[entry.low] for entry in entries])
            for stage, entries in timing.stages.items()
        }
        self.latest: Draw = {}

    def of(self, timing: Timing) -> "BiasedSampler":
        """It is made for the stages that a pipeline draws."""
        return self

    def start(self, runs: int) -> SamplerState:
        state, weight, first = super().start(runs), np.ones(runs), np.zeros(runs, dtype=int)
        starts = {name: chain.stationary for name, chain in self._chains.items()}
        if self._recorded:
            starts["recorded"] = self._recorded.stationary
        for name, shares in starts.items():
            state[name], factor = BiasedChoices(shares[None], self._share).draw(self.rng, first)
            weight *= factor
        return state | {WEIGHT: weight, TROUBLE_AGE: first}

    def draw(self, state: SamplerState) -> tuple[Draw, SamplerState]:
        state, rng, runs = dict(state), self.rng, state[OFFSET].shape[-1]
        weight, troubled = state[WEIGHT].copy(), np.zeros(runs, dtype=bool)
        for name, steps in self._steps.items():
            state[name], factor = steps.draw(rng, state[name])
            weight *= factor
            troubled |= state[name] != self._calmest[name]
        if recorded := self._recorded:
            choice, factor = self._recorded_steps.draw(rng, state["recorded"])
            step = recorded.table[state["recorded"], choice]
            state["recorded"] = recorded.steps.target[step]
            state["row"] = recorded.steps.rows(step, np.asarray(rng.random(runs)))
            weight *= factor
            troubled |= recorded.steps.contexts.troubled[state["row"]]

        draw = {stage: values.repeat(runs, axis=1) for stage, values in self._constants.items()}
        draw |= {stage: state[stage] for stage in self._offsets}
        for stage, entries in self.timing.stages.items():
            for channel, entry in enumerate(entries):
                if isinstance(entry, Markov):
                    draw[stage][channel] = entry.values[state[chain_of(stage, channel, entry)]]
                elif isinstance(entry, Series):
                    draw[stage][channel] = entry.values[state["row"] % entry.values.size]
        for stage, channel, independent in self._independent:
            draw[stage][channel], factor = self._draw_independent(independent, runs)
            weight *= factor
        for (stage, channel), usual in self._usual.items():
            values = draw[stage][channel]
            troubled |= values != usual if stage == CHAIN_STEPS else values > usual
        state[WEIGHT], state[TROUBLE_AGE] = weight, (state[TROUBLE_AGE] + 1) * troubled
        self.latest = draw
        return draw, state

    def _draw_independent(self, entry: Finite | Continuous, runs: int) -> tuple[Array, Array]:
        if isinstance(entry, Finite):
            choice, factor = self._choices[id(entry)].draw(self.rng, np.zeros(runs, dtype=int))
            return entry.values[choice], factor
        # The share of all delays that are longer is uniform, or else uniform in its logarithm.
        level, in_tail = 1 - self.rng.random(runs), self.rng.random(runs) < self._share
        level = np.where(in_tail, _DEEPEST_TAIL**level, level)
        density = 1 - self._share + self._share / (level * -np.log(_DEEPEST_TAIL))
        return np.interp(np.log(level), *self._tails[id(entry)]), 1 / density


def _tail_table(entry: Continuous) -> tuple[Array, Array]:
    """ln P(delay > t), rising, and t."""
    levels = np.union1d(np.geomspace(_DEEPEST_TAIL, 1, 600), np.linspace(0, 1, 2001)[1:])
    return np.log(levels), entry.quantile(1 - levels)


def _longest_usual(stage: str, entry: Finite | Continuous | Markov) -> float:
    if stage == CHAIN_STEPS and isinstance(entry, Finite):
        return float(entry.values[entry.probabilities.argmax()])
    if stage in LOSSES:
        return 0.0
    return float(entry.quantile(1 - _UNUSUAL if isinstance(entry, Continuous) else 0.5))
