"""The event times of a loop in a bag that our nodes did not record.

The recorder stands in for the controller: a measurement arrives, and a command leaves, when the
recorder received it. Where the bag is unclear, the reading with the longer delay is taken.
"""

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.foreign.pairing import NONE, Pairs, pair
from ncs_testbed.recording.foreign.topic_times import (
    OTHER_CLOCK,
    TopicTimes,
    is_date,
    read_topic_times,
)
from ncs_testbed.recording.logs.reader import MIN_CYCLES
from ncs_testbed.recording.recording import ClockOffset, Recording
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.stages import INTERVAL

_LONG_FOR_A_LINK = 1.0


@dataclass
class _Findings:
    measured: set[str]
    unstamped: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    clock_offsets: dict[str, ClockOffset] = field(default_factory=dict)


def read_foreign_bag(bag: Bag, spec: RecordingSpec) -> Recording:
    sensors, commands = _named_topics(bag, spec)
    try:
        pairs = pair(sensors, commands, spec.pairing)
    except InputError as error:
        raise InputError(f"{bag.path}: {error}") from None
    _require_cycles(bag, len(pairs.commands), sensors, commands)
    found = _Findings({"sensing_offset", "sensing_jitter", "computation_delay", INTERVAL})
    origin = int(sensors[0].receive[pairs.measurements[0, 0]])
    chains = [
        _sensor_events(sensor, rows, origin, found)
        for sensor, rows in zip(sensors, pairs.measurements.T, strict=True)
    ]
    sample, send, receive = np.stack(chains, axis=2)
    sent = np.column_stack(
        [
            np.where(rows == NONE, np.nan, (command.receive[rows] - origin) / 1e9)
            for command, rows in zip(commands, pairs.commands.T, strict=True)
        ]
    )
    # One cycle a sampling instant, in the order of sampling.
    grid, kept = np.unique(sample.min(axis=1), return_index=True)
    grid, kept = grid[np.isfinite(grid)], kept[np.isfinite(grid)]
    _require_cycles(bag, kept.size, sensors, commands)
    sample, send, receive, sent = (times[kept] - grid[0] for times in (sample, send, receive, sent))
    events = _events(sample, send, receive, sent, found)
    period = float(np.median(np.diff(grid)))
    left_out = {
        "measurements that no command answered": (
            sensors[pairs.pacing].receive.size - len(pairs.commands)
        ),
        "commands without a new measurement": (
            sum(command.receive.size for command in commands) - int((pairs.commands != NONE).sum())
        ),
        "measurements with a repeated or unusable stamp": len(pairs.commands) - kept.size,
    }
    return Recording(
        source=str(bag.path),
        events=events,
        period=period,
        sensor_names=tuple(sensor.topic.name for sensor in sensors),
        actuator_names=tuple(command.topic.name for command in commands),
        periodic=False,
        measured=frozenset(found.measured),
        clock_offsets=found.clock_offsets,
        ignored={reason: count for reason, count in left_out.items() if count},
        notes=(*bag.notes, *_pairing_notes(pairs, grid, period), *found.notes),
        unstamped=tuple(at for at, one in enumerate(sensors) if one.topic.name in found.unstamped),
    )


def _named_topics(bag: Bag, spec: RecordingSpec) -> tuple[list[TopicTimes], list[TopicTimes]]:
    if not spec.sensor_topics or not spec.command_topics:
        if next(bag.messages(), None) is None:
            raise InputError(f"{bag.path}: the bag holds no messages")
        raise InputError(
            f"{bag.path}: name the loop's topics with --sensor-topic and --command-topic, or in "
            f"the experiment's `recording:` block; the bag has {_listing(list(bag.topics))}"
        )
    names = [_find(bag, name) for name in (*spec.sensor_topics, *spec.command_topics)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"{bag.path}: the topic {name} is named twice")
    times: Mapping[str, TopicTimes] = read_topic_times(bag, names)
    for name in names:
        if not times[name].receive.size:
            raise InputError(f"{bag.path}: the topic {name} has no messages")
    ordered = [times[name] for name in names]
    return ordered[: len(spec.sensor_topics)], ordered[len(spec.sensor_topics) :]


def _find(bag: Bag, name: str) -> str:
    topics = bag.topics
    for spelling in (name, f"/{name}", name.lstrip("/")):
        if spelling in topics:
            return spelling
    near = difflib.get_close_matches(name, list(topics), 1)
    hint = f"did you mean {near[0]}?" if near else f"it has {_listing(list(topics))}"
    raise InputError(f"{bag.path}: there is no topic {name}; {hint}")


def _listing(names: list[str]) -> str:
    more = " and more (see `ncs topics`)" if len(names) > 15 else ""
    return ", ".join(sorted(names)[:15]) + more or "no topics"


