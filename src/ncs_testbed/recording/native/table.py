"""A run's messages as arrays."""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.plans import FILL
from ncs_testbed.protocol.layout import DRAWN, SAMPLE_TIME, START_TIME, TIME, Topic
from ncs_testbed.recording.native.messages import RunMessages
from ncs_testbed.recording.recording import Signals
from ncs_testbed.timing.events import EventTimes, PlanEvents, SampleTimes, held_samples
from ncs_testbed.timing.stages import CONTROLLER_OFFSET


class RunTable:
    """Cycles `first` … `end` − 1, with the first of them at time 0."""

    def __init__(self, run: RunMessages, first: int, end: int) -> None:
        self._run = run
        self._first, self._end = first, end
        self._layout, self._setup = run.description.layout, run.description.loop

    def events(self) -> EventTimes:
        layout, timing, cycles = self._layout, self._setup.timing, self._end - self._first
        grid = np.arange(cycles) * timing.period
        samples = [self._samples(sensor) for sensor in range(timing.sensors)]
        sample, sensor_send, receive = times = np.full((3, cycles, timing.sensors), np.nan)
        for sensor in timing.awaited:
            each = samples[sensor]
            times[:, :, sensor] = each.sample, each.send, each.receive
        send = self._times([layout.command])[:, 0]
        # A user's controller need not say when it began: with its last measurement, if all came.
        ready = send if timing.on_timer else receive[:, list(timing.awaited)].max(axis=1)
        assumed = np.minimum(_first_known(ready, send), send)
        offsets = self._entry(layout.measurements, DRAWN + "sensing_offset")
        events = EventTimes(
            grid=grid,
            sample=sample,
            sensor_send=sensor_send,
            controller_receive=receive,
            compute_start=_first_known(self._times([layout.command], START_TIME)[:, 0], assumed),
            controller_send=send,
            actuator_receive=self._times(layout.actuator_arrivals),
            actuate=self._times(layout.actuations),
            offsets=np.fmax.reduce(offsets, axis=0, initial=0.0),
            plans=self._plans() if layout.reports else None,
        )
        if not timing.polled:
            return events
        tick = self._timer_offset(events) if timing.on_timer else None
        return held_samples(events, samples, timing.polled, tick)

    def signals(self) -> Signals:
        """Only from cycle 0 on. Of a polled sensor, a cycle has the values that it held."""
        layout, columns, cycles = self._layout, self._run.columns, self._end
        measurements = np.full((cycles, len(self._setup.plant.outputs)), np.nan)
        events = self.events()
        for sensor, outputs in enumerate(self._setup.sensors):
            topics = (layout.controller_arrivals[sensor], layout.measurements[sensor])
            count = topics[0].rate.before(cycles)
            values = _first_known(*(columns[topic].values(count) for topic in topics))
            if sensor in events.polled:
                rows = events.samples[sensor].newest(events.compute_start)
                values = np.where(rows[:, None] < 0, np.nan, values[rows])
            measurements[:, list(outputs)] = values
        commands = columns[layout.command].values(cycles)
        return Signals(measurements, commands, columns[layout.state].values(cycles + 1))

    def drawn(self) -> dict[str, Array]:
        layout = self._layout
        carriers = {
            "sensing_offset": layout.measurements,
            "sensing_jitter": layout.measurements,
            "sensing_delay": layout.measurements,
            "sensing_message_delay": layout.controller_arrivals,
            "computation_delay": (layout.command,),
            "actuation_message_delay": layout.actuator_arrivals,
            "actuation_delay": layout.actuations,
        }
        drawn = {stage: self._entry(topics, DRAWN + stage) for stage, topics in carriers.items()}
        return {stage: values for stage, values in drawn.items() if np.isfinite(values).any()}

    def _plans(self) -> PlanEvents:
        shape = (self._end - self._first, 2, self._setup.timing.actuators)
        applied, heard = np.full((2, *shape), np.nan)
        for (kind, actuator), topics in self._layout.reports.items():
            applied[:, kind, actuator], heard[:, kind, actuator] = self._times(topics).T
        return PlanEvents(applied[:, FILL], heard)

    def _samples(self, sensor: int) -> SampleTimes:
        layout, period = self._layout, self._setup.timing.sensor_period(sensor)
        sent, arrived = [layout.measurements[sensor]], [layout.controller_arrivals[sensor]]
        send = self._times(sent)
        sample = _first_known(
            self._times(sent, SAMPLE_TIME),
            self._times(arrived, SAMPLE_TIME),
            self._times([layout.samples[sensor]]),
            send,
        )
        grid = np.arange(len(send)) * period
        return SampleTimes(period, grid, sample[:, 0], send[:, 0], self._times(arrived)[:, 0])

    def _timer_offset(self, events: EventTimes) -> float:
        """As drawn, or where a user's controller usually started."""
        drawn = self._entry([self._layout.command], DRAWN + CONTROLLER_OFFSET)[:, 0]
        offsets = _first_known(drawn, events.compute_start - events.grid)
        known = offsets[np.isfinite(offsets)]
        return float(np.median(known).clip(0, self._setup.period)) if known.size else 0.0

    def _times(self, topics: Sequence[Topic], key: str = TIME) -> Array:
        return self._entry(topics, key) - self._first * self._setup.period

    def _entry(self, topics: Sequence[Topic], key: str) -> Array:
        """(messages, topics); a slower sensor's column ends in NaN."""
        columns = []
        for topic in topics:
            first, end = topic.rate.before(self._first), topic.rate.before(self._end)
            columns.append(self._run.columns[topic].entry(key, end)[first:])
        table = np.full((max(map(len, columns)), len(topics)), np.nan)
        for index, column in enumerate(columns):
            table[: len(column), index] = column
        return table


def _first_known(*choices: Array) -> Array:
    known = choices[0]
    for choice in choices[1:]:
        known = np.where(np.isnan(known), choice, known)
    return known
