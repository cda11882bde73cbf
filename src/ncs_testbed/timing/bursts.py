"""Bursts of bounded length in a measured series, as an alternating renewal process.

A plain Markov chain ends a burst with the same chance in every cycle, so its bursts have
geometric lengths without bound. Where the measured lengths rule that out, a counter keeps the age
of the burst, and of the gap since the last one, and the chance to end depends on that age.
"""

import math
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp, xlogy

from ncs_testbed.arrays import Array
from ncs_testbed.timing.counters import MOST_COUNTER_STATES, UNSEEN, CycleCounter, Frequencies, Z

_FEWEST_BURSTS = 3
# Geometric lengths are ruled out if they would look like the measured ones this seldom.
_UNLIKELY = 0.01
# So many of the longest bursts tell how far a burst may outlast them.
_LONGEST_FEW = 20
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
        youngest = lengths[~chosen].max(initial=0) + 1
        if chosen.sum() >= _FEWEST_BURSTS and _ends_sharply(lengths[chosen], youngest):
            return first[chosen], lengths[chosen]
    return None


def burst_counter(first: Array, lengths: Array, rows: int, period: float) -> CycleCounter | None:
    """Its states are the ages of a gap, from 1, and then those of a burst. The last of each kind
    stands for all higher ages. None if the bursts are too long to count."""
    longest, gaps = int(lengths.max()), first[1:] - (first + lengths)[:-1]
    if longest > MOST_COUNTER_STATES // 2:
        return None
    starts = _stretches_of_one_hazard(gaps)
    room = MOST_COUNTER_STATES - longest
    # Gaps that are regular, but too long to count, are all shortened alike.
    surplus = int(gaps.min()) - room // 2 if room < min(starts[1:], default=0) <= gaps.min() else 0
    if surplus:
        starts = _stretches_of_one_hazard(gaps - surplus)
    starts = [start for start in starts if start <= room]
    shortest_gap = min(int(gaps.min()) - surplus, max(starts[-1], _SHORTEST_GAP_COUNTED))
    gap_ages, ages = max(starts[-1], shortest_gap), np.arange(1, longest + 1)
    gap_ends, gap_lasts = _ends_and_lasts(gaps - surplus, np.array(starts))
    # The gaps before the first burst and after the last lasted at least as long as they were seen.
    before, after = first[0] - surplus, rows - first[-1] - lengths[-1] - surplus
    gap_lasts[-1] += max(before - starts[-1], 0) + max(after - starts[-1], 0)
    gap_ends[-1] += before >= starts[-1]
    burst_ends, burst_lasts = _ends_and_lasts(lengths, ages)
    # What was never seen but may happen: a gap a little shorter, and a burst longer than all.
    gap_ends[1:] = np.maximum(gap_ends[1:], UNSEEN)
    lasting = _highest_chance_to_last(lengths)
    burst_ends[-1], burst_lasts[-1] = -(Z**2) / 2 / math.log1p(-lasting), UNSEEN

    # Each state has two moves, to end and to last, with the entries 2·table and 2·table + 1.
    state = np.arange(gap_ages + longest)
    in_gap = state < gap_ages
    table = np.where(in_gap, np.searchsorted(starts, state + 1, "right") - 1, 0)
    table[~in_gap] = len(starts) + ages - 1
    older = np.minimum(state + 1, np.where(in_gap, gap_ages - 1, state[-1]))
    target = np.column_stack([np.where(in_gap, gap_ages, 0), older]).ravel()
    entry = np.column_stack([2 * table, 2 * table + 1]).ravel()
    count = np.column_stack([[*gap_ends, *burst_ends], [*gap_lasts, *burst_lasts]]).ravel()
    severity = np.array([1.0, 0.0] * len(starts) + [0.0, 1.0] * longest)
    seen, possible = np.flatnonzero(count), count[entry] > 0
    frequencies = Frequencies(seen // 2, count[seen], severity[seen])
    entry = np.searchsorted(seen, entry)
    too_soon = np.repeat(state + 1 < shortest_gap, 2)
    going_on = np.tile([0, 1], state.size) / frequencies.chance[entry.clip(max=seen.size - 1)]
    assumption = (
        f"The {lengths.size:,} bursts that were measured last {longest:,} cycles "
        f"({longest * period:.3g} s) at most. ρ is for bursts as long as those, and as far apart; "
        "the interval also allows longer ones, which go on with a chance of up to "
        f"{100 * lasting:.2g}% a cycle."
    )
    if surplus:
        assumption += f" Each gap between them counts as {surplus:,} cycles shorter than it was."
    return CycleCounter(
        _state_of_rows(first, lengths, rows, gap_ages),
        np.repeat(state, 2)[possible],
        target[possible],
        entry[possible],
        frequencies,
        np.where(np.isin(state, [gap_ages - 1, state[-1]]), 0, state),
        assumption,
        shortened=surplus > 0,
        open_ended=True,
        as_seen=np.where(too_soon, going_on, 1)[possible],
    )


def _ends_sharply(lengths: Array, youngest: int) -> bool:
    """Whether the longest bursts crowd together more than geometric lengths would.

    What is left of geometric bursts past any age is geometric again. At a few ages, that is
    compared with lengths x that stop at the longest and have a chance ∝ exp(slope · x). By luck,
    those fit better by a likelihood ratio of 1/p about once in 1/p times.
    """
    ordered = np.sort(lengths)[::-1]
    ages = np.unique([youngest, ordered[ordered.size // 2], ordered[:_LONGEST_FEW][-1]])
    for age in ages[ages < ordered[0]]:
        left, most = lengths[lengths >= age] - age, ordered[0] - age
        slopes = np.sinh(np.linspace(-6, 6, 121)) / most
        totals = logsumexp(np.outer(slopes, np.arange(most + 1)), axis=1)
        bounded = (slopes * left.sum() - left.size * totals).max()
        if bounded - _log_likelihood(left.sum(), left.size) > math.log(ages.size / _UNLIKELY):
            return True
    return False


def _highest_chance_to_last(lengths: Array) -> float:
    """The upper confidence bound on the chance that a burst goes on, a cycle, past the longest.

    It is that of a geometric fit to the longest few, which holds if a burst grows no less likely
    to end as it ages.
    """
    ordered, bounds = np.sort(lengths)[::-1], []
    for age in np.unique(ordered[:_LONGEST_FEW])[::-1]:
        ends, lasts = (lengths >= age).sum(), np.maximum(lengths - age, 0).sum()
        if ends * (lasts / (ends + lasts)) ** (ordered[0] - age) < 0.2:
            break  # these shorter bursts would never have made the longest
        bounds.append(_upper_bound(float(lasts), float(ends)))
    return min(bounds)


def _upper_bound(hits: float, misses: float) -> float:
    def inside(chance: float) -> float:
        likelihood = xlogy(hits, chance) + misses * math.log1p(-chance)
        return float(likelihood - _log_likelihood(hits, misses) + Z**2 / 2)

    return float(brentq(inside, hits / (hits + misses), 1 - 1e-12))


def _log_likelihood(hits: Array | float, misses: Array | float) -> Array:
    return np.asarray(xlogy(hits, hits) + xlogy(misses, misses) - xlogy(*[hits + misses] * 2))


def _ends_and_lasts(lengths: Array, starts: Array) -> tuple[Array, Array]:
    """How often a run ended, and how often it went on, from each of these ages to the next."""
    ends = np.bincount(lengths, minlength=starts[-1] + 1).astype(float)
    lasts = lengths.size - np.cumsum(ends)
    return np.add.reduceat(ends, starts), np.add.reduceat(lasts, starts)


def _stretches_of_one_hazard(gaps: Array) -> list[int]:
    """The ages, from 1, at which the chance that a gap ends changes, by binary segmentation."""
    ends, lasts = _ends_and_lasts(gaps, np.arange(1, gaps.max() + 1))
    ends, lasts = np.cumsum([0, *ends]), np.cumsum([0, *lasts])

    def fit(first: Array | int, beyond: Array | int) -> Array:
        return _log_likelihood(ends[beyond] - ends[first], lasts[beyond] - lasts[first])

    def changes(first: int, beyond: int) -> list[int]:
        cuts = np.arange(first + 1, beyond)
        gain = fit(first, cuts) + fit(cuts, beyond) - fit(first, beyond)
        if not cuts.size or gain.max() < Z**2 / 2 + math.log(cuts.size):
            return []
        cut = int(cuts[gain.argmax()])
        return [*changes(first, cut), cut, *changes(cut, beyond)]

    # Gaps with one hazard would hardly all be as long as the shortest.
    shortest = int(gaps.min())
    rests = gaps.size * (shortest - 1) / gaps.mean() > -math.log(_UNLIKELY)
    first = shortest if rests else 1
    starts = [1, first, *(cut + 1 for cut in changes(first - 1, int(gaps.max())))]
    if rests:
        # Of n gaps spread evenly over a range, the shortest lies about range / n above its end.
        starts.append(max(first - math.ceil(np.ptp(gaps) * Z**2 / 2 / gaps.size), 2))
    return sorted(set(starts))


def _state_of_rows(first: Array, lengths: Array, rows: int, gap_ages: int) -> Array:
    state = np.full(rows, gap_ages - 1)
    for (start, following), length in zip(pairwise([*first, rows]), lengths, strict=True):
        state[start : start + length] = gap_ages + np.arange(length)
        gap = np.arange(following - start - length)
        state[start + length : following] = np.minimum(gap, gap_ages - 1)
    return state
