"""Which columns of a trace hold the delay, the time, the counter and the sender."""

import difflib
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.trace.keys import TraceKeys, TraceSpec
from ncs_testbed.files import column_kinds as kinds
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import TextTable
from ncs_testbed.files.time_columns import USUAL_NAMES, clock_columns, is_named_time, says_time

_DELAY_NAMES = ("delay", "latency", "rtt", "round_trip")
_LIKE_DELAY = re.compile(r"delay|laten[cz]|rtt|round_?trip|(^|_)(owd|lag|ping|age)(_|$)")
_SENT = re.compile(r"sen[dt]|pub|(^|_)tx|transmit|depart")
_RECEIVED = re.compile(r"rec(ei)?v|rcv|arriv|(^|_)(rx|sub)")
_SEARCHED_COLUMNS = 50
_UNIT_IN_BRACKETS = re.compile(r"[(\[][^)\]#]+[)\]]")


@dataclass(frozen=True)
class TraceColumns:
    delay: int | None
    time: int | None
    counter: int | None
    time_is_arrival: bool


def one_sender(table: TextTable, spec: TraceKeys, ledger: Ledger) -> TextTable:
    """The rows of the chosen sender. Where senders take turns, one has to be chosen."""
    column = _sender_column(table, spec)
    if column is None:
        return table
    cells, title = table.columns[column], table.titles[column]
    counts = Counter(cells)
    names = ", ".join(f"{name[:40]!r} ({rows:,} rows)" for name, rows in counts.most_common(8))
    if spec.sender is None:
        if len(counts) == 1:
            return table
        raise InputError(
            f"{table.path}: column {title!r} has {len(counts):,} senders: {names}; choose one "
            "with `sender`, or give `sender_column: false` if all rows are of one stream"
        )
    chosen = _spellings(spec.sender, counts)
    if not chosen:
        raise InputError(f"{table.path}: column {title!r} has no {spec.sender!r}, only {names}")
    ledger.use(column, f"sender, of which {spec.sender} was taken")
    others = (at for at, cell in zip(table.lines, cells, strict=True) if cell not in chosen)
    ledger.skip("another sender's", *others)
    return table.only([row for row, cell in enumerate(cells) if cell in chosen])


def _spellings(sender: str, cells: Counter[str]) -> set[str]:
    """YAML reads the name 007 as the number 7."""
    same = {cell for cell in cells if cell.lower() == sender.lower()}
    return same or {cell for cell in cells if cell.lstrip("0").removesuffix(".0") == sender}


def _sender_column(table: TextTable, spec: TraceKeys) -> int | None:
    if spec.sender_column is False:
        if spec.sender is not None:
            raise InputError(f"{table.path}: `sender` needs a `sender_column`")
        return None
    if spec.sender_column is not None:
        return table.find(spec.sender_column)
    named = [at for at, name in enumerate(table.names) if kinds.is_named_sender(name)]
    if spec.sender is not None:
        holding = [at for at, c in enumerate(table.columns) if _spellings(spec.sender, Counter(c))]
        few = [at for at in holding if kinds.takes_turns(table.columns[at])]
        for found in ([at for at in holding if at in named], holding, few, named):
            if len(found) == 1:
                return found[0]
        raise InputError(
            f"{table.path}: say which `sender_column` holds {spec.sender!r}: {table.listing()}"
        )
    sample = kinds.sample_of(table)
    values = [kinds.values_of(sample, at) for at in range(len(table.titles))]
    for at in named:
        ids = values[at]
        # `msg_id` may be a short counter.
        is_counter = ids is not None and np.nanmax(ids) > 6 and kinds.counts_messages(ids)
        if kinds.takes_turns(table.columns[at]) and not is_counter:
            return at
    # Under any other name: a counter that counts only within each value of the column.
    counts = [one for at, one in enumerate(values) if one is not None and not says_time(table, at)]
    for at, cells in enumerate(sample.columns[:_SEARCHED_COLUMNS]):
        if kinds.takes_turns(cells) and not _LIKE_DELAY.search(table.names[at]):
            for other in counts[:_SEARCHED_COLUMNS]:
                apart = kinds.share_of_unit_steps(other, cells)
                if apart > kinds.share_of_unit_steps(other) + 0.3:
                    return at
    return None


def find_columns(table: TextTable, whole: TextTable, spec: TraceKeys) -> TraceColumns:
    """`whole` has the rows of all senders."""
    sample = kinds.sample_of(table)
    delay = delay_column(table, spec)
    given = [table.find(key) for key in (spec.counter, spec.time_column) if key]
    free = {
        at: values
        for at in range(len(table.titles))
        if at not in (delay, *given) and (values := kinds.values_of(sample, at)) is not None
    }
    if spec.time_column is None:
        time = _time_column(table, free)
    else:
        time = table.find(spec.time_column) if spec.time_column else None
    if spec.counter is None:
        counter = _counter(table, whole, {at: free[at] for at in free if at != time})
        if counter is not None and time is not None and _numbers_rows(table, counter):
            counter = None
        if counter is None and time is None:
            _refuse_strided(table, free)
    else:
        counter = table.find(spec.counter) if spec.counter else None
    return TraceColumns(delay, time, counter, time is not None and _is_arrival(table.names[time]))


