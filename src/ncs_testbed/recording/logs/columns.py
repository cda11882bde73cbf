"""Which columns of a table hold which events, and in which unit."""

import re
from dataclasses import dataclass
from typing import get_args

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import Event, RecordingSpec
from ncs_testbed.files.table import TextTable, split_title

EVENTS: tuple[Event, ...] = get_args(Event)
SENSOR_EVENTS: tuple[Event, ...] = ("sample", "sensor_send", "controller_receive")
ACTUATOR_EVENTS: tuple[Event, ...] = ("actuator_receive", "actuate")
_UNIT_KEY = "--time-unit (or recording.time_unit)"
# Without a stated unit, a period this long is more likely milliseconds than seconds.
_DOUBTFUL_PERIOD = 0.9


@dataclass(frozen=True, eq=False)
class LogColumns:
    """For each event that the table has: its columns, and their seconds as (rows, channels)."""

    table: TextTable
    columns: dict[Event, list[int]]
    times: dict[Event, Array]
    notes: list[str]

    def channel_names(self, events: tuple[Event, ...], noun: str) -> tuple[str, ...]:
        """One name for each sensor or actuator. An event with one column is common to all."""
        found = {event: self.columns[event] for event in events if event in self.columns}
        widest = max(found.values(), key=len, default=[])
        labels = [_label(self.table.titles[column]) for column in widest] or [""]
        for event, columns in found.items():
            own = [_label(self.table.titles[column]) for column in columns]
            if len(columns) not in (1, len(widest)) or (own != labels and set(own) == set(labels)):
                raise InputError(
                    f"{self.table.path}: the columns of {event} must name the same {noun}s, in "
                    f"the same order, as {self.table.titles[widest[0]]!r} and its neighbours"
                )
        return tuple(label or f"{noun} {at + 1}" for at, label in enumerate(labels))

    def error(self, row: int, event: Event, channel: int, cause: str) -> InputError:
        columns = self.columns[event]
        return self.table.error(row, columns[min(channel, len(columns) - 1)], cause)


def column_title(event: Event, channel: str | None) -> str:
    return f"{event} (s)" if channel is None else f"{event}:{' '.join(channel.split())} (s)"


def read_columns(table: TextTable, spec: RecordingSpec) -> LogColumns:
    named = {event: [table.find(name) for name in names] for event, names in spec.columns.items()}
    found = {event: named.get(event) or _columns_of(table, event) for event in EVENTS}
    columns = {event: each for event, each in found.items() if each}
    if "sample" not in columns or not columns.keys() - {"cycle_start", "sample"}:
        raise InputError(
            f"{table.path}: a log needs the column 'sample' and at least one of "
            f"{', '.join(EVENTS[2:])}, but it has {table.listing()}; name yours with "
            "--column EVENT=NAME (or recording.columns)"
        )
    for event, each in columns.items():
        labels = {_label(table.titles[column]) for column in each}
        several = event in (*SENSOR_EVENTS, *ACTUATOR_EVENTS)
        if len(each) > 1 and (not several or (event not in named and len(labels) < len(each))):
            raise InputError(
                f"{table.path}: columns {each[0] + 1} and {each[1] + 1} both hold {event}"
            )
    used = [column for each in columns.values() for column in each]
    unit, notes = spec.time_unit, list(table.notes)
    if unit is None and not any(map(table.unit, used)):
        _require_seconds(table, columns["sample"][0])
        unit = "s"
        notes.append("The header names no unit, so the times were read as seconds.")
    times = {
        event: np.column_stack([table.seconds(column, unit, _UNIT_KEY) for column in each])
        for event, each in columns.items()
    }
    # A logger that has no way to see an event may still write its column.
    for event in [event for event in times if np.isnan(times[event]).all()]:
        if event == "sample":
            raise InputError(f"{table.path}: the column of the samples is empty")
        if event not in ("controller_receive", "actuator_receive"):
            notes.append(f"The column {event} is empty and was left out.")
            del times[event], columns[event]
    return LogColumns(table, columns, times, notes)


def _columns_of(table: TextTable, event: Event) -> list[int]:
    """`sample`, `Sample time`, `t_sample`, `sample_2` and `sample:left wheel` all hold samples."""
    form = re.compile(rf"(t_|time_)?{event.replace('_', '_?')}(_time|_t)?(_?\d+)?")
    names = (split_title(title.partition(":")[0])[0] for title in table.titles)
    return [column for column, name in enumerate(names) if form.fullmatch(name)]


def _label(title: str) -> str:
    if ":" in title:
        return re.sub(r" ?[(\[]\w+[)\]]$", "", title.partition(":")[2]).strip()
    number = re.search(r"\d+$", split_title(title)[0])
    return number.group() if number else ""


def _require_seconds(table: TextTable, column: int) -> None:
    """The format's unit is the second, but a log that looks otherwise has to say so."""
    samples = table.numbers(column)
    steps = np.diff(samples[np.isfinite(samples)])
    if steps.size and np.median(steps) >= _DOUBTFUL_PERIOD:
        raise InputError(
            f"{table.path}: the header names no unit, and a period of {np.median(steps):.6g} may "
            f"not be in seconds; give {_UNIT_KEY} as ns, us, ms or s"
        )
