"""Group the cycles of a measured series by what their history says about the next cycle.

A beat or bursts of bounded length are taken out first, by a counter. A regression tree groups what
is left. Within a group, any member's successor is as likely as any other's, which gives new series
with the bursts and the correlation of the measured one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.beats import beat_of
from ncs_testbed.timing.bursts import bounded_bursts, burst_counter
from ncs_testbed.timing.context_tree import split_groups
from ncs_testbed.timing.counters import CycleCounter
from ncs_testbed.timing.distributions import series_among
from ncs_testbed.timing.stages import DELAYS, LOSSES, Timing

_MOST_GROUPS, _SMALLEST_GROUP = 64, 8
# With a counter: its states times the groups, and the fewest rows for each regime and group.
_MOST_COUNTED_GROUPS, _ROWS_EACH = 300, 50
# As shares of the period: spreads too small for their order to matter, or for their drift to
# make a series too short.
_NO_SPREAD = 1e-5
_NO_DRIFT = 5e-3
# A row is not troubled by less lateness than this, in periods.
_TROUBLE = 0.2
_LONG_BEAT = 40


@dataclass(frozen=True, eq=False)
class Contexts:
    """`group` has one number a row, from 0. `effective` counts independent cycles' worth.

    `severity` and `troubled` are as `trouble_of` gives them. Troubled rows never share a group with
    others, however few they are. With a `counter`, each of its states has a `regime`, and these
    three describe how a row differs from what is usual in its regime.
    """

    group: Array
    cycles: int
    effective: float
    severity: Array
    troubled: Array
    counter: CycleCounter | None = None
    regime: Array | None = None


def contexts_of(timing: Timing, counting: bool = True) -> Contexts:
    """Without `counting`, no beat or bounded burst is looked for."""
    signals, summaries = _signals(timing)
    cycles = min(entry.rows for entry in timing.entries if entry.rows)
    spread = [signal for signal in summaries if signal.std() > _NO_DRIFT]
    effective = cycles / max(map(correlation_time, spread), default=1.0)
    counter = _counter(timing, signals) if counting else None
    regime, most = None, _MOST_GROUPS
    if counter:
        regime = counter.regimes(signals)
        timing = _residual(timing, regime[counter.state])
        # What the counter all but explains needs no groups.
        noticeable = 0.15 * min(signal.std() for signal in signals)
        signals, summaries = (
            [signal for signal in kind if signal.std() > noticeable] for kind in _signals(timing)
        )
        by_rows = counter.state.size // (_ROWS_EACH * (regime.max() + 1))
        most = min(most, by_rows, _MOST_COUNTED_GROUPS // counter.states)
    severity, troubled = trouble_of(timing)
    group = np.unique(troubled, return_inverse=True)[1]
    group = split_groups(
        group, signals, summaries, most, _ROWS_EACH if counter else _SMALLEST_GROUP
    )
    return Contexts(group, cycles, effective, severity, troubled, counter, regime)


def correlation_time(signal: Array) -> float:
    """1 + twice the sum of the autocorrelations, up to the first that is not positive."""
    centred = signal - signal.mean()
    power = np.abs(np.fft.rfft(centred, 1 << (2 * centred.size).bit_length())) ** 2
    covariance = np.fft.irfft(power)[: centred.size]
    positive = np.logical_and.accumulate(covariance > 0)
    return float(2 * covariance[positive].sum() / covariance[0] - 1) if positive[0] else 1.0


def trouble_of(timing: Timing) -> tuple[Array, Array]:
    """Each row's severity, which is its lateness in periods plus its losses, and whether it is
    troubled: it has a loss, or is much later than usual."""
    late, lost = _late_and_lost(timing)
    low, high = np.quantile(late, [0.1, 0.9])
    return late + lost, (lost > 0) | (late > max(_TROUBLE, 2 * (high - low)))


def _late_and_lost(timing: Timing) -> tuple[Array, Array]:
    """Each row's delay beyond the median, in periods, and the share of its messages lost."""
    length = timing.series_length
    late, lost = np.zeros(length), np.zeros(length)
    for stage, entries in timing.stages.items():
        rows = [np.resize(entry.values, length) for entry in series_among(entries)]
        if rows and stage in LOSSES:
            lost += np.mean(rows, axis=0)
        elif rows:
            late += np.max([values - np.median(values) for values in rows], axis=0) / timing.period
    return late - np.median(late), lost


