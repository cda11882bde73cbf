"""Read the bag of one of our own runs, whoever recorded it."""

import math
from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.node_names import PLANT, RECORDER
from ncs_testbed.protocol.layout import DRAWN, SAMPLE_TIME, START_TIME, TIME, Topic
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.own.clocks import clock_errors, clock_offsets
from ncs_testbed.recording.own.messages import RunMessages, gather, namespaces_of_runs
from ncs_testbed.recording.own.notes import (
    ended_as_planned,
    ignored_messages,
    run_notes,
    stall_at_the_end,
)
from ncs_testbed.recording.recording import Recording, Signals
from ncs_testbed.timing.events import EventTimes


def is_own_bag(bag: Bag) -> bool:
    return bool(namespaces_of_runs(bag))


def read_own_bag(bag: Bag) -> Recording:
    """Raise InputError unless the bag holds at least one whole cycle."""
    return recording_of(gather(bag), bag)


def recording_of(run: RunMessages, bag: Bag) -> Recording:
    """The cycles that had time to finish, among the messages gathered so far."""
    description, setup = run.description, run.description.setup
    reached = max(max(column.cycles, default=-1) for column in run.columns.values()) + 1
    table = _Table(run, min(reached, setup.cycles))
    events = table.events()
    first = _first_cycle(run)
    end = events.cycles if ended_as_planned(run) else _settled_cycles(run, events)
    notes = run_notes(run, first, end)
    if end <= first:
        reason = notes[0].partition(" Cycles ")[0] if notes else ""
        raise InputError(f"{bag.path}: no whole cycle was recorded. {reason}".strip())

    offsets = clock_offsets(run.hosts) if len(description.hosts) > 1 else {}
    if unknown := [host for host in description.hosts if host not in run.hosts]:
        raise InputError(
            f"{bag.path}: has no report of the host {unknown[0]}, so its clock is unknown"
        )
    plant = run.nodes.get(PLANT)
    return Recording(
        source=str(bag.path),
        events=_cut(events, first, end),
        period=setup.period,
        sensor_names=tuple(setup.sensor_names),
        actuator_names=tuple(setup.plant.inputs),
        setup=setup,
        signals=None if first else _Table(run, end).signals(),
        drawn={stage: values[first:end] for stage, values in table.drawn().items()},
        late_plant_events=plant.late_plant_events if plant else None,
        clock_offsets=offsets,
        clock_errors=clock_errors(description, offsets),
        ignored=ignored_messages(run),
        notes=(*notes, *bag.notes),
        withheld=stall_at_the_end(run),
    )


class _Table:
    """A run's messages as arrays over its first `cycles` cycles."""

    def __init__(self, run: RunMessages, cycles: int) -> None:
        self._run = run
        self._cycles = cycles
        self._layout = run.description.layout

    def _entry(self, topics: Sequence[Topic], key: str = TIME) -> Array:
        columns = [self._run.columns[topic].entry(key, self._cycles) for topic in topics]
        return np.column_stack(columns)

    def events(self) -> EventTimes:
        layout = self._layout
        sensor_send = self._entry(layout.measurements)
        sample = _first_known(
            self._entry(layout.measurements, SAMPLE_TIME),
            self._entry(layout.controller_arrivals, SAMPLE_TIME),
            self._entry(layout.samples),
            sensor_send,
        )
        receive = self._entry(layout.controller_arrivals)
        send = self._entry([layout.command])[:, 0]
        # A user's controller need not say when it began: with its last measurement, if all came.
        assumed = np.minimum(_first_known(receive.max(axis=1), send), send)
        offsets = self._entry(layout.measurements, DRAWN + "sensing_offset")
        return EventTimes(
            grid=np.arange(self._cycles) * self._run.description.setup.period,
            sample=sample,
            sensor_send=sensor_send,
            controller_receive=receive,
            compute_start=_first_known(self._entry([layout.command], START_TIME)[:, 0], assumed),
            controller_send=send,
            actuator_receive=self._entry(layout.actuator_arrivals),
            actuate=self._entry(layout.actuations),
            offsets=np.fmax.reduce(offsets, axis=0, initial=0.0),
        )

    def signals(self) -> Signals:
        layout, columns, cycles = self._layout, self._run.columns, self._cycles
        setup = self._run.description.setup
        measurements = np.full((cycles, len(setup.plant.states)), np.nan)
        for states, *topics in zip(
            setup.sensors, layout.controller_arrivals, layout.measurements, strict=True
        ):
            values = (columns[topic].values(cycles) for topic in topics)
            measurements[:, list(states)] = _first_known(*values)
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


def _first_cycle(run: RunMessages) -> int:
    """0, unless a recorder joined late, which shows on the topics that no link can interrupt."""
    layout = run.description.layout
    firsts = {
        topic: min(column.cycles)
        for topic, column in run.columns.items()
        if column.cycles and run.description.is_ours(topic)
    }
    if any(firsts.get(topic) for topic in (*layout.samples, layout.command, layout.state)):
        return max(firsts.values())
    return 0


def _settled_cycles(run: RunMessages, events: EventTimes) -> int:
    """Count the cycles that had time to finish, so that a fault does not pass for packet loss."""
    description = run.description
    setup, alive_until = description.setup, dict.fromkeys(run.nodes.keys() - {RECORDER}, 0.0)
    for topic, column in run.columns.items():
        if description.is_ours(topic):
            last = np.fmax.reduce(column.entry(TIME, events.cycles + 1), initial=0.0)
            alive_until[topic.source] = max(alive_until.get(topic.source, 0.0), float(last))
    for node in alive_until.keys() & run.nodes.keys():
        alive_until[node] = max(alive_until[node], run.nodes[node].time)
    latest_start = min(alive_until.values()) - setup.timing.latest_actuation
    count = min(max(math.floor(latest_start / setup.period) + 1, 0), events.cycles)
    complete = events.complete
    while count < events.cycles and complete[count]:
        count += 1
    states = run.columns[description.layout.state].cycles
    return min(count, max(states, default=0)) if PLANT not in description.external else count


def _cut(events: EventTimes, first: int, end: int) -> EventTimes:
    """Keep cycles first … end − 1, with the first of them at time 0."""
    names = [entry.name for entry in fields(EventTimes) if entry.name != "offsets"]
    times = {name: getattr(events, name)[first:end] - events.grid[first] for name in names}
    return EventTimes(**times, offsets=events.offsets)


def _first_known(*choices: Array) -> Array:
    known = choices[0]
    for choice in choices[1:]:
        known = np.where(np.isnan(known), choice, known)
    return known
