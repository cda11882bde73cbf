"""Split the runs that are heading for trouble, and thin out the others (a weighted ensemble).

Runs are drawn anew in proportion to  weight / tail, where a run's tail is the weight of all that
are at least as near to failing. Each tenfold rarer level so gets as many runs as the one before.
The weights are corrected by the chance of being drawn, so any such rule leaves every mean unbiased.

Arrays are (groups, runs). Groups never mix, which makes them independent repeats.
"""

import numpy as np

from ncs_testbed.arrays import Array

# The share of the runs that stay plain ones, whatever the measures of nearness think of them.
_PLAIN_SHARE = 0.15


def resample(
    weights: Array, nearness: list[Array], ages: Array, lightest: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Each new run's parent within its group, and the new weights, which add up to 1 in a group.

    `nearness` has one measure for each limited output, and `ages` are those of the trouble under
    way. Levels that are rarer than `lightest` are not worth more runs.
    """
    groups, count = weights.shape
    rows = np.arange(groups)[:, None]
    orders = [np.argsort(-measure, axis=1) for measure in nearness]
    tails = [_tails(weights, each, order) for each, order in zip(nearness, orders, strict=True)]
    importance = sum(1 / (tail + lightest) for tail in tails) / len(tails)
    order = orders[0] if len(tails) == 1 else np.argsort(-importance, axis=1)
    if ages.any():
        # A burst matters before the outputs show it, and so does the state in which it finds them.
        classes = np.ceil(1.5 * np.log2(1 + ages))
        order = order[rows, np.argsort(-classes[rows, order], axis=1, kind="stable")]
        within = _tails(weights, -np.min(tails, axis=0), order, classes)
        by_age = _tails(weights, ages, np.argsort(-ages, axis=1))
        importance = importance + 0.5 / (by_age + lightest) + 0.2 / (within + lightest)
    chances = weights * importance
    chances = _PLAIN_SHARE * weights + (1 - _PLAIN_SHARE) * chances / chances.sum(1, keepdims=True)

    # Systematic resampling along that order, so that a run is dropped in favour of a like one.
    edges = np.cumsum(chances[rows, order], axis=1)
    points = (np.arange(count) + rng.random((groups, 1))) / count
    places = np.searchsorted(
        (edges / edges[:, -1:] + rows).ravel(), (points + rows).ravel(), "right"
    )
    parents = order.ravel()[places.clip(max=order.size - 1)].reshape(groups, count)
    new = weights[rows, parents] / np.maximum(chances[rows, parents], 1e-300)
    return parents, new / new.sum(axis=1, keepdims=True)


def _tails(weights: Array, measure: Array, order: Array, classes: Array | None = None) -> Array:
    """For each run, the weight of those whose `measure` is at least its own, among those of its
    class. `order` sorts by falling class, and then by falling measure."""
    rows = np.arange(len(weights))[:, None]
    sorted_weights, values = weights[rows, order], measure[rows, order]
    sums = np.cumsum(sorted_weights, axis=1)
    # Equal runs share the tail of the last of them. The measures of clones differ by rounding.
    last = np.ones(sums.shape, dtype=bool)
    last[:, :-1] = np.abs(np.diff(values, axis=1)) > 1e-9 * np.abs(values[:, 1:])
    before = np.zeros(sums.shape)
    if classes is not None:
        ends = np.diff(classes[rows, order], axis=1) != 0
        last[:, :-1] |= ends
        before[:, 1:] = np.maximum.accumulate(sums[:, :-1] * ends, axis=1)
    sums = np.minimum.accumulate(np.where(last, sums, np.inf)[:, ::-1], axis=1)[:, ::-1]
    tails = np.empty(sums.shape)
    tails[rows, order] = np.maximum(sums - before, sorted_weights)
    return tails
