"""Which columns of a table hold which events, and in which unit."""

import difflib
import re
from dataclasses import dataclass
from typing import get_args

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import Event, RecordingSpec
from ncs_testbed.files.clock_times import lap_of
from ncs_testbed.files.numbers import first_value
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import TextTable, split_title
from ncs_testbed.recording.logs.units import UNIT_KEY, unstated_unit
from ncs_testbed.recording.logs.unused import doubts_about_unused

EVENTS: tuple[Event, ...] = get_args(Event)
SENSOR_EVENTS: tuple[Event, ...] = ("sample", "sensor_send", "controller_receive")
ACTUATOR_EVENTS: tuple[Event, ...] = ("actuator_receive", "actuate")


@dataclass(frozen=True, eq=False)
class LogColumns:
    """For each event that the table has: its columns, and their seconds as (rows, channels)."""

    table: TextTable
    columns: dict[Event, list[int]]
    times: dict[Event, Array]
    # Why the log may not show the whole loop.
    doubts: list[str]

    def channel_names(self, events: tuple[Event, ...], noun: str) -> tuple[str, ...]:
        """One name for each sensor or actuator. An event with one column is common to all."""
        found = {event: self.columns[event] for event in events if event in self.columns}
        widest = max(found.values(), key=len, default=[])
        labels = [_label(self.table.titles[column]) for column in widest] or [""]
        for event, columns in found.items():
            found_labels = [_label(self.table.titles[column]) for column in columns]
            is_reordered = found_labels != labels and set(found_labels) == set(labels)
            if len(columns) not in (1, len(widest)) or is_reordered:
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


def read_columns(table: TextTable, spec: RecordingSpec, ledger: Ledger) -> LogColumns:
    named = {event: [table.find(name) for name in names] for event, names in spec.columns.items()}
    found = {event: named.get(event, _columns_of(table, event)) for event in EVENTS}
    columns = {event: each for event, each in found.items() if each}
    if "sample" not in columns or not columns.keys() - {"cycle_start", "sample"}:
        raise InputError(
            f"{table.path}: a log needs the column 'sample' and at least one of "
            f"{', '.join(EVENTS[2:])}, but it has {table.listing()}; name yours with "
            f"--column EVENT=NAME (or recording.columns){_suggestion(table, columns)}"
        )
    for event, each in columns.items():
        labels = {_label(table.titles[column]) for column in each}
        several = event in (*SENSOR_EVENTS, *ACTUATOR_EVENTS)
        if len(each) > 1 and (not several or (event not in named and len(labels) < len(each))):
            raise InputError(
                f"{table.path}: columns {each[0] + 1} and {each[1] + 1} both hold {event}"
            )
    used = [column for each in columns.values() for column in each]
    unit: str | None = spec.time_unit
    if unit is None and not any(map(table.unit, used)):
        unit = unstated_unit(table.numbers(columns["sample"][0]), spec.period, ledger)
    times = {
        event: np.column_stack([table.seconds(column, unit, UNIT_KEY) for column in each])
        for event, each in columns.items()
    }
    if np.isnan(times["sample"]).all():
        raise InputError(f"{table.path}: the column of the samples is empty")
    if lap := lap_of(first_value(table.columns[columns["sample"][0]])):
        # Midnight may fall between the first times of two columns.
        for values in times.values():
            values -= lap * np.round(np.nan_to_num((values - times["sample"][:, :1]) / lap))
    for event, each in list(columns.items()):
        # A logger that has no way to see an event may still write its column.
        if np.isnan(times[event]).all() and event not in ("controller_receive", "actuator_receive"):
            ledger.notes.append(f"The column {event} is empty and was left out.")
            del times[event], columns[event]
            continue
        for column in each:
            how = (
                "by the clock"
                if table.holds_clock_times(column)
                else f"in {table.unit(column) or unit}"
            )
            ledger.use(column, f"{event} {how}")
    absent = [event for event in EVENTS if event not in times and event not in named]
    unit = unit or table.unit(columns["sample"][0]) or "s"
    return LogColumns(
        table, columns, times, doubts_about_unused(table, times, absent, unit, ledger)
    )


def _suggestion(table: TextTable, found: dict[Event, list[int]]) -> str:
    absent = [event for event in EVENTS if event not in found]
    for title, name in zip(table.titles, table.names, strict=True):
        if name not in found and (near := difflib.get_close_matches(name, absent, 1, 0.75)):
            return f"; is {title!r} the event {near[0]}?"
    return ""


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
