"""A loop with a timer or several rates, retold as one that waits for its measurements."""

from dataclasses import fields, replace

import numpy as np

from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.events import EventTimes


def tick_by_tick(recording: Recording) -> Recording:
    """Each command keeps its instant and the ages of its measurements. A sensor that had nothing
    new counts as lost, so the controller holds its last value. The offsets between the loop's
    clocks can then no longer be changed."""
    events = recording.events
    ran = np.isfinite(events.compute_start)
    fresh, start = events.fresh[ran], events.compute_start[ran]
    times = (events.sample[ran], events.sensor_send[ran], events.controller_receive[ran])
    sample, send, receive = np.where(fresh, times, np.nan)
    # A cycle must begin before its samples, so all begin as long before their start as any needs.
    grid = start - (start[:, None] - sample)[fresh].max(initial=0)
    later = (events.controller_send[ran], events.actuator_receive[ran], events.actuate[ran])
    columns = [column - grid[0] for column in (grid, sample, send, receive, start, *later)]
    named = {entry.name: column for entry, column in zip(fields(events), columns, strict=False)}
    return replace(
        recording,
        events=EventTimes(**named, offsets=np.zeros(events.offsets.size)),
        periodic=False,
        measured=recording.measured | {"sensing_message_loss", "computation_delay"},
        setup=None,
        signals=None,
        drawn={},
        drifting=(),
    )
