"""A graph without the runs in which a burst lasts longer than so many cycles."""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.estimate import Solution
from ncs_testbed.stability.growth.renewal import MOST_RENEWAL_WORK

_MOST_EDGES, _MOST_AGES = 10_000, 100


def with_bursts_up_to(longest: int, solution: Solution, troubled: Array) -> Solution | None:
    """The growth if no more than `longest` of the `troubled` edges follow each other. None if
    that graph is too large.

    Each mode is copied for each age of a burst, and a troubled edge from the highest age is left
    out. So this is a lower bound for any timing that differs only in its longer bursts.
    """
    if longest > _MOST_AGES:
        return None
    jumps = solution.jumps
    modes = int(jumps.source.max()) + 1
    reached, copies, ages = np.unique(jumps.target[~troubled]), [], []
    for age in range(longest + 1):
        leaving = np.flatnonzero(np.isin(jumps.source, reached) & (~troubled | (age < longest)))
        copies.append(leaving)
        ages.append(np.full(leaving.size, age))
        reached = np.unique(jumps.target[leaving[troubled[leaving]]])
    edge, before = np.concatenate(copies), np.concatenate(ages)
    if not 0 < edge.size <= min(_MOST_EDGES, 8 * MOST_RENEWAL_WORK / len(jumps.base) ** 3):
        return None
    after = (before + 1) * troubled[edge]
    ends = np.append(before * modes + jumps.source[edge], after * modes + jumps.target[edge])
    kept, ends = np.unique(ends, return_inverse=True)
    age_of, mode_of = np.divmod(kept, modes)
    limited = replace(
        jumps,
        source=ends[: edge.size],
        target=ends[edge.size :],
        change=jumps.change[edge],
        order=age_of if jumps.order is None else jumps.order[mode_of],
    )
    return solution.on(limited, solution.chance[edge])
