"""Two publishers of one measurement on one topic, as when a node repeats a driver's joint states.

A bag does not say who sent a message. The two are told apart by the layout of their messages, or
else by their rhythm, and only if their values disagree.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array

_FEWEST = 10
# A message is on the beat if it comes within this share of a period of when it is due.
_ON_THE_BEAT = 0.2


@dataclass(frozen=True, eq=False)
class TwoPublishers:
    """`kept` marks the samples of the one to use. `lag` is by how many seconds the other repeats
    them, or None if it tells something else."""

    kept: Array
    lag: float | None


def two_publishers(times: Array, values: Array, layouts: Array | None) -> TwoPublishers | None:
    """`times` rise, and `layouts` number the kinds of message."""
    if times.size < 4 * _FEWEST:
        return None
    for first in _splits(times, layouts):
        interleaved = np.count_nonzero(np.diff(first)) >= 2 * _FEWEST
        if interleaved and (found := _compared(times, values, first)):
            return found
    return None


def alternates(values: Array) -> bool:
    """Whether every other value belongs together, as from two publishers of one rate."""
    if values.size < 4 * _FEWEST:
        return False
    return bool(np.mean(np.diff(values) ** 2) > 3 * np.mean((values[2:] - values[:-2]) ** 2))


def _splits(times: Array, layouts: Array | None) -> Iterator[Array]:
    """Guesses at the samples of the publisher that sends most."""
    if layouts is not None:
        yield layouts == np.bincount(layouts).argmax()
    periods = [*np.quantile(np.diff(times), [0.5, 0.8]), np.median(times[2:] - times[:-2])]
    for period in periods:
        after, before = _nearest(times, times + period), _nearest(times, times - period)
        index = np.arange(times.size)
        due = np.abs(times[after] - times - period) < _ON_THE_BEAT * period
        linked = due & (before[after] == index) & (after > index)
        if np.mean(linked & linked[after]) > 0.45:
            yield _one_chain(after, linked)
            if np.mean(after[linked] == index[linked] + 1) > 0.1:
                return  # Twice the period would only split one publisher's messages.


def _nearest(times: Array, wanted: Array) -> Array:
    return np.asarray(np.searchsorted((times[1:] + times[:-1]) / 2, wanted))


def _one_chain(after: Array, linked: Array) -> Array:
    """All samples but those that come between two beats."""
    kept, at = np.zeros(after.size, bool), 0
    following = np.where(linked, after, np.arange(after.size) + 1).tolist()
    while at < after.size:
        kept[at], at = True, following[at]
    return kept


def _compared(times: Array, values: Array, first: Array) -> TwoPublishers | None:
    main_times, main = times[first], values[first]
    others = ~first & (times > main_times[0]) & (times < main_times[-1])
    apart = values[others] - np.interp(times[others], main_times, main)
    scatter = main[1:-1:2] - np.interp(main_times[1:-1:2], main_times[::2], main[::2])
    if not np.mean(apart**2) > 3 * np.mean(scatter**2) + (1e-6 * np.ptp(values)) ** 2:
        return None
    lags = np.median(np.diff(main_times)) * np.sinh(np.linspace(-4.5, 4.5, 181))
    left = [
        np.mean((values[others] - np.interp(times[others] - lag, main_times, main)) ** 2)
        for lag in lags
    ]
    if min(left) < np.mean(apart**2) / 2 and min(left) < 0.1 * np.var(main):
        lag = float(lags[np.argmin(left)])
        return TwoPublishers(first if lag > 0 else ~first, abs(lag))
    return TwoPublishers(first if np.std(main) > np.std(values[others]) / 10 else ~first, None)
