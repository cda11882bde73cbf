"""The delay and the time of each row of a trace, in seconds."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace.columns import TraceColumns, like_delays
from ncs_testbed.experiment.trace.keys import TraceKeys, TraceSpec
from ncs_testbed.files import column_kinds as kinds
from ncs_testbed.files.numbers import MISSING
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import TextTable
from ncs_testbed.files.time_columns import clock_columns

_YES, _NO = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}
_SAYS_LOST = re.compile(r"(is_|was_|packet_|pkt_)?(lost|loss|drop(ped)?|time(d_)?out|failed)")
_SAYS_ARRIVED = re.compile(r"(is_|was_)?(received|delivered|arrived|success(ful)?|ok|acked|valid)")
# So many steps, all one way, are no chance.
_FEWEST_SORTED, _FEWEST_SORTED_BINS = 19, 4
_FAILURE = re.compile(r"lost|loss|drop(ped)?|time(d ?)?out|fail(ed)?")


def delays_of(table: TextTable, spec: TraceKeys, column: int | None, ledger: Ledger) -> Array:
    """NaN for a lost message. A trace of losses has 0 for all others."""
    delays = np.zeros(len(table.lines))
    if column is not None:
        cells = _without(table.columns[column], spec.missing or ())
        if isinstance(spec, TraceSpec):
            try:
                delays = table.with_cells(column, cells).seconds(column, spec.unit, "`unit`")
            except InputError as error:
                if not str(error).endswith("is not a number"):
                    raise
                raise InputError(
                    f"{error}; if it marks a lost message, give it as `missing`"
                ) from None
            ledger.use(column, f"delay in {table.unit(column) or spec.unit}")
        elif not _lost_by_flag(table, column).any():
            delays[[cell.lower() in MISSING for cell in cells]] = np.nan
            ledger.use(column, "missing if the message was lost")
        ledger.lose("without a delay", np.isnan(delays).sum())
    for at, title in enumerate(table.titles):
        if at not in ledger.meanings and (lost := _lost_by_flag(table, at)).any():
            ledger.use(at, "whether the message was lost")
            ledger.lose(f"marked in {title[:40]!r}", (lost & ~np.isnan(delays)).sum())
            delays[lost] = np.nan
    if column is not None and isinstance(spec, TraceSpec):
        _check_delays(table, column, delays, ledger)
    return delays


def _without(cells: Sequence[str], missing: Sequence[str]) -> Sequence[str]:
    if not missing:
        return cells
    # -1 also stands for -1.0 and -1,00.
    forms = (re.escape(word.removesuffix(".0")) + r"([.,]0*)?" for word in missing)
    is_missing = re.compile("|".join(forms), re.IGNORECASE).fullmatch
    return ["" if is_missing(cell) else cell for cell in cells]


def _lost_by_flag(table: TextTable, column: int) -> Array:
    """The rows that a column such as `lost`, `success` or `status` marks as lost."""
    name, cells = table.names[column], table.columns[column]
    words = {cell.lower() for cell in set(cells)}
    is_status = re.search("status|result|state|outcome|event", name)
    marks = set(filter(_FAILURE.fullmatch, words)) if is_status else set()
    if words <= {"", *_YES, *_NO}:
        marks = (
            _YES if _SAYS_LOST.fullmatch(name) else _NO if _SAYS_ARRIVED.fullmatch(name) else marks
        )
    if not marks:
        return np.zeros(len(cells), bool)
    return np.array([cell.lower() in marks for cell in cells])


def _check_delays(table: TextTable, column: int, delays: Array, ledger: Ledger) -> None:
    for row in np.flatnonzero(delays < 0)[:1]:
        cell = table.columns[column][row]
        raise table.error(
            row,
            column,
            f"the delay {cell} is negative; give `missing: {cell}` if that marks a lost message, "
            "or correct the clock offset",
        )
    zeros, others = int((delays == 0).sum()), np.unique(delays[delays > 0])
    if zeros and others.size > 1 and others[0] > 3 * np.diff(others).min() and others[0] > 1e-3:
        ledger.warnings.append(
            f"{zeros:,} delays are 0, and all others at least {others[0] * 1e3:.4g} ms; give "
            "`missing: 0` if that marks a lost message."
        )


def question_order(table: TextTable, columns: TraceColumns, delays: Array, ledger: Ledger) -> None:
    """No network's delays only rise or only fall for long. Times and a histogram's bins do."""
    assert columns.delay is not None
    delays = delays[~np.isnan(delays)]
    steps, others = np.diff(delays), set(range(len(table.titles))) - {columns.delay}
    if ((steps < 0).any() and (steps > 0).any()) or clock_columns(table, others):
        return
    unused = (kinds.values_of(table, at) for at in others - ledger.meanings.keys())
    may_have_weights = columns.counter is None and any(
        values is not None and np.nanmin(values) >= 0 and np.nanmax(values) > 0 for values in unused
    )
    if np.count_nonzero(steps) < (_FEWEST_SORTED_BINS if may_have_weights else _FEWEST_SORTED):
        return
    finding = (
        f"{table.titles[columns.delay]!r} only {'rises' if steps.max() > 0 else 'falls'}, from "
        f"{delays[0] * 1e3:.6g} to {delays[-1] * 1e3:.6g} ms"
    )
    is_vouched_for = columns.counter is not None or columns.delay in like_delays(table)
    if is_vouched_for and not may_have_weights:
        ledger.warnings.append(f"{finding}. If it was sorted, it plays as one long burst.")
        return
    remedy = (
        "if they are the bins of a histogram, name the column of its `weights`"
        if may_have_weights
        else "times of arrival, or Mahimahi's times of delivery, hold no delays"
    )
    raise InputError(
        f"{table.path}: column {finding}, so these are times or sorted values, not a series of "
        f"delays; {remedy}; `weights: false` plays the rows as they are"
    )


def times_of(
    table: TextTable, spec: TraceKeys, columns: TraceColumns, delays: Array, ledger: Ledger
) -> Array | None:
    """When each message was sent, as nearly as the table shows."""
    column = columns.time
    only_interval = spec.interval and isinstance(spec, TraceSpec) and spec.gaps != "lost"
    if column is None or only_interval:
        return None
    unit: str | None = spec.time_unit
    if not unit and not table.unit(column):
        unit = kinds.unit_since_1970(table.numbers(column))
        if unit is None:
            raise InputError(
                f"{table.path}: column {table.titles[column]!r} names no unit; give `time_unit` "
                "(ns, us, ms or s), or `time_column: false` for one row a cycle"
            )
    times = table.seconds(column, unit, "`time_unit`")
    how = f"in {table.unit(column) or unit}" + ("" if spec.time_unit or not unit else " since 1970")
    how = "by the clock" if table.holds_clock_times(column) else how
    event = " of arrival" if columns.time_is_arrival else ""
    ledger.use(column, f"time{event} {how}")
    unknown = np.isnan(times)
    if columns.delay is None:
        ledger.lose("without a time", (unknown & ~np.isnan(delays)).sum())
        delays[unknown] = np.nan
    for row in np.flatnonzero(unknown & (~np.isnan(delays) | unknown.all()))[:1]:
        raise table.error(row, column, "the time is missing")
    if columns.time_is_arrival and isinstance(spec, TraceSpec):
        times = times - delays
    return _filled(times - np.nanmin(times)) if not np.isnan(times).all() else None


def _filled(times: Array) -> Array:
    """A lost message may have no time. It gets one between its neighbours', or a step beyond."""
    rows, known = np.arange(times.size), np.flatnonzero(~np.isnan(times))
    if known.size == rows.size:
        return times
    step = np.median(np.diff(times[known]) / np.diff(known)) if known.size > 1 else 0.0
    return np.asarray(np.interp(rows, known, times[known] - step * known) + step * rows)


