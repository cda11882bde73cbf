"""Group the cycles of a measured series by what their history says about the next cycle.

A regression tree does the grouping. Within a group, any member's successor is as likely as any
other's, which gives new series with the bursts and the correlation of the measured one.
"""

import math
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.stages import DELAYS, LOSSES, Timing

_SMALLEST_GROUP = 8
_MOST_GROUPS = 64
_MOST_ROWS = 30_000
# (cycles back, cycles averaged) that the tree may look at, for each signal and for the summaries.
_RECENT = ((0, 1), (1, 1), (0, 8))
_LONGER = ((2, 1), (3, 1), (0, 3), (0, 24), (0, 100))
_AHEAD = 8
_CUTS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_FINE_CUTS = (*_CUTS, 0.05, 0.2, 0.4, 0.6, 0.8, 0.85, 0.95, 0.975, 0.997)
# As shares of the period: spreads too small for their order to matter, or for their drift to
# make a series too short.
_NO_SPREAD = 1e-5
_NO_DRIFT = 5e-3
# A row is not troubled by less lateness than this, in periods.
_TROUBLE = 0.2


@dataclass(frozen=True, eq=False)
class Contexts:
    """`group` has one number a row, from 0. `effective` counts independent cycles' worth.

    A row is `troubled` if it has a loss, or is much later than usual. Such rows never share a
    group with others, however few they are.
    """

    group: Array
    cycles: int
    effective: float
    severity: Array
    troubled: Array


def contexts_of(timing: Timing) -> Contexts:
    signals, summaries = _signals(timing)
    every = [entry for stage in timing.stages.values() for entry in stage]
    cycles = min(entry.values.size for entry in every if isinstance(entry, Series))
    spread = [signal for signal in summaries if signal.std() > _NO_DRIFT]
    effective = cycles / max(map(correlation_time, spread), default=1.0)
    severity, troubled = _severity(timing)
    group = np.unique(troubled, return_inverse=True)[1]
    if not signals:
        return Contexts(group, cycles, effective, severity, troubled)
    views = [(signal, *view) for signal in signals for view in _RECENT]
    views += [(signal, *view) for signal in summaries for view in (*_RECENT, *_LONGER)]
    rows = _fitting_rows(summaries or signals)
    questions, answers = [], []
    for view in views:
        history = _moving_sum(*view)[rows]
        for cut in _cuts(history, _FINE_CUTS if view[1:] == (0, 1) else _CUTS):
            questions.append((view, cut))
            answers.append(history > cut)
    following = [np.roll(signal, -1)[rows] for signal in signals]
    outcomes = [after > cut for after in following for cut in _cuts(after, (0.2, 0.5, 0.8, 0.97))]
    if 0 < _age(troubled).max() <= _AHEAD:
        # Short stalls of a fixed length or beat are told by their age, and by what comes further
        # ahead. Longer ones are taken to end by chance, which lets them last longer still.
        for view in ((_age(troubled), 0, 1), (_age(~troubled), 0, 1)):
            for cut in range(1, min(view[0].max(), _AHEAD)):
                questions.append((view, cut))
                answers.append(view[0][rows] > cut)
        outcomes += [np.roll(troubled, -ahead)[rows] for ahead in range(2, _AHEAD + 1)]
    if not outcomes:
        return Contexts(group, cycles, effective, severity, troubled)
    asked, told = np.array(answers), np.array(outcomes, dtype=np.float32).T
    # About one chance in twenty that any question looks telling by luck.
    threshold = 2 * math.log(len(questions) * told.shape[1]) + 2

    def question_for(number: int) -> tuple[float, int]:
        members = group[rows] == number
        return _best_question(asked[:, members], told[members])

    best = {number: question_for(number) for number in range(group.max() + 1)}
    while len(best) < _MOST_GROUPS:
        parent = max(best, key=lambda number: best[number][0])
        if best[parent][0] < threshold:
            break
        (view, cut), child = questions[best[parent][1]], len(best)
        group[(group == parent) & (_moving_sum(*view) > cut)] = child
        best |= {number: question_for(number) for number in (parent, child)}
    return Contexts(group, cycles, effective, severity, troubled)


