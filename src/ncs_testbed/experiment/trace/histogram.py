"""A table of delays with how often each occurs: a distribution, and no series of messages."""

import re
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace.columns import delay_column
from ncs_testbed.experiment.trace.keys import TraceSpec
from ncs_testbed.experiment.trace.rows import delays_of
from ncs_testbed.files import column_kinds as kinds
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import TextTable
from ncs_testbed.files.time_columns import clock_columns

# Titles of the weights …
_WEIGHT = re.compile(
    r"count|freq|prob|share|fraction|percent|pct|weight|densit|pdf|pmf|occurr|hits|anzahl|ufigkeit"
    r"|^%$|^([np]|num(ber)?|samples|packets|messages)$"
)
_CUMULATIVE = re.compile(r"cum|cdf|percentile|quantile|total")
_DENSITY = re.compile(r"densit|pdf")
# … and of the delays, where they say which point of its bin each one is.
_UPPER_EDGE = re.compile(r"(^|_)(le|upper|high|right|max|end|to|up_to)(_|$)")
_CENTRE = re.compile(r"cent(re|er)|mid")
_KEYS_OF_A_SERIES = ("time_column", "counter", "interval", "gaps")
# Printed shares are rounded.
_SUM_TOLERANCE = 0.01
_FEWEST_BINS = 4


@dataclass(frozen=True, eq=False)
class Histogram:
    """One entry a bin that is not empty. Its delays, in seconds, are taken to be `delays`, and are
    at most `upper_edges`. Both are NaN for lost messages."""

    delays: Array
    upper_edges: Array
    probabilities: Array

    def tobytes(self) -> bytes:
        return np.array([self.delays, self.upper_edges, self.probabilities]).tobytes()


def histogram_of(table: TextTable, spec: TraceSpec, ledger: Ledger) -> Histogram | None:
    """None if the rows are messages."""
    stated = [key for key in _KEYS_OF_A_SERIES if getattr(spec, key)]
    if spec.weights and stated:
        raise InputError(f"{table.path}: a histogram, with `weights`, takes no `{stated[0]}`")
    if spec.weights is False or stated or (len(table.titles) < 2 and not spec.weights):
        return None
    column = delay_column(table, spec)
    assert column is not None
    weighted = table.find(spec.weights) if spec.weights else _weight_column(table, column)
    if weighted is None:
        return None
    if weighted == column:
        raise InputError(f"{table.path}: `weights` names the column of the delay")

    # The weight of a row for lost messages is not known yet, so they are counted below.
    labels = delays_of(table, spec, column, Ledger(table.path, 0))
    ledger.use(column, f"delay in {table.unit(column) or spec.unit}")
    order = np.argsort(labels, kind="stable")
    weights = _weights(table, weighted, order, table.names[column] == "le", ledger)
    delays, upper_edges, widths = _bins(table, column, labels, order, ledger)
    if _DENSITY.search(table.names[weighted]) and widths.any():
        weights = weights * np.where(widths > 0, widths, np.median(widths))
    if not weights[~np.isnan(delays)].any():
        raise InputError(f"{table.path}: the weight of every delay is 0")

    kept, scale = weights > 0, 2 if spec.halve else 1
    found = Histogram(
        delays[kept] / scale, upper_edges[kept] / scale, weights[kept] / weights.sum()
    )
    _describe(found, spec, ledger)
    return found


def _weight_column(table: TextTable, delay: int) -> int | None:
    """One that is named like weights or adds up like shares, beside delays that are in order."""
    sample = kinds.sample_of(table)
    labels = kinds.values_of(sample, delay)
    if labels is None or (labels := labels[~np.isnan(labels)]).size < 2:
        return None
    steps = np.diff(labels)
    in_order = ((steps >= 0).all() or (steps <= 0).all()) and np.mean(steps != 0) > 0.5
    edges = _other_edge(sample, delay)
    others = [at for at in range(len(table.titles)) if at not in (delay, edges)]
    if (not in_order and np.unique(labels).size < labels.size) or clock_columns(table, others):
        return None
    plain, cumulative = [], []
    for at in others:
        values, name = kinds.values_of(table, at), table.names[at]
        if values is None and in_order and (_WEIGHT.search(name) or _CUMULATIVE.search(name)):
            return at  # Reading it names the cell that is no number.
        if values is None or table.unit(at) or (values < 0).any():
            continue
        if _is_counter(values) and not _CUMULATIVE.search(name):
            continue
        # pandas lists the commonest value first.
        commonest_first = (np.diff(values) <= 0).all() and values[0] > values[-1]
        has_fractions = (np.nan_to_num(values) % 1).any()
        if in_order and (_CUMULATIVE.search(name) or (has_fractions and _is_cdf(values))):
            cumulative.append(at)
        elif (_WEIGHT.search(name) and (in_order or commonest_first)) or (
            has_fractions and _adds_up(np.nansum(values), (1, 100)[: 1 + in_order])
        ):
            plain.append(at)
    return next(iter(plain + cumulative), None)


def _is_counter(values: Array) -> bool:
    steps = np.diff(values)
    one_way = (steps > 0).all() or (steps < 0).all()
    return bool(one_way and np.mean(abs(steps) == 1) > 0.5)


