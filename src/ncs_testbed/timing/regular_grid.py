"""Express the starts of a free-running loop as a fixed period, jitter and skipped cycles."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array

# Wander that is slower than this many cycles barely changes an interval, and is left out.
_WINDOW = 21


@dataclass(frozen=True, eq=False)
class RegularGrid:
    """Cycle k starts `jitter[k]` after the beginning of slot `slots[k]`."""

    period: float
    slots: Array
    jitter: Array


def regular_grid(starts: Array) -> RegularGrid:
    """Fit starts ≈ period·slot + jitter, where a missed tick skips a slot. If no such grid holds,
    the jitter is counted from a moving mean."""
    intervals = np.diff(starts)
    steps = np.rint(intervals / np.median(intervals)).clip(1)
    for slots in (np.arange(starts.size), np.r_[0, np.cumsum(steps)].astype(np.int64)):
        period = _slope(slots, starts)
        jitter = starts - period * slots
        if np.ptp(jitter) < period and (intervals < 1.95 * period * np.diff(slots)).all():
            break
    else:
        padded = np.pad(jitter, _WINDOW // 2, mode="edge")
        jitter = jitter - np.convolve(padded, np.full(_WINDOW, 1 / _WINDOW), mode="valid")
    return RegularGrid(period, slots, jitter - jitter.min())


def _slope(slots: Array, starts: Array) -> float:
    """The least-squares period, or the round figure that it cannot be told from."""
    centred = slots - slots.mean()
    slope = float(centred @ starts / (centred @ centred))
    error = np.std(starts - slope * slots) / np.linalg.norm(centred)
    rounded = float(f"{slope:.3g}")
    return rounded if abs(rounded - slope) <= 4 * error + 1e-12 * slope else slope
