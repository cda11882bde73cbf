"""The experiment's `recording:` block: where a loop's events are in someone else's bag or log."""

from typing import Annotated, Literal, TypeAlias

from pydantic import BeforeValidator, Field, PrivateAttr

from ncs_testbed.files.fields import Name, Spec

TimeUnit: TypeAlias = Literal["ns", "us", "µs", "μs", "ms", "s"]
Pairing: TypeAlias = Literal["stamp", "latest"]
Event: TypeAlias = Literal[
    "cycle_start",
    "sample",
    "sensor_send",
    "controller_receive",
    "compute_start",
    "controller_send",
    "actuator_receive",
    "actuate",
]


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


Names = Annotated[tuple[Name, ...], BeforeValidator(_as_list), Field(max_length=64)]


class RecordingSpec(Spec):
    """Topics and `pairing` apply to bags; `columns`, `time_unit` and `clocks` to logs."""

    sensor_topics: Names = ()
    command_topics: Names = ()
    # Default: by stamp when the commands carry their measurements' stamps, else the latest.
    pairing: Pairing | None = None
    # Default: whichever the times of the commands show.
    trigger: Literal["arrival", "timer"] | None = None
    # The column, or one column a sensor or actuator, of each event that has another name.
    columns: dict[Event, Names] = Field(default_factory=dict)
    time_unit: TimeUnit | None = None
    # Default: one clock, unless that would make a message arrive before it was sent.
    clocks: Literal["shared", "separate"] | None = None
    # The signal of each of the plant's inputs and outputs, as in /odom.twist.twist.angular.z.
    signals: dict[Name, Name] = Field(default_factory=dict, max_length=256)
    # The column of the times, in a log of signals.
    time_column: Name | None = None
    _period: float | None = PrivateAttr(default=None)

    @property
    def period(self) -> float | None:
        """The experiment's, which settles the unit of a log that names none."""
        return self._period
