"""Bursts of bounded length in a measured series, as an alternating renewal process.

A plain Markov chain ends a burst with the same chance in every cycle, so its bursts have
geometric lengths without bound. Where the measured lengths rule that out, a counter keeps the age
of the burst, and of the gap since the last one, and the chance to end depends on that age.
"""

import math
from itertools import pairwise

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.counters import MOST_COUNTER_STATES, UNSEEN, CycleCounter, Frequencies
from ncs_testbed.timing.hazards import (
    burst_hazard,
    ends_sharply,
    gap_hazard,
    hazard_rises,
    high_ages,
    highest_chance_to_last,
    rests,
)

_FEWEST_BURSTS = 3
# Cycles after a burst in which it matters most that no other was ever seen to begin.
_SHORTEST_GAP_COUNTED = 200


def runs_of(holds: Array) -> tuple[Array, Array]:
    """The first row and the length of each run of rows in which it holds."""
    first, beyond = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2).T
    return first, beyond - first


def bounded_bursts(bad: Array) -> tuple[Array, Array] | None:
    """The first rows and the lengths of the bursts of `bad` rows, if these lengths are bounded.

    Short bursts that are far from the long ones, as random loss is from outages, are left out.
    """
    first, lengths = runs_of(bad)
    distinct, counts = np.unique(lengths, return_counts=True)
    apart = np.diff(distinct) >= np.maximum(distinct[:-1] // 2, 3)
    # Short outages lie next to the longest runs of random losses, but are far more common.
    apart |= (counts[1:] > 3 * counts[:-1]) & (distinct[1:] <= 5)
    splits = distinct[1:][apart]
    # A stray burst between the short and the long ones goes with the short.
    splits = splits[-np.diff([(lengths >= length).sum() for length in [*splits, np.inf]]) > 2]
    above_losses = [length for length in splits if np.mean(lengths[lengths < length] == 1) > 0.5]
    # Where runs of random losses die out, by how many there are of one and of two.
    ones, twos = (lengths == 1).sum(), (lengths == 2).sum() + 1
    if ones > 4 * twos:
        above_losses.append(1 + math.ceil(math.log(2 * ones) / math.log(ones / twos)))
    for shortest in dict.fromkeys([*above_losses, 1, *splits]):
        chosen = lengths >= shortest
        if chosen.sum() < _FEWEST_BURSTS:
            continue
        ages = [lengths[~chosen].max(initial=0) + 1, *high_ages(lengths[chosen])]
        if ends_sharply(lengths[chosen], ages) or hazard_rises(lengths[chosen], ages[0]):
            kept = chosen | _of_one_kind(first, lengths, chosen)
            # One burst that stands far beyond the others shows that their bound does not hold.
            if highest_chance_to_last(lengths[kept]) > 0.99:
                return None
            return first[kept], lengths[kept]
    return None


def _of_one_kind(first: Array, lengths: Array, long: Array) -> bool:
    """Whether the short bursts come from the same source as the `long` ones, and not at random
    between them. Random losses would also come in pairs, and right after a burst."""
    spacing = np.diff(first[long])
    if spacing.size > 4 and spacing.std() < spacing.mean() / 3:
        return False
    if rests(np.diff(first) - lengths[:-1]):
        return True
    # One kind lets long bursts follow each other closely, so a hint against that is enough.
    return not (lengths == 2).any() and not rests(spacing - lengths[long][:-1], by_luck=0.2)


def burst_counter(first: Array, lengths: Array, rows: int, period: float) -> CycleCounter | None:
    """Its states are the ages of a gap, from 1, and then those of a burst. The last of each kind
    stands for all higher ages. None if the bursts are too long to count."""
    longest, gaps = int(lengths.max()), first[1:] - (first + lengths)[:-1]
    if longest > MOST_COUNTER_STATES // 2:
        return None
    edges = np.array([first[0], rows - first[-1] - lengths[-1]])
    gap, surplus = gap_hazard(gaps, edges, MOST_COUNTER_STATES - longest)
    burst, allowance = burst_hazard(lengths)
    shortest_gap = min(int(gaps.min()) - surplus, max(gap.starts[-1], _SHORTEST_GAP_COUNTED))
    gap_ages = max(gap.starts[-1], shortest_gap)

    # Each state has two moves, to end and to last, with the entries 2·table and 2·table + 1.
    gap_tables = np.searchsorted(gap.starts, np.arange(gap_ages) + 1, "right") - 1
    burst_tables = np.searchsorted(burst.starts, np.arange(burst.starts[-1]) + 1, "right") - 1
    table = np.append(gap_tables, len(gap.starts) + burst_tables)
    state = np.arange(table.size)
    in_gap = state < gap_ages
    older = np.minimum(state + 1, np.where(in_gap, gap_ages - 1, state[-1]))
    target = np.column_stack([np.where(in_gap, gap_ages, 0), older]).ravel()
    entry = np.column_stack([2 * table, 2 * table + 1]).ravel()
    count = np.column_stack([[*gap.ends, *burst.ends], [*gap.lasts, *burst.lasts]]).ravel()
    severity = np.array([1.0, 0.0] * len(gap.starts) + [0.0, 1.0] * len(burst.starts))
    seen, possible = np.flatnonzero(count), count[entry] > 0
    frequencies = Frequencies(seen // 2, count[seen], severity[seen])
    source, entry = np.repeat(state, 2)[possible], np.searchsorted(seen, entry[possible])
    only_lasting = (frequencies.severity[entry] == 0) / frequencies.chance[entry]

    assumption = (
        f"The {lengths.size:,} bursts that were measured last {longest:,} cycles "
        f"({longest * period:.3g} s) at most. ρ is for bursts as long as those, and as far apart; "
        f"the interval also allows {allowance}."
    )
    if surplus:
        assumption += f" Each gap between them counts as {surplus:,} cycles shorter than it was."
    return CycleCounter(
        _state_of_rows(first, lengths, rows, gap_ages),
        source,
        target[possible],
        entry,
        frequencies,
        np.where(np.isin(state, [gap_ages - 1, state[-1]]), 0, state),
        assumption,
        shortened=surplus > 0,
        outlasting=int(np.flatnonzero(frequencies.count == UNSEEN)[-1]),
        as_seen=np.where(source + 1 < shortest_gap, only_lasting, 1),
    )


def _state_of_rows(first: Array, lengths: Array, rows: int, gap_ages: int) -> Array:
    state = np.full(rows, gap_ages - 1)
    for (start, following), length in zip(pairwise([*first, rows]), lengths, strict=True):
        state[start : start + length] = gap_ages + np.arange(length)
        gap = np.arange(following - start - length)
        state[start + length : following] = np.minimum(gap, gap_ages - 1)
    return state
