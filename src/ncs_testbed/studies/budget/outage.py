"""The longest silence on the way to the actuators that a loop bears, at the worst moment."""

import math
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.limits import Limits
from ncs_testbed.risk.estimate import is_random
from ncs_testbed.risk.mission import stretches_of
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.changed_losses import with_losses_scaled
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler

# In cycles: the longest outage that is tried.
LONGEST_OUTAGE = 500
_MOST_STARTS, _LENGTHS_AT_ONCE, _MOST_CYCLES = 150, 10, 10_000


def longest_outage(setup: Setup, limits: Limits, rho: float | None) -> int | None:
    """How many commands in a row can be lost with no limit broken, and no other loss. None if the
    loop breaks one even without that. Jitter and noise are drawn, once for each moment."""
    setup = replace(setup, timing=with_losses_scaled(setup.timing, 0))
    stretches = stretches_of(setup, rho)
    cycles = np.concatenate([np.arange(each.first, each.end) for each in stretches])[:_MOST_CYCLES]
    starts = _moments(cycles, [each.first for each in stretches], is_random(setup))
    borne, broken = -1, min(LONGEST_OUTAGE, setup.cycles) + 1
    lengths = np.r_[0, np.geomspace(1, broken - 1, _LENGTHS_AT_ONCE - 1)]
    while broken > borne + 1:
        lengths = np.unique(lengths.round().astype(int))
        failed = _fails(setup, limits, cycles, starts, lengths)
        broken = int(lengths[failed].min(initial=broken))
        borne = int(lengths[lengths < broken].max(initial=borne))
        lengths = np.linspace(borne + 1, broken - 1, _LENGTHS_AT_ONCE)
    return None if borne < 0 else borne


def _moments(cycles: Array, changes: list[int], random: bool) -> Array:
    """Places in `cycles`: closely after each change of the scenario, and evenly over the rest."""
    after = (
        np.unique(np.geomspace(1, cycles.size, _MOST_STARTS * 2 // len(changes)).astype(int)) - 2
    )
    near = (np.searchsorted(cycles, changes)[:, None] + after).ravel()
    evenly = np.linspace(0, cycles.size - 1, _MOST_STARTS if random else _MOST_STARTS // 3)
    return np.unique(np.r_[near, evenly].clip(0, cycles.size - 1).astype(int))


def _fails(setup: Setup, limits: Limits, cycles: Array, starts: Array, lengths: Array) -> Array:
    """For each length, whether an outage that long breaks a limit from any of the starts."""
    first, length = np.tile(starts, lengths.size), lengths.repeat(starts.size)
    loop, plant, runs = Loop(setup), setup.plant, first.size
    source = TimingSource(StageSampler(setup.timing, random_stream(setup.seed, "outage")))
    timing, exogenous = source.fill(source.sampler.start(runs)), setup.exogenous(runs)
    state, memory = loop.start(runs)
    failed = np.zeros(runs, dtype=bool)
    # Where the mission goes on after the cycles that stand for it, so does the last outage.
    more = min(setup.cycles - int(cycles[-1]) - 1, int(lengths.max()) + 100)
    with np.errstate(all="ignore"):
        for place, cycle in enumerate(np.r_[cycles, cycles[-1] + 1 + np.arange(more)].tolist()):
            times, timing = source.next(timing)
            silent = (first <= place) & (place < first + length)
            times = replace(times, apply=np.where(silent, math.inf, times.apply))
            state, memory, _ = loop.step(state, memory, times, exogenous, cycle)
            failed |= (limits.excess(plant.output(state[: len(plant.states)])) > 0).any(axis=0)
            state[:, failed] = np.nan if plant.nonlinear else 0
    return np.asarray(failed.reshape(lengths.size, -1).any(axis=1))
