"""A measured series of delays as a stage: `{type: trace, file: …}`."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, StrictInt

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import TimeUnit
from ncs_testbed.files.fields import Name, PositiveTime, Spec
from ncs_testbed.files.ping import is_ping, parse_ping
from ncs_testbed.files.table import MAX_BYTES, MAX_ROWS, TextTable
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text, regular_file_size

# A gap of more than this many usual intervals is a pause in the measurement, not a slow network.
PAUSE_INTERVALS = 10
_DELAY_NAMES = ("delay", "latency", "rtt", "round_trip")
_TIME_NAMES = ("time", "t", "timestamp", "time_stamp", "stamp", "pub_time", "send_time", "sent")
_SEQUENCE_NAMES = ("seq", "icmp_seq", "sequence")


class TraceSpec(Spec):
    """A column is given by its name, or by its number counted from 1."""

    type: Literal["trace"]
    file: Annotated[str, Field(min_length=1, max_length=4096)]
    column: StrictInt | Name | None = None
    unit: TimeUnit | None = None
    # The file holds round trips and the stage is one way.
    halve: bool = False
    # Default: a column with a usual name for time, if its unit is known. False: one row a cycle.
    time_column: Literal[False] | StrictInt | Name | None = None
    time_unit: TimeUnit | None = None
    # The time between rows, for a file that does not hold it.
    interval: PositiveTime | None = None


def load_trace(spec: TraceSpec, folder: Path, period: float) -> Array:
    """Return one delay a cycle in seconds, NaN for a lost message. The array is read-only."""
    path = folder / spec.file
    if not _exists(path):
        path = folder / spec.file.replace("\\", "/")
    size = regular_file_size(path)
    delays, times = _read(spec, path, (path.resolve(), path.stat().st_mtime_ns, size))
    if times is not None:
        delays = _on_grid(delays, times, period, path)
    if np.isnan(delays).all():
        raise InputError(f"{path}: the trace holds no delay, only lost messages")
    delays.flags.writeable = False
    return delays


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


@lru_cache(maxsize=32)
def _read(spec: TraceSpec, path: Path, _version: object) -> tuple[Array, Array | None]:
    text = read_text(path, MAX_BYTES)
    interval, times = spec.interval, None
    if is_ping(text):
        if spec.unit not in (None, "ms"):
            raise InputError(f"{path}: ping prints ms, but `unit` says {spec.unit}")
        ping = parse_ping(text, path)
        delays = ping.round_trips
        interval = interval or (None if spec.time_column is False else ping.interval)
    else:
        delays, times = _from_table(spec, parse_table(text, path))
    if interval:
        times = interval * np.arange(delays.size)
    return delays / (2 if spec.halve else 1), times


def _from_table(spec: TraceSpec, table: TextTable) -> tuple[Array, Array | None]:
    column = _delay_column(spec, table)
    delays = table.seconds(column, spec.unit, "`unit`")
    for row in np.flatnonzero(delays < 0)[:1]:
        raise table.error(
            row,
            column,
            f"the delay {table.columns[column][row]} is negative; write 'lost' for a lost "
            "message, or correct the clock offset",
        )
    times = _times(spec, table, column)
    sequence = next((at for at, name in enumerate(table.names) if name in _SEQUENCE_NAMES), None)
    if sequence is not None and sequence != column:
        return _with_missing_rows(table, sequence, delays, times)
    if times is None:
        return delays, None
    order = np.argsort(times, kind="stable")
    return delays[order], times[order]


def _delay_column(spec: TraceSpec, table: TextTable) -> int:
    if spec.column is not None:
        return table.find(spec.column)
    usual = [at for at, name in enumerate(table.names) if name in _DELAY_NAMES]
    if len(table.titles) > 1 and len(usual) != 1:
        commas = table.delimiter == "," and list(table.titles) == ["1", "2"]
        hint = "; if its commas mark decimals, put a header line on top" if commas else ""
        raise InputError(
            f"{table.path}: say which `column` holds the delay: {table.listing()}{hint}"
        )
    return usual[0] if usual else 0


def _times(spec: TraceSpec, table: TextTable, delay_column: int) -> Array | None:
    if spec.time_column is False or spec.interval:
        return None
    usual = (
        at
        for at, name in enumerate(table.names)
        if name in _TIME_NAMES and at != delay_column and (spec.time_unit or table.unit(at))
    )
    column = next(usual, None) if spec.time_column is None else table.find(spec.time_column)
    if column is None:
        return None
    times = table.seconds(column, spec.time_unit, "`time_unit`")
    for row in np.flatnonzero(np.isnan(times))[:1]:
        raise table.error(row, column, "the time is missing")
    if times.size > 1 and np.median(np.diff(times)) <= 0:
        raise InputError(
            f"{table.path}: column {table.titles[column]!r} does not advance from most rows to "
            "the next; give `interval`, or `time_column: false` for one row a cycle"
        )
    return np.asarray(times - times.min())


def _with_missing_rows(
    table: TextTable, column: int, delays: Array, times: Array | None
) -> tuple[Array, Array | None]:
    """A sequence number that has no row is a lost message."""
    numbers = table.numbers(column)
    for row in np.flatnonzero(numbers != np.floor(numbers))[:1]:
        raise table.error(row, column, "a sequence number must be a whole number")
    present, rows = np.unique(numbers - numbers.min(), return_index=True)
    if present[-1] >= MAX_ROWS or 2 * present.size <= numbers.size:
        raise InputError(
            f"{table.path}: column {table.titles[column]!r} restarts or spans more than "
            f"{MAX_ROWS:,} messages; rename it if it does not number them"
        )
    filled = np.full(int(present[-1]) + 1, np.nan)
    filled[present.astype(int)] = delays[rows]
    if times is None:
        return filled, None
    return filled, np.interp(np.arange(filled.size), present, np.sort(times[rows]))


def _on_grid(delays: Array, times: Array, period: float, path: Path) -> Array:
    """Give each cycle the row that was sent nearest to its start."""
    steps = np.diff(times)
    if not steps.any():
        return delays
    usual = np.median(steps[steps > 0])
    # A sender that waits for each reply is silent for as long as the delay: that is no pause.
    pause = steps > PAUSE_INTERVALS * usual + np.nan_to_num(2 * delays[:-1])
    times = np.r_[0, np.cumsum(np.where(pause, usual, steps))]
    cycles = max(round((times[-1] + usual) / period), 1)
    if cycles > 10 * MAX_ROWS:
        raise InputError(
            f"{path}: the trace spans {times[-1]:.4g} s, past the limit of {10 * MAX_ROWS:,} "
            "cycles; check `time_unit`"
        )
    middles = (times[:-1] + times[1:]) / 2
    return np.asarray(delays[np.searchsorted(middles, period * np.arange(cycles))])