def correlation_time(signal: Array) -> float:
    """1 + twice the sum of the autocorrelations, up to the first that is not positive."""
    centred = signal - signal.mean()
    power = np.abs(np.fft.rfft(centred, 1 << (2 * centred.size).bit_length())) ** 2
    covariance = np.fft.irfft(power)[: centred.size]
    positive = np.logical_and.accumulate(covariance > 0)
    return float(2 * covariance[positive].sum() / covariance[0] - 1) if positive[0] else 1.0


def _severity(timing: Timing) -> tuple[Array, Array]:
    """Each row's lateness in periods plus its losses, and whether it is far from the usual."""
    length = timing.series_length
    late, lost = np.zeros(length), np.zeros(length)
    for stage, entries in timing.stages.items():
        rows = [np.resize(entry.values, length) for entry in entries if isinstance(entry, Series)]
        if rows and stage in LOSSES:
            lost += np.mean(rows, axis=0)
        elif rows:
            late += np.max([values - np.median(values) for values in rows], axis=0) / timing.period
    low, middle, high = np.quantile(late, [0.1, 0.5, 0.9])
    return late - middle + lost, (lost > 0) | (late - middle > max(_TROUBLE, 2 * (high - low)))


def _age(holds: Array) -> Array:
    """For how many rows on end it has held."""
    rows = np.arange(holds.size)
    return np.asarray(rows - np.maximum.accumulate(np.where(holds, -1, rows)))


def _signals(timing: Timing) -> tuple[list[Array], list[Array]]:
    """The series that vary (times in periods), and their total delay and total loss."""
    length, signals, means = timing.series_length, [], {}
    for stage, entries in timing.stages.items():
        series = {id(entry): entry for entry in entries if isinstance(entry, Series)}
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


def _fitting_rows(signals: list[Array]) -> Array:
    """All rows, or of a long series an even share and those around its worst moments."""
    length = signals[0].size
    if length <= _MOST_ROWS:
        return np.arange(length)
    worst = [np.argpartition(signal, -1000)[-1000:] for signal in signals[:4]]
    return np.unique(np.concatenate([np.linspace(0, length - 1, _MOST_ROWS).astype(int), *worst]))


def _moving_sum(signal: Array, back: int, width: int) -> Array:
    if width == 1:
        return np.roll(signal, back)
    wrapped = signal[np.arange(-width, signal.size) % signal.size]
    sums = np.cumsum(wrapped - signal.min())
    # Rounded, or the rounding of the running sum would tell the row's position.
    return np.asarray(np.round((sums[width:] - sums[:-width]) / np.ptp(signal), 5))


def _cuts(values: Array, shares: tuple[float, ...]) -> Array:
    distinct = np.unique(values)
    if distinct.size <= len(shares) + 1:
        return distinct[:-1]
    # Far-out values are a group of their own, however few they are.
    cuts = np.append(np.quantile(values, shares, method="lower"), (distinct[0] + distinct[-1]) / 2)
    return np.unique(cuts[cuts < distinct[-1]])


def _best_question(asked: Array, told: Array) -> tuple[float, int]:
    """The likelihood-ratio statistic and index of the question that says most of an outcome."""
    rows, yes = len(told), asked.sum(axis=1, keepdims=True)
    hits, hits_if_yes = (
        told.sum(axis=0, dtype=float),
        (asked.astype(np.float32) @ told).astype(float),
    )
    gain = _likelihood(hits_if_yes, yes) + _likelihood(hits - hits_if_yes, rows - yes)
    gain = 2 * (gain - _likelihood(hits, np.array(rows))).max(axis=1)
    gain[np.minimum(yes, rows - yes)[:, 0] < _SMALLEST_GROUP] = 0
    return float(gain.max()), int(gain.argmax())


def _likelihood(hits: Array, trials: Array) -> Array:
    def entropy(count: Array) -> Array:
        return np.asarray(count * np.log(np.maximum(count, 1)))

    return np.asarray(entropy(hits) + entropy(trials - hits) - entropy(trials))