def delay_column(table: TextTable, spec: TraceKeys) -> int | None:
    if spec.column is not None:
        return table.find(spec.column)
    usual = [at for at, name in enumerate(table.names) if name in _DELAY_NAMES]
    if len(usual) == 1:
        return usual[0]
    like = like_delays(table)
    if not isinstance(spec, TraceSpec) and not like:
        return None
    if len(table.titles) == 1 and not table.holds_clock_times(0):
        return 0
    if table.delimiter == "," and list(table.titles) == ["1", "2"]:
        hint = "; if its commas mark decimals, put a header line on top"
    elif len(like) == 1:
        hint = f"; did you mean {table.titles[like[0]]!r}?"
    else:
        hint = "" if like else "; a log of receive times alone is a trace for the link's loss"
    raise InputError(f"{table.path}: say which `column` holds the delay: {table.listing()}{hint}")


def like_delays(table: TextTable) -> list[int]:
    return [
        at
        for at, name in enumerate(table.names)
        if _LIKE_DELAY.search(name) or difflib.get_close_matches(name, _DELAY_NAMES, 1, 0.8)
    ]


def _time_column(table: TextTable, free: dict[int, Array]) -> int | None:
    """Best is a time of sending whose unit is known."""

    def rank(at: int) -> tuple[bool, ...]:
        name, known = table.names[at], table.unit(at) or kinds.unit_since_1970(free[at])
        return not known, _is_arrival(name), not _SENT.search(name), name not in USUAL_NAMES

    return min(
        clock_columns(table, sorted(free.keys() - like_delays(table))), key=rank, default=None
    )


def _is_arrival(name: str) -> bool:
    return bool(_RECEIVED.search(name)) and not _SENT.search(name)


def _counter(table: TextTable, whole: TextTable, free: dict[int, Array]) -> int | None:
    """Of several counters, one that skips: the others count only the rows."""
    found = [at for at, values in free.items() if _is_counter(table, whole, at, values)]
    if len(found) < 2:
        return found[0] if found else None
    steps = {at: np.diff(v) for at in found if (v := kinds.values_of(table, at)) is not None}
    skipping = [at for at in steps if (steps[at] > 1).any()]
    by_name = [at for at in skipping or found if kinds.is_named_sequence(table.names[at])]
    if len(by_name) == 1 or not skipping:
        return (by_name or found)[0]
    # The widest wraps least.
    first, *others = sorted(by_name or skipping, key=lambda at: (steps[at] < 0).sum())
    for at in others:
        if ((steps[at] != steps[first]) & (steps[at] > 0) & (steps[first] > 0)).mean() > 0.01:
            raise InputError(
                f"{table.path}: the columns {table.titles[first]!r} and {table.titles[at]!r} both "
                "count like messages, with different gaps; say which is the `counter`"
            )
    return first


def _refuse_strided(table: TextTable, free: dict[int, Array]) -> None:
    """0, 10, 40, 50 may count messages or milliseconds, and 0, 2, 4 have lost every other one."""
    for at, values in free.items():
        stride, name = kinds.stride_of(values), table.names[at]
        gaps = (np.diff(values) > stride).any()
        if (
            stride > 1
            and not says_time(table, at)
            and (gaps or (name and kinds.is_named_count(name)))
        ):
            raise InputError(
                f"{table.path}: column {table.titles[at]!r} rises in steps of {stride:,}"
                f"{', with gaps' if gaps else ''}; name it as the `counter` or the `time_column`, "
                "or give `counter: false`"
            )


def _is_counter(table: TextTable, whole: TextTable, column: int, values: Array) -> bool:
    name = table.names[column]
    if kinds.is_named_sequence(name):
        return True
    is_measure = table.unit(column) or _UNIT_IN_BRACKETS.search(table.titles[column])
    if is_measure or is_named_time(name):
        return False
    named = kinds.is_named_count(name)
    newest_first = named and values.size > 20 and (np.diff(values) < 0).all()
    if not kinds.counts_messages(-values if newest_first else values, named):
        return False
    # A column may number the rows of all senders together.
    return whole is table or not _numbers_rows(whole, column)


def _numbers_rows(table: TextTable, column: int) -> bool:
    """A column that never skips may count only the rows. Then it must not hide gaps in time."""
    values = kinds.values_of(table, column)
    steady = values is not None and bool((np.diff(values) == 1).all())
    return steady and not kinds.is_named_sequence(table.names[column])


def warn_of_ignored(table: TextTable, spec: TraceKeys, found: TraceColumns, ledger: Ledger) -> None:
    """Name each unused column that may be one of ours."""
    sample = kinds.sample_of(table)
    likes = like_delays(table) if spec.column is None else []
    untimed = found.time is None and spec.time_column is None and not spec.interval
    for at, title in enumerate(table.titles):
        values = None if at in ledger.meanings else kinds.values_of(sample, at)
        if values is None:
            continue
        if at in likes:
            ledger.warnings.append(f"{title!r} may hold delays too; `column` chooses it.")
        elif (
            untimed
            and values.size > 9
            and kinds.advances(values)
            and not kinds.counts_messages(values)
        ):
            ledger.warnings.append(
                f"{title!r} rises from row to row; if it is the time or counts the messages, name "
                "it as `time_column` or `counter`."
            )
