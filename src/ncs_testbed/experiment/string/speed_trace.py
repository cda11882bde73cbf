"""A leader's speed over time, from a table."""

import re
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.keys import SpeedTraceSpec
from ncs_testbed.files import time_columns
from ncs_testbed.files.reading import Ledger, announce
from ncs_testbed.files.table import MAX_BYTES, TextTable, split_title
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text

METRES_PER_SECOND = {"m/s": 1.0, "km/h": 1 / 3.6, "mph": 0.44704}
# As they stand at the end of a title whose words are joined by spaces. After a speed, 'ms' is m/s.
_SPELLINGS = {
    "km/h": r"km ?hr?|km ?ph|kph|km per hour|kilomet(?:er|re)s per hour",
    "mph": r"mph|mi ?hr?|miles per hour",
    "m/s": r"mps|m ?s(?:ec)?|m s 1|m per s(?:ec(?:ond)?)?|met(?:er|re)s per second",
}
_SPEED_WORDS = {"speed", "velocity", "vel", "v", "spd"}
# In m/s²: more than tyres can do, so the unit or a row is probably wrong.
_IMPLAUSIBLE = 12.0
_FASTEST = 1000.0
_LONG_GAP = 10


def read_speed_trace(spec: SpeedTraceSpec, folder: Path) -> tuple[Array, Array]:
    """Seconds from the first row, and m/s."""
    path = folder / Path(spec.file).expanduser()
    table = parse_table(read_text(path, MAX_BYTES), path)
    ledger = table.ledger()
    speed_column = _speed_column(table, spec)
    time_column = _time_column(table, spec, speed_column)
    speeds, unit = _speeds(table, speed_column, spec.unit)
    times = table.seconds(time_column, spec.time_unit, "`time_unit`")
    ledger.use(time_column, "time")
    ledger.use(speed_column, f"speed in {unit}")

    lines, known = np.array(table.lines), np.isfinite(times) & np.isfinite(speeds)
    ledger.skip("no time or no speed", *lines[~known].tolist())
    rows = np.flatnonzero(known)
    again = np.r_[False, (np.diff(times[rows]) == 0) & (np.diff(speeds[rows]) == 0)][: rows.size]
    ledger.skip("the same as the row before", *lines[rows[again]].tolist())
    rows = rows[~again]
    if rows.size < 2:
        raise InputError(f"{path}: a speed trace needs two rows with a time and a speed")
    for row in rows[1:][np.diff(times[rows]) <= 0][:1]:
        raise table.error(row, time_column, "is not later than the row before; sort the rows")
    for row in rows[(speeds[rows] < 0) | (speeds[rows] > _FASTEST)][:1]:
        cause = f"a speed must be from 0 to {_FASTEST:g} m/s, since vehicles do not reverse"
        raise table.error(row, speed_column, cause)
    times, speeds = times[rows] - times[rows[0]], speeds[rows]
    _remark(ledger, times, speeds, lines[rows])
    announce(ledger.close("a speed trace"))
    return times, speeds


def _words(title: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", title[:300])
    return re.findall(r"[^\W_]+", spaced.lower())


def _unit_in(text: str) -> str | None:
    words = " ".join(_words(text))
    found = (unit for unit, spelt in _SPELLINGS.items() if re.search(rf"\b(?:{spelt})$", words))
    return next(found, None)


def _speed_column(table: TextTable, spec: SpeedTraceSpec) -> int:
    if spec.column is not None:
        return table.find(spec.column)
    named = [
        at
        for at, title in enumerate(table.titles)
        if _SPEED_WORDS & set(_words(title)) or (_unit_in(title) and split_title(title)[1] != "ms")
    ]
    if len(named) != 1:
        count = "several columns could hold" if named else "no column is named like"
        raise InputError(f"{table.path}: {count} a speed; give `column` (it has {table.listing()})")
    return named[0]


def _time_column(table: TextTable, spec: SpeedTraceSpec, speed_column: int) -> int:
    if spec.time_column is not None:
        if (column := table.find(spec.time_column)) == speed_column:
            raise InputError(f"{table.path}: `time_column` names the column of the speed")
        return column
    others = [at for at in range(len(table.titles)) if at != speed_column]
    found = others[0] if len(others) == 1 else time_columns.time_column(table, others)
    if found is None:
        raise InputError(f"{table.path}: say which is the `time_column` among {table.listing()}")
    return found


def _speeds(table: TextTable, column: int, given: str | None) -> tuple[Array, str]:
    """The unit is the user's, the title's or the cells'; all that are stated must agree."""
    title, cells = table.titles[column], list(table.columns[column])
    stated = {_unit_in(title)}
    for row, cell in enumerate(cells):
        if (match := re.fullmatch(r"(.*\d)\s*([A-Za-z/]+)", cell)) and _unit_in(match[2]):
            cells[row] = match[1]
            stated.add(_unit_in(match[2]))
    units = sorted(filter(None, stated | {given}))
    if not units:
        raise InputError(
            f"{table.path}: column {title!r} names no unit; give `unit` (m/s, km/h or mph)"
        )
    if len(units) > 1:
        raise InputError(
            f"{table.path}: column {title!r} is said to be in {' and in '.join(units)}, "
            "by its title, its cells or `unit`"
        )
    return table.with_cells(column, cells).numbers(column) * METRES_PER_SECOND[units[0]], units[0]


def _remark(ledger: Ledger, times: Array, speeds: Array, lines: Array) -> None:
    steps = np.diff(times)
    ledger.notes.append(
        f"It lasts {times[-1]:.6g} s and reaches {speeds.max():.4g} m/s. Between rows the speed "
        "changes evenly."
    )
    accelerations = np.abs(np.diff(speeds) / steps)
    if accelerations.max() > _IMPLAUSIBLE:
        ledger.warnings.append(
            f"At line {lines[accelerations.argmax() + 1]} the speed changes by "
            f"{accelerations.max():.3g} m/s², which no road vehicle can do; check the units."
        )
    if steps.max() > _LONG_GAP * np.median(steps):
        ledger.warnings.append(
            f"There is no row for {steps.max():.4g} s before line {lines[steps.argmax() + 1]}."
        )
