"""Sensors with their own periods, seen one cycle of the controller at a time.

A cycle has a slot for each sample that can fall in it. Rows run over the sensors within a slot,
so the first rows are every sensor's first slot.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Distribution, Finite, Markov, Series, constant
from ncs_testbed.timing.rates import Rate
from ncs_testbed.timing.sampler import chain_of
from ncs_testbed.timing.stages import PER_SAMPLE, Timing

# A chain that steps once a message takes none, one or several steps in a cycle. So the cycle
# draws independent random numbers for it, and its state is carried on with the phase.
CHAIN_STEPS = "chain_steps"


@dataclass(frozen=True, eq=False)
class _MessageChain:
    stage: str
    chain: Markov
    values: dict[int, Array]  # by sensor, a value for each state
    die: Finite
    following: Array  # (states, faces)


def _message_chain(stage: str, chain: Markov) -> _MessageChain:
    """The faces of the die are the cells into which all rows together cut [0, 1)."""
    sums = np.cumsum(chain.transitions, axis=1)
    sums /= sums[:, -1:]
    edges = np.union1d(sums, [0.0])
    die = Finite(np.arange(edges.size - 1.0), np.diff(edges))
    return _MessageChain(stage, chain, {}, die, (sums[:, :, None] <= edges[:-1]).sum(axis=1))


class Slots:
    """`drawn` is the timing with a channel for each slot, all of which are drawn once a cycle.

    What is carried from cycle to cycle has `carried` rows: the phase, then each chain's state.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._count = max(rate.slots for rate in timing.rates)
        self._pattern = math.lcm(*(rate.cycles for rate in timing.rates))
        self._chains: dict[str, _MessageChain] = {}
        stages = {}
        for stage in PER_SAMPLE:
            columns = [self._channels(stage, sensor) for sensor in range(timing.sensors)]
            stages[stage] = tuple(entry for slot in zip(*columns, strict=True) for entry in slot)
        dice = [(each.die,) * self._rate_of(each).slots for each in self._chains.values()]
        if dice:
            stages[CHAIN_STEPS] = sum(dice, ())
        self.drawn = replace(timing.with_stages(stages), sensor_periods=())
        self.carried = 1 + len(self._chains)

    def start(self, rng: np.random.Generator, runs: int) -> Array:
        states = (each.chain.start(rng, runs) for each in self._chains.values())
        return np.array([np.zeros(runs), *states])

    def place(self, sample: Array, receive: Array, chain_draws: Array, carried: Array) -> Array:
        """Move the drawn instants (rows, runs) to their samples' places in the cycle, in place,
        and return what is carried on. An empty slot's instants are inf."""
        timing, (phase, *states) = self._timing, carried.astype(int)
        for sensor, rate in enumerate(timing.rates):
            places = np.full((self._count, phase.size), np.inf)
            places[: rate.slots] = rate.places(phase) * timing.period
            sample[sensor :: timing.sensors] += places
            receive[sensor :: timing.sensors] += places
        faces = iter(chain_draws.astype(int))
        for index, each in enumerate(self._chains.values()):
            for slot, place in enumerate(self._rate_of(each).places(phase)):
                stepped = each.following[states[index], next(faces)]
                states[index] = np.where(place < np.inf, stepped, states[index])
                for sensor, values in each.values.items():
                    row, value = slot * timing.sensors + sensor, values[states[index]]
                    receive[row] += np.where(value, np.inf, 0) if "_loss" in each.stage else value
                    sample[row] += value if each.stage == "sensing_jitter" else 0
        return np.array([(phase + 1) % self._pattern, *states], dtype=float)

    def _rate_of(self, chain: _MessageChain) -> Rate:
        return self._timing.rates[next(iter(chain.values))]

    def _channels(self, stage: str, sensor: int) -> list[Distribution]:
        timing = self._timing
        entry, rate = timing.stages[stage][sensor], timing.rates[sensor]
        channels = [entry] * rate.slots
        if rate != Rate() and isinstance(entry, Series):
            channels = list(_by_cycle(entry, rate))
        elif (
            rate != Rate() and isinstance(entry, Markov) and not timing.steps_by_cycle(stage, entry)
        ):
            name = chain_of(stage, sensor, entry)
            chain = self._chains.setdefault(name, _message_chain(stage, entry))
            chain.values[sensor], channels = entry.values, []
        return channels + [constant(0)] * (self._count - len(channels))


def _by_cycle(series: Series, rate: Rate) -> list[Series]:
    """A series for each slot, with a row a cycle. Where the slot is empty it repeats the newest
    sample's value, so that the rows can be played at any phase."""
    cycles = np.arange(rate.cycle_of(series.values.size - 1) + 1)
    newest = np.minimum(rate.numbers(cycles + 1)[0], series.values.size) - 1
    return [Series(series.values[np.minimum(slot, newest)]) for slot in rate.numbers(cycles)]
