"""What a bag or log tells about one run, whoever recorded it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Distribution
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.stages import DELAYS, LOSSES

if TYPE_CHECKING:
    from ncs_testbed.experiment.setup import Setup
    from ncs_testbed.experiment.system import System


MIN_CYCLES = 3


@dataclass(frozen=True)
class Trigger:
    """What makes the recorded controller compute. Unless it is `shown`, the recording fits both
    kinds. `reason` is a clause that says why."""

    kind: Literal["arrival", "timer"]
    shown: bool
    reason: str

    @property
    def sentence(self) -> str:
        how = "on a timer" if self.kind == "timer" else "on the arrival of a measurement"
        if self.shown:
            return f"The controller runs {how}: {self.reason}."
        return (
            f"The times do not show whether the controller runs on a timer or on arrival: "
            f"{self.reason}. `controller.trigger` decides, and its default is `arrival`."
        )


@dataclass(frozen=True)
class ClockOffset:
    """How far a host's clock is ahead of the reference clock, in seconds; drift in s/s."""

    offset: float
    error_bound: float
    drift: float | None = None


@dataclass(frozen=True, eq=False)
class Signals:
    """The values that went round the loop; NaN where none was recorded."""

    measurements: Array  # (cycles, states)
    commands: Array  # (cycles, inputs)
    states: Array  # (cycles + 1, states): the true state at k·period

    def first(self, cycles: int) -> "Signals":
        return Signals(
            self.measurements[:cycles], self.commands[:cycles], self.states[: cycles + 1]
        )


@dataclass(frozen=True, eq=False)
class Recording:
    """Event times on one clock, and whatever else the source holds.

    `measured` lists the stages that the source shows. The others have zero length in `events`
    and are taken from an experiment. When `periodic` is false, `events.grid` holds each cycle's
    first sample and `period` is the median interval.
    """

    source: str
    events: EventTimes
    period: float
    sensor_names: tuple[str, ...]
    actuator_names: tuple[str, ...]
    periodic: bool = True
    measured: frozenset[str] = frozenset((*DELAYS, *LOSSES))
    setup: "Setup | None" = None
    signals: Signals | None = None
    # Reads from the source the times and values of signals such as /odom.pose.pose.position.x.
    read_measured: Callable[[Sequence[str]], list[tuple[Array, Array]]] | None = field(
        default=None, kw_only=True
    )
    # What the nodes drew for each delay stage, as (cycles, channels).
    drawn: Mapping[str, Array] = field(default_factory=dict)
    # (cycles,): seconds by which the nodes were later than they drew. Only our own runs show it.
    lateness: Array | None = None
    # The flags with which the run's command changed the experiment.
    changes: tuple[str, ...] = ()
    late_plant_events: int | None = None
    first_late_event: float = field(default=0.0, kw_only=True)
    clock_offsets: Mapping[str, ClockOffset] = field(default_factory=dict)
    # See Timing.clock_errors.
    clock_errors: tuple[Mapping[str, Array], ...] = ()
    # Messages that nodes or the reader ignored, by reason (malformed, duplicate …).
    ignored: Mapping[str, int] = field(default_factory=dict)
    # Whole sentences for the report: a crash, a cut file, an assumption.
    notes: tuple[str, ...] = ()
    # The sensors whose sampling instants the source does not show.
    unstamped: tuple[int, ...] = ()
    # See Timing.withheld.
    withheld: tuple[str, ...] = ()
    # For a table exported from a run, which has no `setup`: its configured bursts and losses, by
    # channel. None is a channel that had none.
    rare_stages: Mapping[str, tuple[Distribution | None, ...]] = field(default_factory=dict)
    # Only for someone else's bag.
    trigger: Trigger | None = None
    # The sensors whose phase slides against the controller's, so that any offset will come.
    drifting: tuple[int, ...] = ()

    @property
    def system(self) -> "System | None":
        """What ran, if the recording is one of ours. `setup` is the same for a single loop."""
        return self.setup

    @property
    def exact_cycles(self) -> int:
        """How many cycles began before the plant missed an actuation. These must replay exactly."""
        if not self.late_plant_events:
            return self.events.cycles
        starts = np.fmax.accumulate(np.nan_to_num(self.events.compute_start))
        return int(np.searchsorted(starts, self.first_late_event, side="right"))

    @property
    def late_cycles(self) -> Array | None:
        """(cycles,) of booleans: the machine made the cycle over half a period late."""
        return None if self.lateness is None else self.lateness > self.period / 2

    @property
    def is_tick_by_tick(self) -> bool:
        """The controller has a beat of its own, but fits no regular grid. A sensor then has no
        events in a cycle for which it had nothing new."""
        if self.trigger is None or self.events.polled:
            return False
        return self.trigger.kind == "timer" or bool(np.isnan(self.events.sample).any())
