"""What actuators that time out mean for the timing states.

The step of a cycle depends on how long ago the last command came. A silence that is far too rare
to be met by chance can still carry the growth, so each length gets modes of its own.
"""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.timing_model import CHAINS, Columns, TimingModel, joined, take
from ncs_testbed.time_limit import check_time

# In periods, for a small loop; and their count times the square of the loop's size.
_LONGEST_COUNTED, _MOST_COUNTED_MOMENTS = 64, 1e5
_KEPT_OF_A_KIND = 16


def countable_loops(loop: Loop) -> list[Loop]:
    """The loop itself, or without a timeout that cannot occur. For a timeout that is too long to
    count, the two loops that it lies between: one that holds, and one that gives up sooner."""
    setup = loop.setup
    if not (timeout := setup.timeout):
        return [loop]
    longest = setup.period * min(_LONGEST_COUNTED, max(_MOST_COUNTED_MOMENTS // loop.size**2, 4))
    holding = LinearLoop(replace(setup, timeout=None))
    if not timeout.can_occur(setup.timing):
        return [holding]
    if timeout.seconds <= longest:
        return [loop]
    return [holding, LinearLoop(replace(setup, timeout=replace(timeout, seconds=longest)))]


def between(holding: Growth, sooner: Growth, seconds: float) -> Growth:
    """The growth of a loop whose timeout is longer than the `seconds` that gave `sooner`."""
    low, high = min(holding.low, sooner.low), max(holding.high, sooner.high)
    note = (
        f"The timeout is too many periods long to count. The interval covers ρ with none "
        f"({holding.rho:.4g}) and with one of {seconds:.3g} s ({sooner.rho:.4g})."
    )
    return replace(holding, low=low, high=high, exact=False, notes=(*holding.notes, note))


def states_of_every_silence(model: TimingModel) -> Columns:
    """Some timing states of each kind that can be reached, however rarely; breadth first."""
    outcomes, rng = model.outcomes, random_stream(0, "silences")
    frontier, found = model.start(), []
    kept: dict[bytes, int] = {}
    while frontier[CHAINS].size:
        check_time()
        place, outcome = outcomes.following(frontier[CHAINS])
        levels = outcomes.evenly(rng.random((outcomes.levels, outcome.size)))
        after = model.step(take(frontier, place), outcome, levels)[1]
        kinds, new = model.kinds(after).T, []
        for run in rng.permutation(outcome.size):
            key = kinds[run].tobytes()
            kept[key] = kept.get(key, 0) + 1
            if kept[key] <= _KEPT_OF_A_KIND:
                new.append(run)
        # Twice each, so that a kind with a single way into it fills up too.
        found.append(take(after, np.array(new, dtype=int)))
        frontier = take(after, np.array(2 * new, dtype=int))
    return joined(found)