def _require_cycles(
    bag: Bag, count: int, sensors: Sequence[TopicTimes], commands: Sequence[TopicTimes]
) -> None:
    if count < MIN_CYCLES:
        raise InputError(
            f"{bag.path}: {sensors[0].topic.name} and {commands[0].topic.name} pair into {count} "
            f"cycles, and at least {MIN_CYCLES} are needed; see `ncs topics` for their messages"
        )


def _sensor_events(sensor: TopicTimes, rows: Array, origin: int, found: _Findings) -> Array:
    """(3, cycles): sample, send and receive, in seconds since `origin` on the recorder's clock."""
    name, receive = sensor.topic.name, sensor.receive[rows]
    publish = None if sensor.publish is None else sensor.publish[rows]
    stamp = None if sensor.stamp is None else sensor.stamp[rows]
    transport = _elapsed(publish, receive, f"{name} publish times", found)
    sent = receive if transport is None or publish is None else publish
    age = _elapsed(stamp, sent, f"{name} stamps", found)
    if age is None:
        found.unstamped.add(name)
        found.notes.append(
            f"{name} has no usable stamps, so the time from sampling to "
            f"{'the recorder' if transport is None else 'publishing'} is not measured."
        )
    if transport is None and age is not None:
        transport, age = age, None
        found.notes.append(
            f"The bag has no publish times for {name}, so everything from its stamp to the "
            "recorder counts as sensing_message_delay. A sensing_delay in the experiment is "
            "added to that: give only what happens before the stamp."
        )
    times = [(receive - origin) / 1e9]
    for stage, delay in (("sensing_message_delay", transport), ("sensing_delay", age)):
        times.insert(0, times[0] if delay is None else times[0] - delay)
        if delay is not None:
            found.measured.add(stage)
    return np.array(times)


def _elapsed(earlier: Array | None, later: Array, what: str, found: _Findings) -> Array | None:
    """Seconds between two times of each message; None if they do not share a clock."""
    if earlier is None or (earlier > 0).mean() < 0.5:
        return None
    elapsed = np.where((earlier > 0) & (later > 0), (later - earlier) / 1e9, np.nan)
    elapsed[np.abs(elapsed) > OTHER_CLOCK] = np.nan
    dates_differ = is_date(np.median(earlier)) != is_date(np.median(later))
    if np.isnan(elapsed).mean() > 0.5 or dates_differ:
        found.notes.append(f"The {what} are on another clock, such as simulated time.")
        return None
    ahead = -float(np.nanmin(elapsed))
    if -ahead > _LONG_FOR_A_LINK:
        found.notes.append(
            f"Even the freshest of the {what} is {-ahead:.4g} s old. This was taken as delay, "
            "but their clock may be behind the recorder's."
        )
    if ahead <= 0:
        return elapsed
    # With messages one way only, nothing bounds the offset from above.
    found.clock_offsets[what] = ClockOffset(ahead, math.inf)
    found.notes.append(
        f"{(elapsed < 0).sum():,} of the {what} lie in the future, so their clock is ahead by at "
        f"least {ahead * 1e3:,.3f} ms. They were moved back by that much, which makes the fastest "
        "message take no time: the true delays are longer by what it really took."
    )
    return np.asarray(elapsed + ahead)


def _events(
    sample: Array, send: Array, receive: Array, sent: Array, found: _Findings
) -> EventTimes:
    controller_send = np.nanmax(sent, axis=1)
    overtaken = (receive > controller_send[:, None]).any(axis=1)
    if overtaken.any():
        found.notes.append(
            f"In {overtaken.sum():,} cycles the recorder received the command before its "
            "measurement; their computation_delay is taken as zero."
        )
        controller_send = np.maximum(controller_send, receive.max(axis=1))
    if np.isnan(sent).any():
        found.measured.add("actuation_message_loss")
        found.notes.append("A command topic that is silent in a cycle counts as a lost command.")
    arrival = np.where(np.isnan(sent), np.nan, controller_send[:, None])
    return EventTimes(
        grid=sample.min(axis=1),
        sample=sample,
        sensor_send=send,
        controller_receive=receive,
        compute_start=receive.max(axis=1),
        controller_send=controller_send,
        actuator_receive=arrival,
        actuate=arrival,
        offsets=np.zeros(sample.shape[1]),
    )


def _pairing_notes(pairs: Pairs, grid: Array, period: float) -> list[str]:
    notes = [
        "Each command was paired with the measurement whose stamp it carries."
        if pairs.pairing == "stamp"
        else "Each command was paired with the latest measurement before it. If the controller "
        "works on older ones, as when it takes longer than the sensor's period, the true delay "
        "is longer than shown."
    ]
    gaps = np.diff(grid)[np.diff(grid) > 3 * period]
    if gaps.size:
        notes.append(
            f"The loop paused for more than three periods {gaps.size:,} time(s), at most for "
            f"{gaps.max():.3g} s. The model holds the last command through such a pause."
        )
    return notes
