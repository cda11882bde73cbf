"""From the rows of a table to its measurements, with the messages that have no row put in."""

from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace import gaps
from ncs_testbed.experiment.trace.columns import find_columns, warn_of_ignored
from ncs_testbed.experiment.trace.grid import Measurement
from ncs_testbed.experiment.trace.keys import TraceKeys, TraceSpec
from ncs_testbed.experiment.trace.rows import (
    counts_of,
    delays_of,
    question_order,
    times_of,
    with_empty_rows,
    without_total,
)
from ncs_testbed.files.clock_times import CellError
from ncs_testbed.files.counters import DOUBTFUL_GAP, Numbering, number_rows
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import MAX_ROWS, TextTable
from ncs_testbed.files.table_labels import LOSS_COMMENT


@dataclass(frozen=True, eq=False)
class _Messages:
    """`breaks` marks the rows that have a header or a title above them."""

    lines: Array
    delays: Array
    times: Array | None
    breaks: Array

    def __getitem__(self, rows: Array) -> "_Messages":
        times = None if self.times is None else self.times[rows]
        return _Messages(self.lines[rows], self.delays[rows], times, self.breaks[rows])


def measurements_of(
    table: TextTable, whole: TextTable, spec: TraceKeys, ledger: Ledger
) -> list[Measurement]:
    """`table` has one sender's rows, and `whole` those of all."""
    columns = find_columns(table, whole, spec)
    table = without_total(table, columns.delay, ledger)
    if columns.counter is None and LOSS_COMMENT in table.skipped:
        ledger.warnings.append(
            "Comments speak of losses; only a row with `lost` in it counts as one."
        )
    if columns.counter is None and (columns.time is None or spec.empty_rows == "lost"):
        table = with_empty_rows(table, spec, ledger)
    delays = delays_of(table, spec, columns.delay, ledger)
    times = times_of(table, spec, columns, delays, ledger)
    rows = _Messages(np.array(table.lines), delays, times, table.after_breaks())
    if columns.counter is not None:
        counts = counts_of(table, columns.counter, delays, ledger)
        found = _by_counter(rows, counts, table.titles[columns.counter], spec, ledger)
    elif times is not None:
        found = _by_time(rows, spec, ledger)
    elif ledger.meanings or isinstance(spec, TraceSpec):
        found = [Measurement(part) for part in np.split(delays, np.flatnonzero(rows.breaks))]
    else:
        raise InputError(
            f"{table.path}: no column shows which messages were lost; name the `time_column` or "
            f"the `counter` among {table.listing()}"
        )
    if isinstance(spec, TraceSpec) and spec.weights is None and columns.delay is not None:
        question_order(table, columns, max((one.delays for one in found), key=len), ledger)
    warn_of_ignored(table, spec, columns, ledger)
    return [replace(one, steps=spec.interval) for one in found] if spec.interval else found


def _sorting(values: Array, ledger: Ledger) -> Array:
    """The rows' order, for a table that is newest first or was sorted by another column."""
    steps = np.diff(values)
    if steps.size and np.mean(steps < 0) > 0.25:
        if np.unique(values).size == values.size:
            ledger.notes.append("The rows were put in the order of sending.")
            return np.argsort(values)
        if np.mean(steps > 0) < 0.2:
            ledger.notes.append("The rows were read from the last to the first.")
            return np.arange(values.size)[::-1]
    return np.arange(values.size)


def _by_counter(
    rows: _Messages, counts: Array, title: str, spec: TraceKeys, ledger: Ledger
) -> list[Measurement]:
    # A lost message may have no number either. Then the gap shows it, unless it is at an end.
    numbered = np.flatnonzero(~np.isnan(counts))
    if not numbered.size:
        return [Measurement(rows.delays)]
    before, after = int(numbered[0]), int(counts.size - 1 - numbered[-1])
    order = numbered[_sorting(counts[numbered], ledger)]
    rows, counts = rows[order], counts[order]
    try:
        numbering = number_rows(
            [int(count) for count in counts.tolist()],
            None if rows.times is None else rows.times.tolist(),
            rows.breaks.tolist(),
            spec.counter_wrap,
            spec.longest_gap,
        )
    except CellError as error:
        place = f"line {rows.lines[error.row]}, column {title[:40]!r}"
        raise InputError(f"{ledger.path}, {place}: {error}") from None
    _describe(numbering, rows, title, ledger)
    places = np.array(numbering.places, dtype=float)
    parts = np.split(np.arange(counts.size), numbering.restarts)
    _check_size(sum(np.ptp(np.r_[0, np.nan_to_num(places[part])]) for part in parts), ledger)
    ends = [[before * (part is parts[0]), after * (part is parts[-1])] for part in parts]
    found = [_placed(rows[part], places[part], *end) for part, end in zip(parts, ends, strict=True)]
    repeats = np.isnan(places)
    ledger.skip("repeats an earlier number", *rows.lines[repeats].tolist())
    lost = sum(int(np.isnan(one.delays).sum()) for one in found)
    for row in np.flatnonzero(repeats & np.isnan(rows.delays))[:1]:
        raise InputError(
            f"{ledger.path}, line {rows.lines[row]}: this lost message repeats a number of "
            f"{title[:40]!r}; give `counter: false` if that counts only those that arrived"
        )
    ledger.lose("missing from the counter", max(lost - sum(ledger.losses.values()), 0))
    if lost < sum(ledger.losses.values()):
        raise InputError(
            f"{ledger.path}: column {title[:40]!r} leaves no gaps for the rows without a delay, so "
            "it counts only those that arrived; give `counter: false`"
        )
    return found


