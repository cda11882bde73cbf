"""Pair the measurements and commands in someone else's bag into cycles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import Pairing, RecordingSpec
from ncs_testbed.recording.foreign.topic_times import TopicTimes
from ncs_testbed.recording.foreign.trigger import Evidence, find_trigger, usual_interval
from ncs_testbed.recording.recording import Trigger

NONE = -1
# A sensor can set the pace if it has this share of the commands' number.
_ENOUGH = 0.8


@dataclass(frozen=True, eq=False)
class Pairs:
    """The message of each topic in each cycle, as an index into its times."""

    pairing: Pairing
    trigger: Trigger
    measurements: Array  # (cycles, sensors); the same again where no newer one had come
    commands: Array  # (cycles, actuators); NONE where that topic was silent
    behind: int = 0  # see Evidence
    lead: int = 0  # nanoseconds from a timer's tick to its command, as far as the bag shows
    pacing: int | None = None  # the sensor whose arrival starts a cycle, if there is one


def pair(
    sensors: Sequence[TopicTimes], commands: Sequence[TopicTimes], spec: RecordingSpec
) -> Pairs:
    """A cycle is a tick of the timer, or else a measurement of the sensor that sets the pace,
    with the first command on each topic that answers it."""
    by_stamp = _sensors_whose_stamps_are_copied(sensors, commands, spec.pairing)
    busiest = max(commands, key=lambda command: command.receive.size)
    evidence = _evidence(sensors, busiest, spec)
    # The slowest sensor that has a measurement for about every command, if there is one.
    sizes = [sensor.receive.size for sensor in sensors]
    able = [at for at, size in enumerate(sizes) if size >= _ENOUGH * busiest.receive.size]
    able = [at for at in able if at in by_stamp] or able or [0] * (len(sensors) == 1)
    on_timer, lead = evidence.trigger.kind == "timer", 0
    pacing = None if on_timer else min(able, key=sizes.__getitem__, default=None)
    if pacing is None:
        starts = _starts_of_rounds(commands, busiest)
        answers = [np.searchsorted(starts, one.receive, side="right") - 1 for one in commands]
    elif pacing in by_stamp:
        answers = [_same_stamp(sensors[pacing], command) for command in commands]
    else:
        answers = [_latest(sensors[pacing], command) - evidence.behind for command in commands]
    cycles, firsts = _first_answers(answers)
    if on_timer:
        lead = _lead([sensors[at] for at in by_stamp], busiest)
    measurements = np.empty((cycles.size, len(sensors)), int)
    for at, sensor in enumerate(sensors):
        used = [
            _used(sensor, command, at in by_stamp, lead, evidence.behind, sensors[pacing or 0])[
                rows
            ]
            for command, rows in zip(commands, firsts.T, strict=True)
        ]
        oldest = np.where(firsts == NONE, sizes[at], np.column_stack(used)).min(axis=1)
        measurements[:, at] = cycles if at == pacing else oldest
    whole = (measurements >= 0).all(axis=1)
    pairing: Pairing = "stamp" if by_stamp else "latest"
    behind = 0 if by_stamp else evidence.behind
    return Pairs(
        pairing, evidence.trigger, measurements[whole], firsts[whole], behind, lead, pacing
    )


def _sensors_whose_stamps_are_copied(
    sensors: Sequence[TopicTimes], commands: Sequence[TopicTimes], pairing: Pairing | None
) -> list[int]:
    if pairing == "latest":
        return []
    copied = [
        at
        for at, sensor in enumerate(sensors)
        if all((_same_stamp(sensor, command) != NONE).mean() >= 0.5 for command in commands)
    ]
    if pairing == "stamp" and not copied:
        raise InputError(
            f"most messages on {commands[0].topic.name} do not carry the stamp of a message on "
            f"{sensors[0].topic.name}; pair by `latest` instead"
        )
    return copied


def _evidence(sensors: Sequence[TopicTimes], command: TopicTimes, spec: RecordingSpec) -> Evidence:
    origin = command.receive[0]
    arrivals = [(sensor.receive - origin) / 1e9 for sensor in sensors]
    found = find_trigger(arrivals, (command.receive - origin) / 1e9)
    if spec.trigger and (spec.trigger, True) != (found.trigger.kind, found.trigger.shown):
        return Evidence(Trigger(spec.trigger, True, "`recording.trigger` says so"))
    return Evidence(found.trigger) if spec.pairing == "latest" else found


def _starts_of_rounds(commands: Sequence[TopicTimes], busiest: TopicTimes) -> Array:
    """When each round of commands, one on each topic, begins."""
    merged = np.sort(np.concatenate([command.receive for command in commands]))
    starts = merged[np.append(True, np.diff(merged) > usual_interval(busiest.receive) / 2)]
    apart = len(commands) > 1 and starts.size >= 0.9 * busiest.receive.size
    return starts if apart else np.unique(busiest.receive)


def _first_answers(answers: Sequence[Array]) -> tuple[Array, Array]:
    """What was answered, and for each of those the first command on each topic that did."""
    cycles = np.unique(np.concatenate(answers))
    cycles = cycles[cycles >= 0]
    firsts = np.full((cycles.size, len(answers)), NONE)
    for column, answered in enumerate(answers):
        rows, first = np.unique(answered, return_index=True)
        firsts[np.searchsorted(cycles, rows[rows >= 0]), column] = first[rows >= 0]
    return cycles, firsts


def _used(
    sensor: TopicTimes,
    command: TopicTimes,
    by_stamp: bool,
    lead: int,
    behind: int,
    pacing: TopicTimes,
) -> Array:
    """For each command, the measurement of `sensor` that it was computed from."""
    if behind:
        # The computation began when the pacing measurement came.
        began = pacing.receive[(_latest(pacing, command) - behind).clip(0)]
        newest = np.searchsorted(sensor.receive, began, side="right") - 1
    else:
        newest = _latest(sensor, command, lead)
    same = _same_stamp(sensor, command) if by_stamp else NONE
    return np.where(same == NONE, newest, same)


def _lead(copied: Sequence[TopicTimes], command: TopicTimes) -> int:
    """A timer's command leaves at least this long after its tick: by its own stamp, or since a
    newer measurement than the one whose stamp it carries had come."""
    if not copied:
        age = float(np.median(command.ages)) * 1e9 if command.ages.size else 0
        return round(age) if 0 < age < usual_interval(command.receive) else 0
    used = _same_stamp(copied[0], command)
    passed_over = (used != NONE) & (used + 1 < copied[0].receive.size)
    waited = command.receive[passed_over] - copied[0].receive[used[passed_over] + 1]
    return max(round(np.quantile(waited, 0.99)), 0) if waited.size else 0


def _latest(sensor: TopicTimes, command: TopicTimes, lead: int = 0) -> Array:
    """For each command, the last measurement by `lead` before it.

    Under simulated time many messages share an instant. A measurement of the command's instant
    counts as before it; among several, the order of writing decides.
    """
    first = np.searchsorted(sensor.receive, command.receive - lead, side="left")
    last = np.searchsorted(sensor.receive, command.receive - lead, side="right") - 1
    written = np.searchsorted(np.maximum.accumulate(sensor.position), command.position) - 1
    return np.asarray(np.minimum(np.maximum(written, first), last))


def written_before_measurement(sensor: TopicTimes, command: TopicTimes) -> bool:
    """Whether most commands share their instant with a measurement that was written just after
    them. They may then answer that one, or the one before."""
    paired = _latest(sensor, command).clip(1 if sensor.receive.size > 1 else 0)
    tied = sensor.receive[paired] == command.receive
    between = (sensor.position[paired - 1] < command.position) & (
        command.position < sensor.position[paired]
    )
    return bool((tied & between).mean() > 0.5)


def _same_stamp(sensor: TopicTimes, other: TopicTimes) -> Array:
    """For each message of `other`, the first of `sensor` with its stamp."""
    if sensor.stamp_as_written is None or other.stamp_as_written is None:
        return np.full(other.receive.size, NONE)
    found, best = np.full(other.receive.size, NONE), np.full(other.receive.size, np.inf)
    # After a clock was set back its stamps come again; the nearest in time is the one meant.
    shift = np.where(sensor.stamped, sensor.stamp - sensor.stamp_as_written, 0)
    for rows in (np.flatnonzero(shift == each) for each in np.unique(shift)):
        values, first = np.unique(sensor.stamp_as_written[rows], return_index=True)
        nearest = np.searchsorted(values, other.stamp_as_written).clip(max=values.size - 1)
        apart = np.abs(other.receive - sensor.receive[rows[first[nearest]]])
        better = (values[nearest] == other.stamp_as_written) & other.stamped & (apart < best)
        found[better], best[better] = rows[first[nearest]][better], apart[better]
    return found
