"""Signals from a table: a column of times, and a column a signal, empty where it has no sample."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files import time_columns
from ncs_testbed.files.column_kinds import unit_since_1970
from ncs_testbed.files.reading import Ledger, announce
from ncs_testbed.files.table import MAX_BYTES, TextTable
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text
from ncs_testbed.recording.signals.access import euler_angles
from ncs_testbed.recording.signals.paths import ANGLES, nearest_names
from ncs_testbed.recording.signals.samples import Samples

_UNIT_KEY = "--time-unit (or recording.time_unit)"
# Without a stated unit, a step this long is more likely milliseconds than seconds.
_DOUBTFUL_STEP = 0.9


def log_samples(
    path: Path, signals: Sequence[str], time_column: str | None, time_unit: str | None
) -> list[Samples]:
    table = parse_table(read_text(path, MAX_BYTES), path)
    ledger = table.ledger()
    times = _times(table, time_column, time_unit, ledger)
    timed = np.isfinite(times)
    if not timed.any():
        raise InputError(f"{path}: the column of the times is empty")
    ledger.skip("no time", *np.array(table.lines)[~timed].tolist())
    times, found = times - times[timed][0], []
    for signal in signals:
        values = _values(table, signal, ledger)
        whole = Samples(signal, times, np.full(times.size, np.nan), values)
        found.append(whole.where(timed & ~np.isnan(values)))
    announce(ledger.close("a log of signals"))
    return found


def _times(table: TextTable, title: str | None, unit: str | None, ledger: Ledger) -> Array:
    if title:
        column = table.find(int(title) if title.isdecimal() else title)
    elif (found := time_columns.time_column(table, range(len(table.titles)))) is not None:
        column = found
    else:
        raise InputError(
            f"{table.path}: no column is named time; it has {table.listing()}. Name the one "
            "with the times by --time-column (or recording.time_column)"
        )
    if unit is None and not table.unit(column):
        numbers = table.numbers(column)
        steps = np.diff(np.unique(numbers[np.isfinite(numbers)]))
        short = steps.size and np.median(steps) < _DOUBTFUL_STEP
        if unit := unit_since_1970(numbers) or ("s" if short else None):
            ledger.notes.append(f"The header names no unit. Times were read in {unit}.")
    ledger.use(column, "time")
    return table.seconds(column, unit, _UNIT_KEY)


def _values(table: TextTable, signal: str, ledger: Ledger) -> Array:
    if (column := _column(table, signal)) is not None:
        ledger.use(column, "a signal")
        return table.numbers(column)
    stem, _, angle = signal.rpartition(".")
    parts = [f"{stem}.{part}" for part in "xyzw"]
    if angle in ANGLES and all(_column(table, part) is not None for part in parts):
        rows = np.column_stack([_values(table, part, ledger) for part in parts])
        return np.array([euler_angles(*row)[ANGLES.index(angle)] for row in rows.tolist()])
    near = ", ".join(map(repr, nearest_names(signal, table.titles)))
    raise InputError(f"{table.path}: there is no column {signal[:200]!r}; the nearest are {near}")


def _column(table: TextTable, signal: str) -> int | None:
    """Punctuation and units do not count, so `/odom.pose.x` finds PlotJuggler's `/odom/pose/x`."""

    def words(title: str) -> list[str]:
        return re.findall(r"[^\W_]+", title.lower())

    unitless = [re.sub(r"\s*[(\[][^\d)\]][^)\]]*[)\]]$", "", title) for title in table.titles]
    found = (
        [at for at, title in enumerate(table.titles) if title == signal]
        or [at for at, title in enumerate(table.titles) if words(title) == words(signal)]
        or [at for at, title in enumerate(unitless) if words(title) == words(signal)]
    )
    if len(found) > 1:
        numbers = f"{found[0] + 1} and {found[1] + 1}"
        raise InputError(f"{table.path}: columns {numbers} are both named {signal!r}")
    return found[0] if found else None
