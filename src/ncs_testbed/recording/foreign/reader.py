"""The event times of a loop in a bag that our nodes did not record.

The recorder stands in for the controller: a measurement arrives, and a command leaves, when the
recorder received it. Where the bag is unclear, the reading with the longer delay is taken.
"""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.files.reading import announce
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.foreign.account import account_of
from ncs_testbed.recording.foreign.clock_findings import steps_sentence, untimed_sentence
from ncs_testbed.recording.foreign.loop_topics import loop_topics
from ncs_testbed.recording.foreign.pairing import NONE, Pairs, pair, written_before_measurement
from ncs_testbed.recording.foreign.schedule import with_schedule
from ncs_testbed.recording.foreign.sensor_events import Findings, sensor_events
from ncs_testbed.recording.foreign.topic_times import TopicTimes
from ncs_testbed.recording.foreign.trigger import usual_interval
from ncs_testbed.recording.recording import MIN_CYCLES, Recording
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.stages import INTERVAL, MAX_DELAY_PERIODS


def read_foreign_bag(bag: Bag, spec: RecordingSpec) -> Recording:
    sensors, commands = loop_topics(bag, spec)
    try:
        pairs = pair(sensors, commands, spec)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}") from None
    _require_cycles(bag, len(pairs.commands), sensors, commands)
    found = Findings({"sensing_offset", "sensing_jitter", INTERVAL})
    on_timer = pairs.trigger.kind == "timer"
    if pairs.lead or not on_timer:
        found.measured.add("computation_delay")
    origin = int(sensors[0].receive[pairs.measurements[0, 0]])
    streams = [sensor_events(sensor, origin, found) for sensor in sensors]
    used = np.stack([streams[at][:, rows] for at, rows in enumerate(pairs.measurements.T)], axis=2)
    sent = np.column_stack(
        [
            np.where(rows == NONE, np.nan, (command.receive[rows] - origin) / 1e9)
            for command, rows in zip(commands, pairs.commands.T, strict=True)
        ]
    )
    kept, grid, start, fresh = _cycles(pairs, used, sent, found)
    _require_cycles(bag, kept.size, sensors, commands)
    sample, send, receive = np.where(fresh, used[:, kept], np.nan) - grid[0]
    events = _events(
        grid - grid[0], sample, send, receive, start - grid[0], sent[kept] - grid[0], found
    )
    period = usual_interval(grid) if on_timer else float(np.median(np.diff(grid)))
    _note_clocks(sensors, commands, pairs, spec, found)
    recording = Recording(
        source=str(bag.path),
        events=events,
        period=period,
        sensor_names=tuple(sensor.topic.name for sensor in sensors),
        actuator_names=tuple(command.topic.name for command in commands),
        periodic=False,
        measured=frozenset(found.measured),
        clock_offsets=found.clock_offsets,
        ignored=_left_out(sensors, commands, pairs, kept, fresh),
        notes=(*bag.notes, *_pairing_notes(pairs, grid, period), *found.notes),
        unstamped=tuple(at for at, one in enumerate(sensors) if one.topic.name in found.unstamped),
        withheld=tuple(found.withheld),
        trigger=pairs.trigger,
    )
    others = (one for at, one in enumerate(sensors) if at != pairs.pacing)
    if on_timer or not fresh.all() or any(one.receive.size > 1.5 * kept.size for one in others):
        known = [each[:, np.isfinite(each[0])] - grid[0] for each in streams]
        recording = with_schedule(recording, known, pairs.pacing)
    announce(account_of(bag, recording, sum(one.count for one in (*sensors, *commands))))
    return recording


def _require_cycles(
    bag: Bag, count: int, sensors: Sequence[TopicTimes], commands: Sequence[TopicTimes]
) -> None:
    if count < MIN_CYCLES:
        raise InputError(
            f"{bag.path}: {sensors[0].topic.name} and {commands[0].topic.name} pair into {count} "
            f"cycles, and at least {MIN_CYCLES} are needed; see `ncs topics` for their messages"
        )


def _cycles(
    pairs: Pairs, used: Array, sent: Array, found: Findings
) -> tuple[Array, Array, Array, Array]:
    """Which pairs are cycles; when each of those begins, and begins to compute; and which of
    its measurements are new. `used` is (3, pairs, sensors), as from `sensor_events`."""
    sample, _, receive = used
    on_timer = pairs.trigger.kind == "timer"
    repeats = (np.diff(pairs.measurements, axis=0) == 0).any()
    if not (on_timer or repeats):
        # One cycle a sampling instant, in the order of sampling.
        grid, kept = np.unique(sample.min(axis=1), return_index=True)
        grid, kept = grid[np.isfinite(grid)], kept[np.isfinite(grid)]
        return kept, grid, receive[kept].max(axis=1), np.ones(sample[kept].shape, bool)
    starts = np.nanmin(sent, axis=1) - pairs.lead / 1e9 if on_timer else receive.max(axis=1)
    start, kept = np.unique(starts, return_index=True)
    # A sample is new if it is later than any before it.
    sample = sample[kept]
    newest = np.fmax.accumulate(np.vstack([np.full(sample.shape[1], -np.inf), sample]))
    fresh = sample > newest[:-1]
    ages = start[:, None] - sample
    too_old = fresh & (ages > (MAX_DELAY_PERIODS - 1) * usual_interval(start))
    if too_old.any():
        found.withheld.append(
            f"{too_old.sum():,} measurement(s) took about {MAX_DELAY_PERIODS} periods or more, the "
            f"longest {ages[too_old].max():.4g} s. The model takes them as lost."
        )
    fresh &= ~too_old
    # A cycle must begin before its samples, so all begin as long before their start as any needs.
    return kept, start - ages[fresh].max(initial=0), start, fresh