def _adds_up(total: float, wholes: tuple[int, ...] = (1, 100)) -> bool:
    return any(abs(total / whole - 1) <= _SUM_TOLERANCE for whole in wholes)


def _is_cdf(values: Array) -> bool:
    ends_whole = bool(np.isclose(values[-1], [1, 100], rtol=1e-6).any())
    return ends_whole and bool((np.diff(values) >= 0).all())


def _other_edge(table: TextTable, delay: int) -> int | None:
    """The column in which each bin ends where the next starts, or starts where the last ended."""
    edges = kinds.values_of(table, delay)
    for at in range(len(table.titles)):
        other = kinds.values_of(table, at) if at != delay else None
        if edges is not None and other is not None and edges.size > 2:
            for starts, ends in ((edges, other), (other, edges)):
                if np.allclose(starts[1:], ends[:-1], rtol=1e-6, atol=0):
                    return at
    return None


def _weights(table: TextTable, column: int, order: Array, le: bool, ledger: Ledger) -> Array:
    """One a bin, in `order`. Beside edges called `le`, as in Prometheus, counts are cumulative."""
    values, name = table.numbers(column), table.names[column]
    for row in np.flatnonzero(~(values >= 0))[:1]:
        raise table.error(row, column, "a weight must be a number that is not negative")
    for row in np.flatnonzero(values % 1)[:1] if name in ("count", "counts", "n") else ():
        raise table.error(row, column, "a count must be a whole number, with no mark for thousands")
    values = values[order]
    are_shares = bool((values % 1).any() or re.search("percent|pct|%|cdf|quantile", name))
    if le or _CUMULATIVE.search(name) or (are_shares and _is_cdf(values)):
        for place in np.flatnonzero(np.diff(values) < 0)[:1]:
            raise table.error(order[place + 1], column, "a cumulative weight cannot fall")
        if are_shares and not _is_cdf(values):
            cause = f"ends at {values[-1]:g}, so the longest delays are missing; add a row for all"
            raise table.error(order[-1], column, cause)
        ledger.use(column, "cumulative weight")
        return np.diff(values, prepend=0)
    ledger.use(column, "weight")
    if are_shares and not _DENSITY.search(name) and not _adds_up(values.sum()):
        ledger.warnings.append(
            f"The weights add up to {values.sum():.4g}, and were scaled. If the histogram is cut "
            "short, its longest delays are missing."
        )
    if values.size >= _FEWEST_BINS and (np.diff(values) >= 0).all() and np.ptp(values):
        ledger.warnings.append("The weights only rise; if they are cumulative, title them so.")
    return np.asarray(values)


def _bins(
    table: TextTable, column: int, labels: Array, order: Array, ledger: Ledger
) -> tuple[Array, Array, Array]:
    """In `order`: the delay that stands for each bin, its upper edge, and its width."""
    name, labels = table.names[column], labels[order]
    if (other := _other_edge(table, column)) is not None:
        ledger.use(other, "the bins' other edge")
        given, others = (kinds.values_of(table, at) for at in (column, other))
        assert given is not None and others is not None
        edges = others[order] * (np.nanmax(labels) / np.nanmax(given))
        return (labels + edges) / 2, np.maximum(labels, edges), np.nan_to_num(abs(edges - labels))
    widths = _widths(labels)
    # A cumulative weight counts the delays up to its label.
    is_upper = _UPPER_EDGE.search(name) or "cumulative weight" in ledger.meanings.values()
    above = 0 if is_upper else 0.5 if _CENTRE.search(name) else 1
    return labels, labels + above * widths, widths


def _widths(labels: Array) -> Array:
    """Of bins on a grid, from which empty ones may be left out, or of bins that grow steadily.
    Any other labels are single values, of the width 0."""
    known = labels[~np.isnan(labels)]
    steps, widths = np.diff(known), np.zeros(labels.size)
    if known.size < _FEWEST_BINS or not steps.min() > 0:
        return widths
    bins = steps / steps.min()
    if np.mean(bins < 1.05) >= 0.5 and abs(bins - bins.round()).max() < 0.05:
        widths[: known.size] = steps.min()
    elif (steps[1:] > 0.95 * steps[:-1]).all():
        widths[: known.size] = np.r_[steps, steps[-1] ** 2 / steps[-2]]
    return widths


def _describe(found: Histogram, spec: TraceSpec, ledger: Ledger) -> None:
    lost = np.isnan(found.delays)
    mean = np.average(found.delays[~lost], weights=found.probabilities[~lost])
    loss = f", and {found.probabilities[lost].sum():.3%} of the messages are lost" * int(lost.any())
    ledger.notes.append(
        f"The mean is {mean * 1e3:.4g} ms and the longest {np.nanmax(found.delays) * 1e3:.4g} ms"
        f"{loss}. If each row is a message instead, give `weights: false`."
    )
    for reason, lines in ledger.skipped.items():
        if reason.startswith("footer"):
            ledger.warnings.append(
                f"Line {lines[0]} was skipped. If it is a bin, give its delay, or write `lost`."
            )
    if spec.halve:
        ledger.notes.append("The delays are round trips, and were halved.")
    ledger.warnings.append(
        "A histogram shows no order, so the delays are drawn independently. Bursts of long delays "
        "can do more harm."
    )
