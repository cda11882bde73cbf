"""Read the messages of a live vehicle string."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.node_names import PLANT
from ncs_testbed.experiment.string.setup import DELAY, StringSetup
from ncs_testbed.model.vehicle import STATES
from ncs_testbed.protocol.layout import TIME, Topic
from ncs_testbed.protocol.string_layout import StringLayout
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.native.clocks import offsets_of
from ncs_testbed.recording.native.messages import RunMessages
from ncs_testbed.recording.native.notes import (
    checked_notes,
    ended_as_planned,
    ignored_messages,
    stall_at_the_end,
)
from ncs_testbed.recording.native.pace import pace_notes
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.timing.events import EventTimes

# The nodes go on for at least this long after a run's last cycle.
_AFTER_THE_END = 0.25


def read_string(bag: Bag, run: RunMessages) -> StringRecording:
    setup, layout = run.description.setup, run.description.layout
    assert isinstance(setup, StringSetup) and isinstance(layout, StringLayout)
    # No link lies between a node and the recorder, so these show what was recorded.
    steady = [run.columns[topic].cycles for topic in (layout.state, *layout.actuations)]
    first = max(min(cycles, default=0) for cycles in steady)
    end = min(max(steady[0], default=0), *(max(cycles, default=-1) + 1 for cycles in steady[1:]))
    notes = checked_notes(bag, run, first, end)

    def times(topics: Sequence[Topic], rows: int) -> Array:
        columns = [run.columns[topic].entry(TIME, rows) for topic in topics]
        return np.array(columns).reshape(len(topics), rows).T

    ran, count = replace(setup, cycles=end), len(setup.vehicles)
    latencies = times(layout.actuations, end) - np.arange(end)[:, None] * setup.period
    due = ran.beacon_ticks(np.arange(ran.beacons)) if ran.v2v else np.zeros(0)
    send, receive = times(layout.beacons, due.size), times(layout.arrivals, due.size)
    # A beacon that may still be on its way at the end is not lost.
    longest = np.fmax.reduce(receive - due[:, None], axis=None, initial=0)
    last = end * setup.period - max(longest, ran.v2v.longest(DELAY) if ran.v2v else 0)
    last += _AFTER_THE_END * (ended_as_planned(run) and end == setup.cycles)
    states = run.columns[layout.state].values(end + 1)[:, : len(STATES) * count]
    plant = run.nodes.get(PLANT)
    recording = StringRecording(
        source=str(bag.path),
        events=_vehicle_loop(latencies[first:, 1], setup.period),
        period=setup.period,
        sensor_names=setup.loops[1].sensor_names,
        actuator_names=setup.loops[1].plant.inputs,
        planned=setup,
        lateness=np.nan_to_num(latencies - ran.mean_latencies)[first:].max(axis=1),
        changes=run.description.changes,
        late_plant_events=plant.late_plant_events if plant else None,
        first_late_event=plant.first_late_event if plant else 0.0,
        clock_offsets=offsets_of(run, bag),
        ignored=ignored_messages(run),
        notes=notes,
        withheld=stall_at_the_end(run),
        ran=ran,
        first_cycle=first,
        states=states.reshape(end + 1, len(STATES), count),
        commands=np.hstack([run.columns[topic].values(end) for topic in layout.actuations]),
        latencies=latencies,
        beacon_send=send,
        beacon_receive=receive,
        settled=slice(*np.searchsorted(due, [first * setup.period, last]).tolist()),
    )
    return replace(recording, notes=(*recording.notes, *pace_notes(run, recording)))


def _vehicle_loop(latencies: Array, period: float) -> EventTimes:
    """All the time from the radar's instant to the command counts as computation."""
    grid = np.arange(latencies.size) * period
    at_once, send = grid[:, None], (grid + latencies)[:, None]
    return EventTimes(grid, at_once, at_once, at_once, grid, send[:, 0], send, send, np.zeros(1))
