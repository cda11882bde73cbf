"""Read the bag of one of our own runs, whoever recorded it."""

import math
from dataclasses import replace

import numpy as np

from ncs_testbed.experiment.node_names import PLANT, RECORDER
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.protocol.layout import TIME
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.native.clocks import clock_errors, offsets_of
from ncs_testbed.recording.native.messages import RunMessages, gather, namespaces_of_runs
from ncs_testbed.recording.native.notes import (
    checked_notes,
    ended_as_planned,
    ignored_messages,
    stall_at_the_end,
)
from ncs_testbed.recording.native.pace import loop_lateness, pace_notes
from ncs_testbed.recording.native.string_reader import read_string
from ncs_testbed.recording.native.table import RunTable
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.events import EventTimes


def is_native_bag(bag: Bag) -> bool:
    return bool(namespaces_of_runs(bag))


def read_native_bag(bag: Bag) -> Recording:
    """Raise InputError unless the bag holds at least one whole cycle."""
    return recording_of(gather(bag), bag)


def recording_of(run: RunMessages, bag: Bag) -> Recording:
    """The cycles that had time to finish, among the messages gathered so far."""
    description, setup = run.description, run.description.loop
    if isinstance(description.setup, StringSetup):
        return read_string(bag, run)
    lasts = {topic: max(column.cycles) for topic, column in run.columns.items() if column.cycles}
    reached = max((topic.rate.cycle_of(last) + 1 for topic, last in lasts.items()), default=0)
    events = RunTable(run, 0, min(reached, setup.cycles)).events()
    first = _first_cycle(run)
    end = events.cycles if ended_as_planned(run) else _settled_cycles(run, events)
    notes = checked_notes(bag, run, first, end)

    offsets = offsets_of(run, bag)
    plant, table = run.nodes.get(PLANT), RunTable(run, first, end)
    events, drawn = table.events(), table.drawn()
    recording = Recording(
        source=str(bag.path),
        events=events,
        period=setup.period,
        sensor_names=tuple(setup.sensor_names),
        actuator_names=tuple(setup.plant.inputs),
        setup=setup,
        signals=None if first else table.signals(),
        drawn=drawn,
        lateness=loop_lateness(description, events, drawn),
        changes=description.changes,
        late_plant_events=plant.late_plant_events if plant else None,
        first_late_event=plant.first_late_event if plant else 0.0,
        clock_offsets=offsets,
        clock_errors=clock_errors(description, offsets),
        ignored=ignored_messages(run),
        notes=notes,
        withheld=stall_at_the_end(run),
    )
    return replace(recording, notes=(*recording.notes, *pace_notes(run, recording)))


def _first_cycle(run: RunMessages) -> int:
    """0, unless a recorder joined late, which shows on the topics that no link can interrupt."""
    layout = run.description.layout
    firsts = {
        topic: min(column.cycles)
        for topic, column in run.columns.items()
        if column.cycles and run.description.is_ours(topic)
    }
    if any(firsts.get(topic) for topic in (*layout.samples, layout.command, layout.state)):
        first = max(topic.rate.cycle_of(number - 1) + 1 for topic, number in firsts.items())
        # Where all sensors' samples fall as they do in cycle 0.
        pattern = math.lcm(*(topic.rate.cycles for topic in firsts))
        return math.ceil(first / pattern) * pattern
    return 0


def _settled_cycles(run: RunMessages, events: EventTimes) -> int:
    """Count the cycles that had time to finish, so that a fault does not pass for packet loss."""
    description = run.description
    setup, alive_until = description.loop, dict.fromkeys(run.nodes.keys() - {RECORDER}, 0.0)
    for topic, column in run.columns.items():
        if description.is_ours(topic):
            times = column.entry(TIME, topic.rate.before(events.cycles + 1))
            last = np.fmax.reduce(times, initial=0.0)
            alive_until[topic.source] = max(alive_until.get(topic.source, 0.0), float(last))
    for node in alive_until.keys() & run.nodes.keys():
        alive_until[node] = max(alive_until[node], run.nodes[node].time)
    timing = setup.timing
    lasting = timing.latest_event if timing.polled else timing.latest_actuation
    latest_start = min(alive_until.values()) - lasting
    count = min(max(math.floor(latest_start / setup.period) + 1, 0), events.cycles)
    complete = events.complete & events.fresh.all(axis=1)
    while count < events.cycles and complete[count]:
        count += 1
    states = run.columns[description.layout.state].cycles
    return min(count, max(states, default=0)) if PLANT not in description.external else count
