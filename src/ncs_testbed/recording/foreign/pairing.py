"""Pair the measurements and commands in someone else's bag into cycles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import Pairing
from ncs_testbed.recording.foreign.topic_times import TopicTimes

NONE = -1


@dataclass(frozen=True, eq=False)
class Pairs:
    """The message of each topic in each cycle, as an index into its times."""

    pairing: Pairing
    measurements: Array  # (cycles, sensors)
    commands: Array  # (cycles, actuators); NONE where that topic was silent
    pacing: int  # the sensor whose every answered message makes a cycle


def pair(
    sensors: Sequence[TopicTimes], commands: Sequence[TopicTimes], pairing: Pairing | None
) -> Pairs:
    """A cycle is a measurement of the pacing sensor and the first commands that answer it."""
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
    by_stamp = [] if pairing == "latest" else copied
    pacing = min(by_stamp or range(len(sensors)), key=lambda at: sensors[at].receive.size)
    first_answers = np.full((sensors[pacing].receive.size, len(commands)), NONE)
    answered_at = np.full(sensors[pacing].receive.size, np.iinfo(np.int64).max)
    for column, command in enumerate(commands):
        if by_stamp:
            answers = _same_stamp(sensors[pacing], command)
        else:
            answers = _latest(sensors[pacing], command.receive)
        rows, first = np.unique(answers, return_index=True)
        rows, first = rows[rows != NONE], first[rows != NONE]
        first_answers[rows, column] = first
        answered_at[rows] = np.minimum(answered_at[rows], command.receive[first])
    cycles = np.flatnonzero((first_answers != NONE).any(axis=1))
    measurements = np.empty((cycles.size, len(sensors)), int)
    for at, sensor in enumerate(sensors):
        measurements[:, at] = cycles if at == pacing else _latest(sensor, answered_at[cycles])
        if at in by_stamp and at != pacing:
            same = _same_stamp(sensor, sensors[pacing])[cycles]
            measurements[same != NONE, at] = same[same != NONE]
    whole = (measurements != NONE).all(axis=1)
    pairing = "stamp" if by_stamp else "latest"
    return Pairs(pairing, measurements[whole], first_answers[cycles[whole]], pacing)


def _latest(sensor: TopicTimes, instants: Array) -> Array:
    """The last message before each instant. A tie goes to the older one, the cautious reading."""
    return np.asarray(np.searchsorted(sensor.receive, instants, side="left") - 1)


def _same_stamp(sensor: TopicTimes, other: TopicTimes) -> Array:
    """For each message of `other`, the first of `sensor` with its stamp."""
    if sensor.stamp is None or other.stamp is None:
        return np.full(other.receive.size, NONE)
    values, first = np.unique(sensor.stamp, return_index=True)
    nearest = np.searchsorted(values, other.stamp).clip(max=values.size - 1)
    return np.where((values[nearest] == other.stamp) & other.stamped, first[nearest], NONE)
