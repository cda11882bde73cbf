"""The hazard of a burst or a gap: the chance that it ends in the next cycle, by its age."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, xlogy

from ncs_testbed.arrays import Array
from ncs_testbed.timing.counters import UNSEEN, Z

# Geometric lengths are ruled out if they would look like the measured ones this seldom.
_UNLIKELY = 0.01
# So many of the longest bursts tell how far a burst may outlast them.
_LONGEST_FEW = 20


class Hazard(NamedTuple):
    """From each of the ages in `starts` to the next, how often a run ended and how often it went
    on. What was never seen but may happen counts as UNSEEN."""

    starts: list[int]
    ends: Array
    lasts: Array


def gap_hazard(gaps: Array, edges: Array, room: int) -> tuple[Hazard, int]:
    """Up to the age `room`, and the cycles by which regular gaps that are too long for that have
    all been shortened. `edges` are the rows before the first burst and after the last."""
    starts = _stretches_of_one_hazard(gaps)
    surplus = int(gaps.min()) - room // 2 if room < min(starts[1:], default=0) <= gaps.min() else 0
    if surplus:
        starts = _stretches_of_one_hazard(gaps - surplus)
    starts = [start for start in starts if start <= room]
    ends, lasts = _ends_and_lasts(gaps - surplus, np.array(starts))
    ends[1:] = np.maximum(ends[1:], UNSEEN)
    # The gaps at the edges lasted at least as long as they were seen.
    further = edges - surplus - starts[-1]
    lasts[-1] += np.maximum(further, 0).sum()
    ends[-1] += further[0] >= 0
    return Hazard(starts, ends, lasts), surplus


def burst_hazard(lengths: Array) -> tuple[Hazard, str]:
    """As measured at each age, and words for what it allows of longer bursts."""
    longest, lasting = int(lengths.max()), highest_chance_to_last(lengths)
    starts = list(range(1, longest + 1))
    ends, lasts = _ends_and_lasts(lengths, np.array(starts))
    # So many ends put the edge of the confidence region at the chance `lasting`.
    ends[-1], lasts[-1] = -(Z**2) / 2 / math.log1p(-lasting), UNSEEN
    ages = high_ages(lengths)
    if not ends_sharply(lengths, ages):
        words = (
            f"longer ones, which go on with a chance of up to {math.ceil(100 * lasting)}% a cycle"
        )
        return Hazard(starts, ends, lasts), words
    # Even among the longer bursts many more would have passed the longest, so they have a limit.
    # Of n lengths spread evenly over a range, the longest lies about range / n below it.
    longer = lengths[lengths >= ages[0]]
    beyond = math.ceil((np.ptp(longer) + 1) * Z**2 / 2 / longer.size)
    words = f"ones of up to {longest + beyond:,} cycles, but takes that as their limit"
    return Hazard([*starts, longest + beyond], np.append(ends, 1), np.append(lasts, 0)), words


def rests(gaps: Array, by_luck: float = _UNLIKELY) -> bool:
    """Whether gaps that end with one chance at any age would hardly all be this long."""
    return bool(gaps.size * (gaps.min() - 1) / gaps.mean() > -math.log(by_luck))


def high_ages(lengths: Array) -> list[int]:
    """The ages that half of the bursts reach, and the longest few."""
    ordered = np.sort(lengths)[::-1]
    return [ordered[ordered.size // 2], ordered[: min(_LONGEST_FEW, ordered.size // 2)][-1]]


def ends_sharply(lengths: Array, ages: list[int]) -> bool:
    """Whether the longest bursts crowd together more than geometric lengths would.

    What is left of geometric bursts past any age is geometric again. At these `ages`, that is
    compared with lengths x that stop at the longest and have a chance ∝ exp(slope · x). By luck,
    those fit better by a likelihood ratio of 1/p about once in 1/p times.
    """
    for age in {age for age in ages if age < lengths.max()}:
        left, most = lengths[lengths >= age] - age, lengths.max() - age
        slopes = np.sinh(np.linspace(-6, 6, 121)) / most
        totals = logsumexp(np.outer(slopes, np.arange(most + 1)), axis=1)
        bounded = (slopes * left.sum() - left.size * totals).max()
        if bounded - _log_likelihood(left.sum(), left.size) > math.log(len(ages) / _UNLIKELY):
            return True
    return False


def hazard_rises(lengths: Array, youngest: int) -> bool:
    """Whether bursts are clearly likelier to end from some age on than before it. The youngest
    age is also left out, since single losses crowd it."""
    ends, lasts = _ends_and_lasts(lengths, np.arange(youngest, lengths.max() + 1))
    ends, lasts = (np.cumsum(counts[::-1])[::-1] for counts in (ends, lasts))  # from each age on
    for first in range(min(2, ends.size - 1)):
        later = ends[first + 1 :], lasts[first + 1 :]
        earlier = ends[first] - later[0], lasts[first] - later[1]
        gain = _log_likelihood(*earlier) + _log_likelihood(*later)
        gain -= _log_likelihood(ends[first], lasts[first])
        rising = later[0] * earlier[1] > earlier[0] * later[1]
        if (gain * rising).max() > Z**2 / 2 + math.log(ends.size):
            return True
    return False


def highest_chance_to_last(lengths: Array) -> float:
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
    from scipy.optimize import brentq  # slow to import, and only recordings need it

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

    first = int(gaps.min()) if rests(gaps) else 1
    starts = [1, first, *(cut + 1 for cut in changes(first - 1, int(gaps.max())))]
    if first > 1:
        # Of n gaps spread evenly over a range, the shortest lies about range / n above its end.
        shortest = np.sort(gaps)[:_LONGEST_FEW]
        starts.append(max(first - math.ceil(np.ptp(shortest) * Z**2 / 2 / shortest.size), 2))
    return sorted(set(starts))
