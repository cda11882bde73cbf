"""A regression tree that groups the rows of a series by what their history says of the next row."""

import math

import numpy as np

from ncs_testbed.arrays import Array

_MOST_ROWS = 30_000
_AHEAD = 8
# (cycles back, cycles averaged) that the tree may look at, for each signal and for the summaries.
_RECENT = ((0, 1), (1, 1), (0, 8))
_LONGER = ((2, 1), (3, 1), (0, 3), (0, 24), (0, 100))
_CUTS = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
_FINE_CUTS = (*_CUTS, 0.05, 0.2, 0.4, 0.6, 0.8, 0.85, 0.95, 0.975, 0.997)


def split_groups(
    group: Array, signals: list[Array], summaries: list[Array], most: int, fewest_rows: int
) -> Array:
    """Split the rows' groups, 0 and 1 if troubled, while that tells more of the next row's signals
    than luck would. A split asks whether a recent value or mean lies above some level, and
    leaves at least `fewest_rows` on each side. It stops at `most` groups."""
    if not signals or group.max() + 1 >= most:
        return group
    views = [(signal, *view) for signal in signals for view in _RECENT]
    views += [(signal, *view) for signal in summaries for view in (*_RECENT, *_LONGER)]
    group, rows = group.copy(), _fitting_rows(summaries or signals)
    questions, answers = [], []
    for view in views:
        history = _recent_mean(*view)[rows]
        for cut in _cuts(history, _FINE_CUTS if view[1:] == (0, 1) else _CUTS):
            questions.append((view, cut))
            answers.append(history > cut)
    following = [np.roll(signal, -1)[rows] for signal in signals]
    outcomes = [after > cut for after in following for cut in _cuts(after, (0.2, 0.5, 0.8, 0.97))]
    troubled = group > 0
    if 0 < _age(troubled).max() <= _AHEAD:
        # Short stalls that no counter holds are told by their age, and by what comes further ahead.
        for view in ((_age(troubled), 0, 1), (_age(~troubled), 0, 1)):
            for cut in range(1, min(view[0].max(), _AHEAD)):
                questions.append((view, cut))
                answers.append(view[0][rows] > cut)
        outcomes += [np.roll(troubled, -ahead)[rows] for ahead in range(2, _AHEAD + 1)]
    if not outcomes:
        return group
    asked, told = np.array(answers), np.array(outcomes, dtype=np.float32).T
    # About one chance in twenty that any question looks telling by luck.
    threshold = 2 * math.log(len(questions) * told.shape[1]) + 2

    def question_for(number: int) -> tuple[float, int]:
        members = group[rows] == number
        return _best_question(asked[:, members], told[members], fewest_rows)

    best = {number: question_for(number) for number in range(group.max() + 1)}
    while len(best) < most:
        parent = max(best, key=lambda number: best[number][0])
        if best[parent][0] < threshold:
            break
        (view, cut), child = questions[best[parent][1]], len(best)
        group[(group == parent) & (_recent_mean(*view) > cut)] = child
        best |= {number: question_for(number) for number in (parent, child)}
    return group


def _age(holds: Array) -> Array:
    """For how many rows on end it has held."""
    rows = np.arange(holds.size)
    return np.asarray(rows - np.maximum.accumulate(np.where(holds, -1, rows)))


def _fitting_rows(signals: list[Array]) -> Array:
    """All rows, or of a long series an even share and those around its worst moments."""
    length = signals[0].size
    if length <= _MOST_ROWS:
        return np.arange(length)
    worst = [np.argpartition(signal, -1000)[-1000:] for signal in signals[:4]]
    return np.unique(np.concatenate([np.linspace(0, length - 1, _MOST_ROWS).astype(int), *worst]))


def _recent_mean(signal: Array, back: int, width: int) -> Array:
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


def _best_question(asked: Array, told: Array, fewest_rows: int) -> tuple[float, int]:
    """The likelihood-ratio statistic and index of the question that says most of an outcome."""
    rows, yes = len(told), asked.sum(axis=1, keepdims=True)
    hits, hits_if_yes = (
        told.sum(axis=0, dtype=float),
        (asked.astype(np.float32) @ told).astype(float),
    )
    gain = _likelihood(hits_if_yes, yes) + _likelihood(hits - hits_if_yes, rows - yes)
    gain = 2 * (gain - _likelihood(hits, np.array(rows))).max(axis=1)
    gain[np.minimum(yes, rows - yes)[:, 0] < fewest_rows] = 0
    return float(gain.max()), int(gain.argmax())


def _likelihood(hits: Array, trials: Array) -> Array:
    def entropy(count: Array) -> Array:
        return np.asarray(count * np.log(np.maximum(count, 1)))

    return np.asarray(entropy(hits) + entropy(trials - hits) - entropy(trials))