def _describe(numbering: Numbering, rows: _Messages, title: str, ledger: Ledger) -> None:
    repeats = np.flatnonzero([place is None for place in numbering.places])
    if repeats.size > max(0.2 * rows.lines.size, 3):
        raise InputError(
            f"{ledger.path}, line {rows.lines[repeats[0]]}: {repeats.size:,} rows repeat a number "
            f"of {title[:40]!r}; if they are of several senders give `sender_column` and `sender`, "
            "and if each is a message of its own, `counter: false`"
        )
    if numbering.wraps:
        ledger.notes.append(
            f"The counter wraps after {numbering.size:,} values, {numbering.wraps:,} time(s)."
        )
    if numbering.restarts:
        lines = ", ".join(str(line) for line in rows.lines[numbering.restarts[:5]])
        more = " …" if len(numbering.restarts) > 5 else ""
        ledger.notes.append(f"The counter starts again on line {lines}{more}.")
    for row in numbering.guessed[:1]:
        ledger.warnings.append(
            f"On line {rows.lines[row]} the counter was taken to restart. If it wrapped, and "
            "messages were lost there, give `counter_wrap`, the count of its values."
        )


def _placed(rows: _Messages, places: Array, before: int = 0, after: int = 0) -> Measurement:
    """Each row at its place, and lost messages at the others. A row with no place is left out."""
    kept = np.flatnonzero(~np.isnan(places))
    kept = kept[np.argsort(places[kept])]
    at = (places[kept] - min(places[kept[0]], 0)).astype(int) + before
    delays = np.full(at[-1] + 1 + after, np.nan)
    delays[at] = rows.delays[kept]
    if rows.times is None or kept.size < 2 or not np.ptp(rows.times):
        return Measurement(delays)
    each = np.diff(_spread(rows.times[kept], at)) / np.diff(at)
    usual = float(np.median(each[each > 0])) if (each > 0).any() else None
    if usual is None:
        return Measurement(delays)
    steps = np.full(delays.size - 1, usual)
    steps[at[0] : at[-1]] = np.where(each < 0, usual, each).repeat(np.diff(at))
    return Measurement(delays, steps)


def _spread(times: Array, places: Array) -> Array:
    """A coarse clock gives many messages one time. They are spread up to its next tick."""
    ticks = np.flatnonzero(np.diff(times, prepend=np.nan) != 0)
    if ticks.size < 3 or ticks.size > 0.6 * times.size:
        return times
    # The first tick may have begun before the first row.
    ticks = ticks[1:]
    step = np.median(np.diff(times[ticks]) / np.diff(places[ticks]))
    return np.asarray(
        np.interp(places, places[ticks], (times - step * places)[ticks]) + step * places
    )


def _by_time(rows: _Messages, spec: TraceKeys, ledger: Ledger) -> list[Measurement]:
    assert rows.times is not None
    rows = rows[_sorting(rows.times, ledger)]
    assert rows.times is not None
    steps = np.diff(rows.times)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    # In a log in the order of arrival, a late message steps back by no more than its delay.
    restarts = -steps > np.nan_to_num(rows.delays[1:]) + 1.5 * usual
    starts = np.flatnonzero(restarts | rows.breaks[1:]) + 1
    if not usual and steps.size and not spec.interval:
        raise InputError(
            f"{ledger.path}: its times do not advance from row to row; give `interval`, or "
            "`time_column: false` for one row a cycle"
        )
    found: list[Measurement] = []
    for part in np.split(np.arange(rows.lines.size), starts):
        part = part[np.argsort(rows.times[part], kind="stable")]
        found += _with_gaps(rows[part], rows.times[part], spec, ledger)
        _check_size(sum(ledger.losses.values()), ledger)
    return found


