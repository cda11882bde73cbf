"""A reference over time, from a table."""

import math
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import TimeUnit
from ncs_testbed.files import time_columns
from ncs_testbed.files.fields import Integer, Name, Spec, Time
from ncs_testbed.files.reading import announce
from ncs_testbed.files.table import MAX_BYTES, TextTable, split_title
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text
from ncs_testbed.model.scenario import Steps
from ncs_testbed.timing.stages import SAME_INSTANT

_LARGEST = 1e12
# A table that begins later than this, and later than it lasts, has the times of some clock.
_LATEST_START = 60.0
_LONG_GAP = 10
_REFERENCE_WORDS = {"ref", "reference", "setpoint", "sp", "target", "desired", "des", "goal"}


class ReferenceTableSpec(Spec):
    """`columns` names the column of each output, where the titles do not."""

    type: Literal["trace", "table"] = "table"
    file: Annotated[str, Field(min_length=1, max_length=4096)]
    columns: Annotated[dict[Name, Integer | Name], Field(min_length=1)] | None = None
    time_column: Integer | Name | None = None
    time_unit: TimeUnit | None = None
    between: Literal["hold", "linear"] = "hold"
    at: Time | None = None


def read_reference(spec: ReferenceTableSpec, folder: Path, outputs: tuple[str, ...]) -> Array:
    """(rows, 1 + outputs): the seconds, and each output's reference, which is 0 with no column."""
    path = folder / Path(spec.file).expanduser()
    table = parse_table(read_text(path, MAX_BYTES), path)
    ledger = table.ledger()
    columns = {name: table.find(column) for name, column in (spec.columns or {}).items()}
    time_column = _time_column(table, spec, set(columns.values()))
    columns = columns or _columns_by_title(table, time_column, outputs)
    ledger.use(time_column, "time")
    rows = np.zeros((len(table.lines), 1 + len(outputs)))
    rows[:, 0] = table.seconds(time_column, spec.time_unit, "`time_unit`")
    for name, column in columns.items():
        rows[:, 1 + outputs.index(name)] = values = table.numbers(column)
        ledger.use(column, f"reference of {name}")
        for row in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
            raise table.error(row, column, f"is past the limit of {_LARGEST:g}")
        if "deg" in table.titles[column].lower() or "°" in table.titles[column]:
            title = table.titles[column]
            ledger.warnings.append(f"Column {title!r} is taken as it is, not turned into radians.")

    lines, known = np.array(table.lines), np.isfinite(rows).all(axis=1)
    ledger.skip("no time or no value", *lines[~known].tolist())
    if not (kept := np.flatnonzero(known)).size:
        raise InputError(f"{path}: no row has a time and a value in each of the columns")
    rows, steps = rows[kept], np.diff(rows[kept, 0])
    for row in kept[1:][steps < 0][:1]:
        raise table.error(row, time_column, "is earlier than the row before; sort the rows")
    first, lasts = rows[0, 0], rows[-1, 0] - rows[0, 0]
    as_written = 0 <= first <= max(_LATEST_START, lasts)
    as_written &= not table.holds_clock_times(time_column)
    rows[:, 0] += (first * as_written if spec.at is None else spec.at) - first
    moves = "holds its value" if spec.between == "hold" else "changes evenly"
    ledger.notes.append(
        f"In the run, its rows lie from {rows[0, 0]:.6g} to {rows[-1, 0]:.6g} s. Between them the "
        f"reference {moves}."
    )
    if others := [name for name in outputs if name not in columns]:
        ledger.notes.append(f"The reference of {', '.join(others)} is 0.")
    if steps.size > _LONG_GAP and steps.max() > _LONG_GAP * np.median(steps) > 0:
        line = lines[kept[steps.argmax() + 1]]
        ledger.warnings.append(f"There is no row for {steps.max():.4g} s before line {line}.")
    announce(ledger.close("a reference"))
    return rows


def steps_of(rows: Array, linear: bool, period: float, until: float) -> Steps:
    """The table at the starts of the cycles, which is all that a loop reads of it. A step at its
    end stays even if it changes nothing, since that is how long a run lasts by default."""
    times, values = rows[:, 0], rows[:, 1:]
    first, last = (math.ceil((at - SAME_INSTANT) / period) for at in times[[0, -1]].clip(0, until))
    instants = np.arange(first, last + 1) * period
    instants = instants[instants + SAME_INSTANT >= times[0]]
    row = times.searchsorted(instants + SAME_INSTANT, side="right") - 1
    levels, following = values[row], np.minimum(row + 1, len(times) - 1)
    if linear:
        width = np.maximum(times[following] - times[row], SAME_INSTANT)
        levels = levels + (values[following] - levels) * ((instants - times[row]) / width)[:, None]
    kept = np.ones(len(instants), dtype=bool)
    kept[1:-1] = np.diff(levels, axis=0).any(axis=1)[:-1]
    return Steps(instants[kept], levels[kept])


def _time_column(table: TextTable, spec: ReferenceTableSpec, taken: set[int]) -> int:
    if spec.time_column is not None:
        if (column := table.find(spec.time_column)) in taken:
            raise InputError(f"{table.path}: `time_column` is among the `columns` too")
        return column
    others = [at for at in range(len(table.titles)) if at not in taken]
    found = others[0] if taken and len(others) == 1 else time_columns.time_column(table, others)
    if found is None:
        raise InputError(f"{table.path}: say which is the `time_column` among {table.listing()}")
    return found


def _columns_by_title(table: TextTable, time: int, outputs: tuple[str, ...]) -> dict[str, int]:
    """`x_ref` goes before `x`, which beside it is what was measured. A unit may follow."""
    others = [at for at in range(len(table.titles)) if at != time]
    words = {at: _name_of(table.titles[at]).split("_") for at in others}
    columns: dict[str, int] = {}
    for output in outputs:
        name = _name_of(output).split("_")
        plain = [at for at in others if words[at] == name]
        marked = [
            at
            for at in others
            if at not in plain and [w for w in words[at] if w not in _REFERENCE_WORDS] == name
        ]
        exact = [at for at in plain if table.titles[at] == output]
        if len(found := marked or exact or plain) > 1:
            raise InputError(f"{table.path}: several columns are named {output!r}; give `columns`")
        columns |= dict(zip([output], found, strict=False))
    if not columns and len(others) == len(outputs) == 1:
        return {outputs[0]: others[0]}
    if not columns or len(set(columns.values())) < len(columns):
        raise InputError(
            f"{table.path}: its titles ({table.listing()}) do not tell the outputs "
            f"({', '.join(outputs)}); give `columns`, as in {{{outputs[0]}: 2}}"
        )
    return columns


def _name_of(title: str) -> str:
    return split_title(title.partition("(")[0].partition("[")[0] or title)[0]
