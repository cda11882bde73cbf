"""Flags that say where a loop's events are in someone else's bag or log."""

from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, get_args

import typer

from ncs_testbed.errors import InputError

if TYPE_CHECKING:
    from ncs_testbed.experiment.topics import RecordingSpec

_PANEL = "Other people's bags and logs"


class PairingChoice(str, Enum):
    stamp = "stamp"
    latest = "latest"


class UnitChoice(str, Enum):
    ns = "ns"
    us = "us"
    ms = "ms"
    s = "s"


RecordingArgument = Annotated[
    Path, typer.Argument(metavar="BAG_OR_LOG", help="A bag, or a table with one row a cycle.")
]
TopicsFromOption = Annotated[
    Path | None,
    typer.Option(
        "--experiment",
        metavar="EXP",
        help="An experiment whose `recording:` block names the topics or columns.",
    ),
]
SensorTopicOption = Annotated[
    list[str] | None,
    typer.Option(
        "--sensor-topic",
        metavar="TOPIC",
        help="A topic of measurements. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
CommandTopicOption = Annotated[
    list[str] | None,
    typer.Option(
        "--command-topic",
        metavar="TOPIC",
        help="A topic of commands. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]
PairingOption = Annotated[
    PairingChoice | None,
    typer.Option(
        "--pairing",
        help="Pair a command with the measurement of equal stamp, or the latest before it. "
        "Default: by stamp where stamps match.",
        rich_help_panel=_PANEL,
    ),
]
TimeUnitOption = Annotated[
    UnitChoice | None,
    typer.Option("--time-unit", help="The unit of a log's times.", rich_help_panel=_PANEL),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="EVENT=NAME",
        help="The log's column for an event, as in sample=t_imu. Repeatable.",
        rich_help_panel=_PANEL,
    ),
]


@dataclass(frozen=True)
class RecordingFlags:
    sensor_topics: SensorTopicOption = None
    command_topics: CommandTopicOption = None
    pairing: PairingOption = None
    time_unit: TimeUnitOption = None
    columns: ColumnOption = None

    def on_top_of(self, spec: "RecordingSpec | None") -> "RecordingSpec":
        """Return the experiment's `recording:` block with the flags that were given on top."""
        from ncs_testbed.experiment.topics import Event, RecordingSpec

        spec = spec or RecordingSpec()
        named: dict[str, tuple[str, ...]] = {}
        for entry in self.columns or ():
            event, _, name = (part.strip() for part in entry.partition("="))
            if event not in get_args(Event) or not name:
                events = ", ".join(get_args(Event))
                raise InputError(f"--column {entry}: expected EVENT=NAME, with one of {events}")
            named[event] = (*named.get(event, ()), name)
        flags = {
            "sensor_topics": tuple(self.sensor_topics or ()),
            "command_topics": tuple(self.command_topics or ()),
            "pairing": self.pairing and self.pairing.value,
            "time_unit": self.time_unit and self.time_unit.value,
            "columns": named and dict([*spec.columns.items(), *named.items()]),
        }
        return spec.model_copy(update={key: value for key, value in flags.items() if value})
