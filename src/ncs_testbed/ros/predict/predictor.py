"""The parts that each form of `ncs predict` supplies. They know no ROS and no clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

from ncs_testbed.arrays import Array
from ncs_testbed.ros.predict.command_log import CommandLog

# Nothing physical is larger, and sums of larger values might overflow.
LARGEST = 1e12
# The values of one command, by the name of the input.
Command: TypeAlias = Mapping[str, float]


class CannotPredict(Exception):
    """The measurement is passed on unchanged. The text says why, and is the same each time."""


class Unusable(Exception):
    """The message is dropped. The text says why, and is the same each time."""


NOT_FINITE = "it is not finite"


class SensorReading(NamedTuple):
    """What one measurement holds: its stamp in seconds, and a value and a rate for each output."""

    stamp: float | None
    values: Array
    rates: Array


class Sample(NamedTuple):
    """A measurement taken at `time` and handled at `now`. Its `values` have no seams at ±π."""

    time: float
    now: float
    values: Array
    rates: Array


class Predictor(Protocol):
    """Follows a `CommandLog`. It is replaced whenever the log's earlier entries change."""

    def lead(self, sample: Sample, since: float) -> Array:
        """The prediction minus the measurement, (rows, outputs); row 0 is for the values.

        The commands from the time `since` on have not yet shown in the sample.
        """
        ...

    def prepare(self) -> None:
        """Do whatever need not wait for the next measurement."""
        ...


class LinearResponse(Protocol):
    """A model with no dead time, at the times 0, `step`, 2·`step` …"""

    @property
    def growth_rate(self) -> float:
        """The largest real part of a pole, or 0."""
        ...

    def responses(self, step: float, count: int) -> tuple[Array, Array]:
        """The step responses (count, outputs, inputs) and free ones (count, outputs, states)."""
        ...


@dataclass(frozen=True, eq=False)
class Axis:
    """A part of the robot that moves independently, and is checked and given up on its own."""

    name: str
    inputs: list[int]
    outputs: list[int]
    response: LinearResponse


@dataclass(frozen=True)
class Stated:
    """What the user said of the robot. Times are in seconds.

    Stamps up to `max_age` old are believed; in place of others the age is `usual_age`.
    """

    dead_time: float
    lag: float = 0.0
    gain: float = 1.0
    command_timeout: float | None = None
    max_age: float = 0.25
    usual_age: float = 0.0


class Form(Protocol):
    """One kind of measurement with its model. Reading raises Malformed, Absent or Unusable."""

    stated: Stated

    @property
    def inputs(self) -> Sequence[str]: ...

    @property
    def axes(self) -> Sequence[Axis]: ...

    @property
    def resolution(self) -> float:
        """Errors below this are of no concern."""
        ...

    @property
    def follows_delay(self) -> bool:
        """Whether its predictor heeds `since`, so that another delay can be put to use."""
        ...

    def read(self, data: bytes) -> SensorReading: ...

    def change(self, before: Array, after: Array) -> Array:
        """How far each output has moved between two readings' values."""
        ...

    def write(self, data: bytes, reading: SensorReading, lead: Array) -> bytes:
        """Raises OverflowError for a value that its field cannot hold."""
        ...

    def earlier_input(self, reading: SensorReading) -> Array:
        """The input that is taken to have acted before the first command."""
        ...

    def idle_input(self) -> Array | None:
        """The input once the robot's watchdog has fired; None if a watchdog changes nothing."""
        ...

    def predictor(self, log: CommandLog) -> Predictor: ...

    def follow_period(self, period: float) -> bool:
        """Hear of the measurements' period. Return whether the predictor must be replaced."""
        ...