def _counter(timing: Timing, signals: list[Array]) -> CycleCounter | None:
    """A beat, unless it is only the trace of bursts that come about as often but not on time."""
    signals = [signal for signal in signals if signal.std() > _NO_DRIFT]
    beat = beat_of(signals, timing.period)
    bursts = next(filter(None, map(bounded_bursts, _ways_to_be_bad(timing))), None)
    if not bursts:
        return beat
    if beat:
        first, lengths = bursts
        within = np.zeros(timing.series_length, dtype=bool)
        within[
            np.repeat(first - np.cumsum(lengths) + lengths, lengths) + np.arange(sum(lengths))
        ] = True
        share = np.bincount(beat.state, within) / np.maximum(np.bincount(beat.state), 1)
        # Phases are rounded, so a long beat that is not locked to the cycles blurs their length.
        always_on_the_beat = np.mean(share[beat.state[within]] > 0.97) > 0.9
        spacing = np.diff(first)
        evenly_spaced = np.mean(np.abs(spacing - spacing.mean()) < 1) > 0.9
        if evenly_spaced and spacing.mean() < _LONG_BEAT:
            return beat
        if always_on_the_beat and (np.ptp(spacing) != 1 or spacing.mean() < _LONG_BEAT):
            return beat
        between = [np.where(within, signal[~within].mean(), signal) for signal in signals]
        if other := beat_of([one for one in between if one.std() > 10 * _NO_DRIFT], timing.period):
            return other
    return burst_counter(*bursts, timing.series_length, timing.period) or beat


def _ways_to_be_bad(timing: Timing) -> Iterator[Array]:
    """Masks of the rows that could make up bursts."""
    late, lost = _late_and_lost(timing)
    low, high = np.quantile(late, [0.05, 0.95])
    yield (lost > 0) | (late > max(_TROUBLE, -4 * low))
    # Two levels of delay, of which the higher may be the usual one.
    between = np.abs(late - (low + high) / 2) < (high - low) / 6
    if high - low > _TROUBLE and between.mean() < 0.05:
        yield (lost > 0) | (late > (low + high) / 2)


def _residual(timing: Timing, regime: Array) -> Timing:
    """Each series less its median in the regime of each row."""
    regimes = [np.flatnonzero(regime == number) for number in np.unique(regime)]

    def residual(measured: Array) -> Array:
        if measured.max() == measured.min():
            return measured
        values = np.resize(measured, regime.size)
        for rows in regimes:
            values[rows] -= np.quantile(values[rows], 0.5, method="lower")
        return values

    return timing.with_rows(residual)


def _signals(timing: Timing) -> tuple[list[Array], list[Array]]:
    """The series that vary (times in periods), and their total delay and total loss."""
    length, signals, means = timing.series_length, [], {}
    for stage, entries in timing.stages.items():
        series = {id(entry): entry for entry in series_among(entries)}
        unit = 1 if stage in LOSSES else timing.period
        varying = [np.resize(entry.values, length) / unit for entry in series.values()]
        varying = [values for values in varying if np.ptp(values) > _NO_SPREAD]
        if varying:
            means[stage] = np.mean(varying, axis=0)
            signals += varying if len(varying) <= 3 else [means[stage], np.max(varying, axis=0)]
    sums = [
        np.sum([means[stage] for stage in stages if stage in means], axis=0)
        for stages in (DELAYS, LOSSES)
        if means.keys() & set(stages)
    ]
    return signals, [total for total in sums if np.ptp(total) > 0]
