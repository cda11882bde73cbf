"""Read a table of event times, one row a cycle."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import Event, RecordingSpec
from ncs_testbed.files.reading import Ledger, Reading, announce
from ncs_testbed.files.table import MAX_BYTES
from ncs_testbed.files.table_in import parse_table
from ncs_testbed.files.text import read_text
from ncs_testbed.recording.logs.clocks import ROUNDING, STAGE_BEFORE, align_clocks
from ncs_testbed.recording.logs.columns import (
    ACTUATOR_EVENTS,
    EVENTS,
    SENSOR_EVENTS,
    LogColumns,
    read_columns,
)
from ncs_testbed.recording.logs.export import read_info
from ncs_testbed.recording.recording import MIN_CYCLES, Recording
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.stages import INTERVAL, channel_count

_LOSS_OF = {
    "controller_receive": "sensing_message_loss",
    "actuator_receive": "actuation_message_loss",
}


def read_log(path: Path, spec: RecordingSpec) -> Recording:
    table = parse_table(read_text(path, MAX_BYTES), path)
    ledger = table.ledger()
    info = read_info(table, ledger)
    log = _in_turn(read_columns(table, spec, ledger), ledger)
    sensors = log.channel_names(SENSOR_EVENTS, "sensor")
    actuators = log.channel_names(ACTUATOR_EVENTS, "actuator")
    starts = _starts(log)
    # An exported table is on one clock already.
    aligned = align_clocks(log, starts, spec.clocks or ("shared" if info else None))
    _refuse_negative_delays(log, aligned.times)
    times = {event: values - starts[0] for event, values in aligned.times.items()}
    events = _events(starts - starts[0], times, len(sensors), len(actuators))
    intervals = np.diff(starts)
    period = float(np.median(intervals))
    periodic = "cycle_start" in times and np.ptp(intervals) < 2 * ROUNDING
    recording = Recording(
        source=str(path),
        events=events,
        period=round(float(intervals.mean()), 9) if periodic else period,
        sensor_names=sensors,
        actuator_names=actuators,
        periodic=bool(periodic),
        measured=_measured(times, events),
        clock_offsets=aligned.offsets,
        clock_errors=tuple(
            {
                stage: np.full(channel_count(stage, len(sensors), len(actuators)), shift)
                for stage, shift in error.items()
            }
            for error in aligned.errors
        ),
        notes=(*aligned.notes, *_lumping_notes(times)),
        withheld=tuple(log.doubts),
    )
    announce(_account(ledger, events))
    if info:
        return info.restore(recording)
    return recording if periodic else replace(recording, measured=recording.measured | {INTERVAL})


def _account(ledger: Ledger, events: EventTimes) -> Reading:
    sent = {
        "measurements with no time of arrival": (events.sensor_send, events.controller_receive),
        "commands with no time of arrival": (
            events.controller_send[:, None],
            events.actuator_receive,
        ),
    }
    messages = 0
    for how, (send, arrival) in sent.items():
        was_sent = np.broadcast_to(~np.isnan(send), arrival.shape)
        messages += int(was_sent.sum())
        ledger.lose(how, (was_sent & np.isnan(arrival)).sum())
    return ledger.close("a log of event times", messages)


def _in_turn(log: LogColumns, ledger: Ledger) -> LogColumns:
    """Where another measurement begins, move it to follow the one before.

    One does under a header or title, and where time goes back and runs on from there.
    """
    starts = np.fmin.reduce(log.times["sample"], axis=1)
    steps = np.diff(starts)
    if not (steps > 0).any():
        return log
    usual, ahead = np.median(steps[steps > 0]), np.r_[steps, np.nan, np.nan]
    runs_on = (ahead[1:-1] > 0) & (ahead[2:] > 0) & (steps + ahead[1:-1] + ahead[2:] < 0)
    after_pause = log.table.after_breaks()[1:] & (abs(steps - usual) > usual / 2)
    # After one time that is wrongly late, time goes back as far as it went forward.
    undoes_jump = np.r_[0, steps[:-1]] > 2 * usual - steps / 2
    first_rows = np.flatnonzero((runs_on & ~undoes_jump) | after_pause) + 1
    if not first_rows.size:
        return log
    shifts = np.zeros(starts.size)
    shifts[first_rows] = usual - steps[first_rows - 1]
    lines = ", ".join(str(log.table.lines[row]) for row in first_rows[:5])
    ledger.notes.append(
        f"The file holds {first_rows.size + 1:,} measurements, taken in turn; another starts on "
        f"line {lines}{' …' if first_rows.size > 5 else ''}."
    )
    shift = np.cumsum(shifts)[:, None]
    return replace(log, times={event: values + shift for event, values in log.times.items()})


def _starts(log: LogColumns) -> Array:
    event: Event = "cycle_start" if "cycle_start" in log.times else "sample"
    starts: Array = np.fmin.reduce(log.times[event], axis=1)
    if starts.size < MIN_CYCLES:
        raise InputError(
            f"{log.table.path}: the log has {starts.size} cycles; at least {MIN_CYCLES} are needed"
        )
    for row in np.flatnonzero(np.isnan(starts))[:1]:
        raise log.error(row, event, 0, "the time is missing; every cycle needs its start")
    for row in np.flatnonzero(np.diff(starts) < 1e-9)[:1]:
        cause = (
            f"this cycle does not start after the one on line {log.table.lines[row]}; rows must "
            "be in order, once each, with enough digits to tell them apart"
        )
        raise log.error(row + 1, event, 0, cause)
    return starts


def _refuse_negative_delays(log: LogColumns, times: Mapping[Event, Array]) -> None:
    present = [event for event in EVENTS if event in times]
    for earlier, later in pairwise(present):
        before = times[earlier]
        if earlier == "controller_receive" and later == "compute_start":
            continue  # A measurement may come too late for its cycle.
        if earlier in SENSOR_EVENTS and later not in SENSOR_EVENTS:
            before = np.fmin.reduce(before, axis=1, keepdims=True)
        delays = times[later] - before
        # A sensor may wake a moment early.
        slack = 1e-4 if earlier == "cycle_start" else ROUNDING
        for row, channel in np.argwhere(delays < -slack)[:1]:
            cause = (
                f"{later} comes {-1e3 * delays[row, channel]:.6g} ms before {earlier}; a delay "
                "cannot be negative, so check these columns and their clocks"
            )
            raise log.error(row, later, channel, cause)


def _events(grid: Array, times: Mapping[Event, Array], sensors: int, actuators: int) -> EventTimes:
    """An event that has no column happens at the instant of the one before it."""

    def following(event: Event, before: Array, channels: int) -> Array:
        values = np.broadcast_to(times.get(event, before), (grid.size, channels))
        # What is left of negative delays here is rounding.
        return np.where(values < before, before, values)

    sample = np.broadcast_to(times["sample"], (grid.size, sensors))
    send = following("sensor_send", sample, sensors)
    if "controller_receive" not in times and "compute_start" in times:
        times = {**times, "controller_receive": times["compute_start"]}
    receive = following("controller_receive", send, sensors)
    late = receive > times.get("controller_send", np.inf) + ROUNDING
    newest = np.fmax.reduce(np.where(late, np.nan, receive), axis=1, keepdims=True)
    compute_start = times.get("compute_start", newest)
    controller_send = following("controller_send", compute_start, 1)
    arrival = following("actuator_receive", controller_send, actuators)
    actuate = following("actuate", arrival, actuators)
    if "actuator_receive" not in times:
        arrival = np.where(np.isnan(actuate), np.nan, arrival)
    return EventTimes(
        grid=grid,
        sample=sample,
        sensor_send=send,
        controller_receive=receive,
        compute_start=compute_start[:, 0],
        controller_send=controller_send[:, 0],
        actuator_receive=arrival,
        actuate=actuate,
        offsets=np.zeros(sensors),
    )


def _measured(times: Mapping[Event, Array], events: EventTimes) -> frozenset[str]:
    stages = {STAGE_BEFORE[event] for event in times if event in STAGE_BEFORE}
    lost = events.losses()
    losses = {loss for event, loss in _LOSS_OF.items() if event in times or lost[loss].any()}
    return frozenset({"sensing_offset", "sensing_jitter", *stages, *losses})


def _lumping_notes(times: Mapping[Event, Array]) -> list[str]:
    last = max(map(EVENTS.index, times))
    absent = [e for e in EVENTS[2:last] if e not in times and e != "compute_start"]
    if not absent:
        return []
    return [
        f"The log has no column for {', '.join(absent)}, so the time up to there is counted in "
        "the next stage. A value in the experiment for a stage that the log lacks is added to it."
    ]