def counts_of(table: TextTable, column: int, delays: Array, ledger: Ledger) -> Array:
    """The counter's values; NaN only for a lost message."""
    values = kinds.values_of(table, column)
    values = table.numbers(column) if values is None else values
    for row in np.flatnonzero(np.where(np.isnan(values), ~np.isnan(delays), values % 1 != 0))[:1]:
        cause = "a counter must be a whole number; give `counter: false` if this column is none"
        raise table.error(row, column, cause)
    stride, steps = kinds.stride_of(values), np.diff(values)
    if stride > 1 and (steps > stride).any():
        ledger.use(column, f"counter in steps of {stride:,}")
        return values // stride
    ledger.use(column, "counter")
    if (steps > 1).any() and not kinds.is_named_count(table.names[column]):
        title = table.titles[column][:40]
        ledger.notes.append(
            f"{title!r} behaves like a counter; if it is none, give `counter: false`."
        )
    return values


def without_total(table: TextTable, column: int | None, ledger: Ledger) -> TextTable:
    """A spreadsheet's sum or mean below the delays may have no label."""
    if column is None or len(table.lines) < 10:
        return table
    unlabelled = not any(cells[-1] for at, cells in enumerate(table.columns) if at != column)
    values = kinds.values_of(table, column) if unlabelled else None
    if values is None or not np.nansum(values[:-1]) > 0:
        return table
    total, mean = np.nansum(values[:-1]), np.nanmean(values[:-1])
    set_apart = table.lines[-1] > table.lines[-2] + 1 or any(c[-2] for c in table.columns[:column])
    if not any(abs(values[-1] / figure - 1) < 1e-3 for figure in (total, mean)[: 1 + set_apart]):
        return table
    ledger.skip("the sum or mean of the others", table.lines[-1])
    kept = table.only(range(len(table.lines) - 1))
    return replace(kept, empty_rows=[at for at in table.empty_rows if at < kept.lines[-1]])


def with_empty_rows(table: TextTable, spec: TraceKeys, ledger: Ledger) -> TextTable:
    """Where neither a counter nor a time tells, an empty row may be a message with no delay."""
    lines = np.array(table.lines)
    others = {at for reason, each in table.skipped.items() if reason != "empty" for at in each}
    rows = np.searchsorted(lines, table.empty_rows)
    beside_others = set(np.searchsorted(lines, list(others)).tolist()) - {0}
    doubtful = [
        at
        for at, row in zip(table.empty_rows, rows.tolist(), strict=True)
        if row not in beside_others
    ]
    if not doubtful or spec.empty_rows == "skip":
        return table
    if spec.empty_rows is None:
        double_spaced = lines.size > 2 and set(np.diff(lines).tolist()) == {2}
        if len(doubtful) > max(1, lines.size // 200) and not double_spaced:
            raise InputError(
                f"{table.path}, line {doubtful[0]}: {len(doubtful):,} rows are empty, which is how "
                "spreadsheets write a missing value; give `empty_rows: lost` or `empty_rows: skip`"
            )
        if not double_spaced:
            ledger.warnings.append("Give `empty_rows: lost` if an empty row is a lost message.")
        return table
    taken = set(doubtful)
    ledger.skipped["empty"] = [at for at in ledger.skipped["empty"] if at not in taken]
    columns = [[*column, *[""] * len(doubtful)] for column in table.columns]
    longer = replace(table, columns=columns, lines=[*table.lines, *doubtful])
    return longer.only(np.argsort(longer.lines).tolist())