def _events(
    grid: Array,
    sample: Array,
    send: Array,
    receive: Array,
    start: Array,
    sent: Array,
    found: Findings,
) -> EventTimes:
    start = np.fmax(start, np.fmax.reduce(receive, axis=1))
    controller_send = np.nanmax(sent, axis=1)
    if overtaken := int((start > controller_send + 1e-9).sum()):
        found.notes.append(
            f"In {overtaken:,} cycles the recorder received the command before its "
            "measurement; their computation_delay is taken as zero."
        )
    controller_send = np.maximum(controller_send, start)
    if np.isnan(sent).any():
        found.measured.add("actuation_message_loss")
        found.notes.append("A command topic that is silent in a cycle counts as a lost command.")
    arrival = np.where(np.isnan(sent), np.nan, controller_send[:, None])
    return EventTimes(
        grid=grid,
        sample=sample,
        sensor_send=send,
        controller_receive=receive,
        compute_start=start,
        controller_send=controller_send,
        actuator_receive=arrival,
        actuate=arrival,
        offsets=np.zeros(sample.shape[1]),
    )


def _left_out(
    sensors: Sequence[TopicTimes],
    commands: Sequence[TopicTimes],
    pairs: Pairs,
    kept: Array,
    fresh: Array,
) -> dict[str, int]:
    """Every message of these topics that is in no cycle, by reason."""
    heard, sent = (sum(one.receive.size for one in topics) for topics in (sensors, commands))
    paired = sum(np.unique(rows).size for rows in pairs.measurements.T)
    answers = pairs.commands != NONE
    counts = {
        "messages recorded at time 0": sum(one.untimed for one in (*sensors, *commands)),
        "measurements that no command answered": heard - paired,
        "commands without a new measurement": sent - int(answers.sum()),
        "measurements with a repeated or unusable stamp": paired - int(fresh.sum()),
        "commands that answered such a measurement": int(answers.sum() - answers[kept].sum()),
    }
    return {reason: count for reason, count in counts.items() if count}


def _note_clocks(
    sensors: Sequence[TopicTimes],
    commands: Sequence[TopicTimes],
    pairs: Pairs,
    spec: RecordingSpec,
    found: Findings,
) -> None:
    if untimed := sum(times.untimed for times in (*sensors, *commands)):
        found.notes.append(untimed_sentence(untimed))
    steps = {"": [step for step in sensors[0].steps if step.of_recorder]}
    for sensor in sensors:
        steps[f"{sensor.topic.name}: "] = [one for one in sensor.steps if not one.of_recorder]
    for whose, listed in steps.items():
        found.notes += [whose + steps_sentence(listed)] if listed else []
        if doubtful := [step for step in listed if step.reading == "doubtful"]:
            found.withheld.append(
                f"{whose}{steps_sentence(doubtful[:1])} Set recording.clocks to `separate` if it "
                "was a clock, or to `shared` if it was the delay."
            )
    unsettled = pairs.pairing == "latest" and spec.pairing is None
    if unsettled and any(written_before_measurement(one, commands[0]) for one in sensors):
        found.withheld.append(
            "Most commands have the time of a measurement that was written after them. They were "
            "paired with it, but may answer the one before. Set recording.pairing to `latest` if "
            "they do not; if they do, also add a period to timing.actuation_delay."
        )


def _pairing_notes(pairs: Pairs, grid: Array, period: float) -> list[str]:
    if pairs.pairing == "stamp":
        paired = "the measurement whose stamp it carries."
    elif pairs.behind:
        paired = (
            f"the measurement whose jitter it follows: {pairs.behind} newer one(s) arrive while "
            "the controller works on it."
        )
    elif pairs.trigger.kind == "timer":
        paired = "the newest measurement of each sensor at its tick."
    else:
        paired = (
            "the latest measurement before it. If the controller works on older ones, as when it "
            "takes longer than the sensor's period, the true delay is longer than shown."
        )
    notes = [f"Each command was paired with {paired}"]
    gaps = np.diff(grid)[np.diff(grid) > 3 * period]
    if gaps.size:
        notes.append(
            f"The loop paused for more than three periods {gaps.size:,} time(s), at most for "
            f"{gaps.max():.3g} s. The model holds the last command through such a pause."
        )
    return notes
