"""Draw the stages of one cycle for many runs at once."""

from itertools import groupby
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Distribution, Markov, Series
from ncs_testbed.timing.stages import OFFSETS, Timing

# Each stage's values as (channels, runs).
Draw: TypeAlias = dict[str, Array]
# What the draws of a run remember, with the runs along the last axis.
SamplerState: TypeAlias = dict[str, Array]

OFFSET = "sensing_offset"


def chain_of(stage: str, channel: int, chain: Markov) -> str:
    """The name under which a chain's state is kept."""
    return f"{stage}/{0 if chain.shared else channel}"


def chains(timing: Timing) -> dict[str, Markov]:
    """The Markov chains that step during a run, by name. A shared one is listed once."""
    return {
        chain_of(stage, channel, entry): entry
        for stage, entries in timing.stages.items()
        for channel, entry in enumerate(entries)
        if isinstance(entry, Markov) and stage not in OFFSETS
    }


class StageSampler:
    """Measured series start anywhere and play in order."""

    def __init__(self, timing: Timing, rng: np.random.Generator) -> None:
        self.timing = timing
        self.rng = rng
        self._chains = chains(timing)
        self._offsets = [stage for stage in OFFSETS if stage in timing.stages]
        self._alike = {stage: _alike(entries) for stage, entries in timing.stages.items()}

    def of(self, timing: Timing) -> "StageSampler":
        """The same source of chance for another timing."""
        return self if timing is self.timing else StageSampler(timing, self.rng)

    def start(self, runs: int) -> SamplerState:
        state = {name: chain.start(self.rng, runs) for name, chain in self._chains.items()}
        if length := self.timing.series_length:
            state["row"] = self.rng.integers(length, size=runs)
            if self.timing.scripted:
                state["row"][:] = -1
        return state | {stage: self._stage(stage, state, runs) for stage in self._offsets}

    def draw(self, state: SamplerState) -> tuple[Draw, SamplerState]:
        state = dict(state)
        for name, chain in self._chains.items():
            state[name] = chain.advance(self.rng, state[name])
        if "row" in state:
            state["row"] = state["row"] + 1
        runs = state[OFFSET].shape[-1]
        stages = (stage for stage in self.timing.stages if stage not in OFFSETS)
        draw = {stage: self._stage(stage, state, runs) for stage in stages}
        return draw | {stage: state[stage] for stage in self._offsets}, state

    def _stage(self, stage: str, state: SamplerState, runs: int) -> Array:
        values = np.empty((len(self.timing.stages[stage]), runs))
        for entry, channels in self._alike[stage]:
            if isinstance(entry, Markov):
                for channel in range(channels.start, channels.stop):
                    values[channel] = entry.values[state[chain_of(stage, channel, entry)]]
            elif isinstance(entry, Series):
                values[channels] = entry.values[state["row"] % entry.values.size]
            else:
                values[channels] = entry.draw(self.rng, values[channels].size).reshape(-1, runs)
        return values


def _alike(entries: tuple[Distribution, ...]) -> list[tuple[Distribution, slice]]:
    """Neighbouring channels with one distribution, which are drawn in one call."""
    groups, first = [], 0
    for entry, members in groupby(entries):
        count = len(list(members))
        groups.append((entry, slice(first, first + count)))
        first += count
    return groups
