"""Give a recorded loop its timer and its sensors' periods, or say why it cannot have them."""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.foreign.multirate import Irregular, on_regular_grids, worst_added_age
from ncs_testbed.recording.recording import Recording


def with_schedule(recording: Recording, streams: list[Array], pacing: int | None) -> Recording:
    """On regular grids if they fit. `streams` and `pacing` are as in `on_regular_grids`."""
    assert recording.trigger
    try:
        if pacing is None and recording.trigger.kind == "arrival":
            raise Irregular("no one sensor sets the controller's pace")
        found = on_regular_grids(recording.events, streams, recording.sensor_names, pacing)
    except Irregular as cause:
        return _as_recorded(recording, streams, str(cause))
    periods = [
        f"{name} every {each.period * 1e3:.4g} ms{' (drifting)' * (at in found.drifting)}"
        for at, (name, each) in enumerate(
            zip(recording.sensor_names, found.events.samples, strict=True)
        )
    ]
    notes = [
        f"The controller computes every {found.period * 1e3:.4g} ms, and the samples come from "
        f"{', '.join(periods)}. A gap among a sensor's samples counts as a loss."
    ]
    if found.events.timer_offset is not None and 0 not in found.drifting:
        notes.append(
            f"In this recording the timer ticked {found.events.timer_offset * 1e3:.3g} ms after "
            "the first sensor's sampling. Another start may give another offset, so the verdict "
            "is for the worst, unless timing.controller_offset states it."
        )
    if found.skipped_cycles:
        notes.append(f"{found.skipped_cycles:,} cycle(s) without a command count as lost commands.")
    measured = recording.measured
    if found.events.losses()["sensing_message_loss"].any():
        measured |= {"sensing_message_loss"}
    return replace(
        recording,
        events=found.events,
        period=found.period,
        measured=measured,
        drifting=found.drifting,
        notes=(*recording.notes, *notes),
    )


def _as_recorded(recording: Recording, streams: list[Array], cause: str) -> Recording:
    notes = [
        f"The loop is judged tick by tick as it was recorded, since {cause}. A cycle in which a "
        "sensor had nothing new counts as a lost measurement."
    ]
    on_timer = recording.trigger and recording.trigger.kind == "timer"
    ticks = recording.events.compute_start
    if on_timer and (more := worst_added_age(ticks, streams, recording.period)):
        notes.append(
            f"After another start the timer may find measurements that are {more * 1e3:.3g} ms "
            "older. The verdict's interval covers that much more delay."
        )
        recording = replace(recording, clock_errors=({"computation_delay": np.array([more])},))
    return replace(recording, notes=(*recording.notes, *notes))
