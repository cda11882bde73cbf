"""What `identify` finds."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ncs_testbed.arrays import Array
from ncs_testbed.fitting.plant.process_model import Kind, ProcessModel
from ncs_testbed.fitting.plant.regression import InitialState
from ncs_testbed.recording.signals.samples import Signal

Method: TypeAlias = Literal["prediction_error", "output_error"]
# A channel below this share of its output's movement is a coupling, and need not be known well.
STRONG = 0.3


@dataclass(frozen=True, eq=False)
class IdentifiedChannel:
    """From one command to one measurement. The intervals are at 95%, and `interval` is that of
    the response time. `share` is this response's root mean square over that of all together."""

    command: Signal
    model: ProcessModel
    interval: tuple[float, float]
    gain_interval: tuple[float, float]
    share: float = 1.0


@dataclass(frozen=True)
class StepTest:
    """Steps to random levels within ±`size` of `centre`, each held for `hold` seconds."""

    command: str
    centre: float
    size: float
    hold: float
    duration: float


@dataclass(frozen=True)
class OutputLimits:
    """The bounds at which a measurement stops."""

    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class IdentifiedOutput:
    """`measurement` holds the samples that were used, and `modelled` the free run at those.
    They may be means of several, so `interval` is the time between the recorded ones.

    `channels` has the commands that act, the strongest first. `held_out` is, for the best model of
    each kind, the root mean square error of its free run on samples that it was not fitted to.
    `offset` is the measurement at rest under commands of 0, unless it integrates them.
    The figures are not to be relied on while there are `warnings`.
    """

    measurement: Signal
    interval: float
    channels: tuple[IdentifiedChannel, ...]
    modelled: Array
    fit: float
    held_out: Mapping[Kind, float]
    method: Method
    initial: InitialState
    offset: float
    limits: OutputLimits = OutputLimits()
    warnings: tuple[str, ...] = ()
    test: StepTest | None = None

    @property
    def main(self) -> IdentifiedChannel:
        return self.channels[0]


@dataclass(frozen=True, eq=False)
class Identified:
    """A whole machine. `commands` are those that act on some output, in the order given."""

    source: str
    commands: tuple[Signal, ...]
    outputs: tuple[IdentifiedOutput, ...]
    notes: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*dict.fromkeys(text for output in self.outputs for text in output.warnings),)
