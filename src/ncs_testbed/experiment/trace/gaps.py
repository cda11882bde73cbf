"""Lost messages from the gaps between the times of those that arrived."""

import numpy as np

from ncs_testbed.arrays import Array

# A step this close to a whole number of intervals, as a share of one, is on the beat.
_ON_BEAT = 0.2
# Messages that were held up come in a bunch, so this many after a gap can make up for it.
_CATCHING_UP = 20


def share_on_beat(steps: Array, interval: float) -> float:
    """The share of the steps that are a whole number of intervals."""
    counts = steps / interval
    return float(np.mean((abs(counts - counts.round()) <= _ON_BEAT) & (counts > 0.5)))


def usual_interval(steps: Array) -> float:
    """The sender's period. With most messages lost, the median step is a multiple of it."""
    steps = steps[steps > 0]
    interval = median = float(np.quantile(steps, 0.5, method="lower"))
    for part in median / np.arange(2, 9):
        if np.mean(abs(steps / part - 1) <= _ON_BEAT) >= 0.08 and share_on_beat(steps, part) > 0.9:
            interval = part
    single = steps[abs(steps / interval - 1) < 0.4]
    middle, mean = float(np.median(single)), float(single.mean())
    # People choose round periods. A coarse clock distorts the median, but not the mean.
    chosen = float(f"{middle:.2g}")
    return chosen if abs(middle / chosen - 1) < 1e-4 and abs(mean / chosen - 1) < 0.005 else mean


def lost_between(times: Array, interval: float) -> Array:
    """The count of lost messages between each two of these.

    Message i arrives at t = T·(i + lost so far) + delay. A delay passes and a loss stays, so the
    least of t/T − i over the next few messages rises by one for each loss, and for no delay.
    """
    padded = np.pad(_behind(times, interval), (0, _CATCHING_UP), constant_values=np.inf)
    floor = np.lib.stride_tricks.sliding_window_view(padded, _CATCHING_UP + 1).min(axis=1)
    return np.asarray(np.diff(floor).round().clip(0, 1e12).astype(int))


def within_span(lost: Array, times: Array, interval: float) -> Array:
    """No more than the messages due in this time, less those that came: the usual delivery ratio.

    A sender that is now and then early makes up for some losses, taken from the shortest gaps.
    """
    behind = _behind(times, interval)
    surplus = lost.sum() - round(behind[-1] - behind[: _CATCHING_UP + 1].min())
    order = np.lexsort((np.diff(times), lost))
    before = np.cumsum(lost[order]) - lost[order]
    kept = lost.copy()
    kept[order] -= (surplus - before).clip(0, lost[order])
    return kept


def _behind(times: Array, interval: float) -> Array:
    return np.asarray((times - times[0]) / interval - np.arange(times.size))