def _with_gaps(rows: _Messages, times: Array, spec: TraceKeys, ledger: Ledger) -> list[Measurement]:
    """Without a counter, only a gap in the times can show a message that has no row."""
    if not np.ptp(times):
        return [Measurement(rows.delays)]
    times = _spread(times, np.arange(times.size))
    steps = np.diff(times)
    if isinstance(spec, TraceSpec) and spec.gaps != "lost":
        open_gaps = spec.gaps is None and _question_gaps(rows, times, ledger)
        return [Measurement(rows.delays, steps, open_gaps)]
    interval = spec.interval or gaps.usual_interval(steps)
    _check_beat(steps, interval, spec, ledger)
    lost = gaps.lost_between(times, interval)
    longest = max(DOUBTFUL_GAP, times.size) if spec.longest_gap is None else spec.longest_gap
    breaks = np.flatnonzero(lost > longest)
    if breaks.size and spec.longest_gap is None:
        raise InputError(
            f"{ledger.path}, line {rows.lines[breaks[0] + 1]}: a silence of {steps[breaks[0]]:.4g} "
            "s may be an outage or a break between measurements; give `longest_gap`, the most "
            "messages that can be lost in a row"
        )
    _check_size(lost[lost <= longest].sum() + times.size, ledger)
    found, made_up = [], 0
    for part in np.split(np.arange(times.size), breaks + 1):
        in_gaps = lost[part[:-1]]
        counted = gaps.within_span(in_gaps, times[part], interval)
        made_up += in_gaps.sum() - counted.sum()
        ledger.lose("in gaps between the times", counted.sum())
        places = np.r_[0.0, np.cumsum(counted + 1)]
        found.append(replace(_placed(rows[part], places), steps=interval))
    source = "as `interval` says" if spec.interval else "inferred from the times"
    ledger.notes.append(
        f"A message is due every {interval * 1e3:.4g} ms ({source}); the longest silence is "
        f"{steps.max():.4g} s."
    )
    if made_up:
        ledger.notes.append(
            f"The gaps would hold {made_up:,} more, but as many messages came ahead of that rate."
        )
    return found


def _check_beat(steps: Array, interval: float, spec: TraceKeys, ledger: Ledger) -> None:
    if spec.interval and np.median(steps) < 0.7 * interval:
        raise InputError(
            f"{ledger.path}: most rows are {np.median(steps) * 1e3:.4g} ms apart, less than "
            "`interval`; correct it, or give `sender_column` and `sender` if several take turns"
        )
    if not spec.interval and gaps.share_on_beat(steps, interval) < 0.6:
        raise InputError(
            f"{ledger.path}: the times show no steady period to count losses against; give "
            "`interval`, or `sender_column` and `sender` if several senders take turns"
        )


def _question_gaps(rows: _Messages, times: Array, ledger: Ledger) -> bool:
    """Warn of gaps. Return whether they look so much like losses that a verdict must try that."""
    steps = np.diff(times)
    interval = gaps.usual_interval(steps)
    lost = gaps.lost_between(times, interval)
    # A sender may wait for a reply, and a gap longer than all the rest is a pause.
    waited = steps < np.nan_to_num(rows.delays[:-1]) + 1.2 * interval
    lost[(waited & (rows.delays[:-1] > interval)) | (lost > max(times.size, 100))] = 0
    if not lost.any():
        return False
    share, first = lost.sum() / (lost.sum() + times.size), np.flatnonzero(lost)[0]
    finding = (
        f"{np.count_nonzero(lost):,} gap(s) in the times have room for {lost.sum():,} messages "
        f"({share:.1%}) at one every {interval * 1e3:.4g} ms, and no counter shows whether they "
        "were lost"
    )
    on_beat = min(gaps.share_on_beat(part, interval) for part in (steps, steps[lost > 0])) > 0.7
    if on_beat and (share > 0.01 or lost.max() > 2):
        ledger.warnings.append(
            f"{finding}; the first is before line {rows.lines[first + 1]}. Give `gaps: lost`, or "
            "`gaps: idle` if nothing was sent. Until then verdicts and margins try both, and all "
            "else takes the sender as idle."
        )
        return True
    ledger.warnings.append(f"{finding}. The sender is taken as idle, unless you give `gaps: lost`.")
    return False


def _check_size(messages: float, ledger: Ledger) -> None:
    if messages > MAX_ROWS:
        raise InputError(
            f"{ledger.path}: with those that were lost, the trace has more messages than the "
            f"limit of {MAX_ROWS:,}; `longest_gap` takes long gaps out"
        )
