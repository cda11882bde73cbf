"""The event times of one run, recorded or drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.stages import SAME_INSTANT


@dataclass(frozen=True, eq=False)
class SampleTimes:
    """Every sample of one sensor, a row each. One that has no `receive` time was lost."""

    period: float
    grid: Array  # nominal: j·period
    sample: Array
    send: Array
    receive: Array

    def newest(self, times: Array) -> Array:
        """The row of the latest sample that has arrived by each time, or −1."""
        rows = np.flatnonzero(np.isfinite(self.receive) & np.isfinite(self.sample))
        rows = rows[np.argsort(self.sample[rows], kind="stable")]
        # When this sample or a later one is there.
        known = np.minimum.accumulate(self.receive[rows][::-1])[::-1]
        count = np.searchsorted(known, times + SAME_INSTANT, side="right")
        return np.asarray(np.append(-1, rows)[np.where(np.isnan(times), 0, count)])


@dataclass(frozen=True, eq=False)
class PlanEvents:
    """What else happens where commands carry a plan; NaN for what did not."""

    fill: Array  # (cycles, actuators): an older command's value for this cycle was applied
    heard: Array  # (cycles, 2, actuators): the controller had the report of `actuate`, of `fill`


@dataclass(frozen=True, eq=False)
class EventTimes:
    """Seconds on one clock, one row a cycle; NaN for an event that did not happen or is unknown.

    A message that was sent (or whose cycle was computed) and has no receive time was lost.
    A command that was received but has no `actuate` time was discarded as too old.

    The controller takes the newest arrival of the sensors in `polled`, so a cycle's row shows the
    sample that it held; `samples` then has all samples of every sensor. See `held_samples`.
    """

    grid: Array  # (cycles,) nominal start: k·period, or the first sample where there is no grid
    sample: Array  # (cycles, sensors)
    sensor_send: Array  # (cycles, sensors)
    controller_receive: Array  # (cycles, sensors); also set when it came too late to be used
    compute_start: Array  # (cycles,); a measurement is used iff it was received by then
    controller_send: Array  # (cycles,)
    actuator_receive: Array  # (cycles, actuators)
    actuate: Array  # (cycles, actuators)
    offsets: Array  # (sensors,) the run's sensing offsets; zero where unknown
    samples: tuple[SampleTimes, ...] = ()
    polled: tuple[int, ...] = ()
    timer_offset: float | None = None  # from `grid` to the tick of a controller on a timer
    plans: PlanEvents | None = None

    @property
    def cycles(self) -> int:
        return int(self.grid.size)

    @property
    def awaited(self) -> list[int]:
        return [sensor for sensor in range(self.sample.shape[1]) if sensor not in self.polled]

    @property
    def in_time(self) -> Array:
        """(cycles, sensors): the measurement was there when its cycle was computed."""
        return np.asarray(self.controller_receive <= self.compute_start[:, None])

    @property
    def fresh(self) -> Array:
        """(cycles, sensors): the measurement was there, and no earlier cycle had used it."""
        used = np.where(self.in_time, self.sample, -np.inf)
        before = np.maximum.accumulate(np.vstack([np.full(used.shape[1], -np.inf), used[:-1]]))
        fresh, polled = self.in_time, list(self.polled)
        fresh[:, polled] &= (used > before)[:, polled]
        return fresh

    def sensing(self) -> tuple[Array, Array, Array, Array]:
        """Nominal, sample, send and receive times as (samples, sensors), padded with NaN."""
        if not self.samples:
            grid = np.broadcast_to(self.grid[:, None], self.sample.shape)
            return grid, self.sample, self.sensor_send, self.controller_receive
        times = np.full(
            (4, max(each.grid.size for each in self.samples), len(self.samples)), np.nan
        )
        for sensor, each in enumerate(self.samples):
            times[:, : each.grid.size, sensor] = each.grid, each.sample, each.send, each.receive
        return times[0], times[1], times[2], times[3]

    @property
    def complete(self) -> Array:
        """(cycles,): every measurement was used and every command applied."""
        return np.asarray(self.in_time.all(axis=1) & np.isfinite(self.actuate).all(axis=1))

    @property
    def end_to_end(self) -> Array:
        """(cycles, sensors): from a sample to its cycle's first actuation."""
        first = np.fmin.reduce(self.actuate, axis=1, keepdims=True)
        return np.where(self.in_time, first - self.sample, np.nan)

    def delays(self) -> dict[str, Array]:
        """Each delay stage as (samples or cycles, channels), NaN where it was not seen."""
        grid, sample, send, receive = self.sensing()
        return {
            "sensing_offset": np.broadcast_to(self.offsets, sample.shape),
            "sensing_jitter": sample - grid - self.offsets,
            "sensing_delay": send - sample,
            "sensing_message_delay": receive - send,
            "computation_delay": (self.controller_send - self.compute_start)[:, None],
            "actuation_message_delay": self.actuator_receive - self.controller_send[:, None],
            "actuation_delay": self.actuate - self.actuator_receive,
        }

    def losses(self) -> dict[str, Array]:
        """Each loss stage as booleans (samples or cycles, channels)."""
        grid, _, _, receive = self.sensing()
        return {
            "sensing_message_loss": np.isnan(receive) & np.isfinite(grid),
            "actuation_message_loss": np.isnan(self.actuator_receive),
        }


def held_samples(
    events: EventTimes,
    samples: Sequence[SampleTimes],
    polled: Sequence[int],
    timer_offset: float | None,
) -> EventTimes:
    """Fill the polled sensors' columns with the sample that each cycle held.

    Before a sensor's first arrival, a cycle shows a lost sample at its own start.
    """
    sample, send, receive = np.array([events.sample, events.sensor_send, events.controller_receive])
    for sensor in polled:
        each = samples[sensor]
        rows = each.newest(events.compute_start)
        for column, times in ((sample, each.sample), (send, each.send)):
            column[:, sensor] = np.where(rows < 0, events.grid, np.append(times, np.nan)[rows])
        receive[:, sensor] = np.minimum(np.append(each.receive, np.nan)[rows], events.compute_start)
    return replace(
        events,
        sample=sample,
        sensor_send=send,
        controller_receive=receive,
        samples=tuple(samples),
        polled=tuple(polled),
        timer_offset=timer_offset,
    )
