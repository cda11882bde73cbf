"""The timing states that a filter meets in long outages.

While nothing arrives, a filter's covariance grows with its error, and the gain after the outage is
made for just that error. A graph that pairs a long outage with the gain of a short one overstates
ρ. Outages that are far too rare to be met by chance still carry the growth, so they need modes too.
"""

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.stability.growth.cells import AveragedGraph, pick
from ncs_testbed.stability.growth.estimate import Solution
from ncs_testbed.stability.growth.timing_model import (
    CHAINS,
    OUTAGE,
    Columns,
    TimingModel,
    joined,
    take,
)
from ncs_testbed.time_limit import check_time

_RUNS = 128
# The share of the runs that is moved to the longest outage after each cycle.
_SPLIT = 0.5
# Once a variance has grown by this factor, a longer outage changes ρ no more.
_DEEP_ENOUGH = 1e6
_KEPT_OF_A_LENGTH = 16
_NEGLIGIBLE = 1e-4


def count_outages(model: TimingModel, longest: int) -> Columns:
    """Have the model count outages up to `longest` cycles, and return timing states of each length.

    They are found by splitting: after each cycle, copies of the runs with the longest outage take
    the place of others. The search ends early where outages do.
    """
    outcomes, rng, start = model.outcomes, random_stream(0, "outages"), model.start()
    deep_enough = model.uncertainty(start).min() + np.log(_DEEP_ENOUGH)
    states, seen = take(start, np.arange(_RUNS) % outcomes.states), []
    model.longest_outage = longest
    for _ in range(longest + model.depth):
        check_time()
        levels = rng.random((outcomes.levels + 1, _RUNS))
        outcome = pick(outcomes.source, outcomes.chance, states[CHAINS], levels[0])
        states = model.step(states, outcome, levels[1:])[1]
        seen.append(states)
        leaders = np.flatnonzero(states[OUTAGE] == states[OUTAGE].max())
        if states[OUTAGE].max() >= longest or model.uncertainty(states).max() > deep_enough:
            break
        copies = rng.choice(leaders, _RUNS)
        states = take(states, np.where(np.arange(_RUNS) < _SPLIT * _RUNS, copies, np.arange(_RUNS)))
    every = joined(seen)
    model.longest_outage = int(every[OUTAGE].max())
    chance = _KEPT_OF_A_LENGTH / np.bincount(every[OUTAGE])[every[OUTAGE]]
    return take(every, np.flatnonzero(rng.random(chance.size) < chance))


def long_outage_bias(model: TimingModel, graph: AveragedGraph, found: Solution) -> float:
    """By what share ρ may be overstated because longer outages end with the gain of the longest
    that is counted. At best their true gains would leave no error at all.

    That concerns only the growth which these outages carry beyond their share of the cycles: a
    mode that the filter's gains do not move has no more.
    """
    if not model.longest_outage:
        return 0.0
    longest = graph.clouds.mode[graph.clouds.timing_states[OUTAGE] == model.longest_outage]
    within, goes_on = np.isin(graph.source, longest), np.isin(graph.target, longest)
    ends = within & ~goes_on
    carried, weights = found.flow[within].sum(), graph.clouds.weight
    excess = carried - weights[np.isin(graph.clouds.mode, longest)].sum() / weights.sum()
    if excess < _NEGLIGIBLE:
        return 0.0
    longer = np.clip(found.flow[within & goes_on].sum() / carried, 0, 1)
    doubtful = ends * longer * min(excess / carried, 1)
    return max(1 - found.with_chances(1 - doubtful).rho / found.rho, 0.0)
