"""The numeric signals of a bag's topics, and the pairs that look worth identifying.

Both follow from the topics' types and names. Only a second pass over the bag shows whether a
command ever changes, so a large bag gets that only when it is asked for.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.signals.access import Absent, Accessor
from ncs_testbed.recording.signals.bag_types import message_type
from ncs_testbed.recording.signals.from_bag import BagSignals
from ncs_testbed.recording.signals.layout import Malformed, MessageType
from ncs_testbed.recording.signals.paths import EVERY, parse_path, signal_names
from ncs_testbed.recording.signals.pose_and_twist import disagreement, related_signals
from ncs_testbed.recording.signals.samples import FEWEST_SAMPLES, barely_varies

_SMALL_BAG_BYTES, _SMALL_BAG_MESSAGES = 30_000_000, 100_000
_MOST_PAIRS, _MOST_JOINTS = 24, 8
_COMMAND_NAME = re.compile(r"cmd|command|setpoint|target|desired|reference|[/_](ref|drive)$")
_COMMAND_TYPE = re.compile(r"/(Twist|AckermannDrive|JointTrajectory)(Stamped)?$|Command|Cmd")
_MEASURED_NAME = re.compile(r"odom|state|status|feedback|measured|actual|estimate|_out$")
# The end of a command's path, and the ends of the paths that answer it, best first.
_ANSWERS = {
    "angular.z": ("angular.z", "angular_velocity.z", "orientation.yaw", "yaw_rate"),
    "linear.x": ("linear.x",),
    "linear.y": ("linear.y",),
    "linear.z": ("linear.z",),
    "speed": ("twist.linear.x", "speed", "longitudinal_velocity"),
    "velocity": ("velocity", "longitudinal_velocity", "twist.linear.x"),
    "steering_angle": ("steering_angle", "twist.angular.z", "angular_velocity.z"),
    "steering_tire_angle": ("steering_tire_angle", "twist.angular.z"),
    "points[0].positions[0]": ("position[0]",),
    "position[0]": ("position[0]",),
    "velocity[0]": ("velocity[0]",),
    "effort[0]": ("velocity[0]",),
    "data[0]": ("position[0]", "velocity[0]", "data[0]"),
    "data": ("data", "position[0]", "velocity[0]"),
}
for _at, _angle in enumerate(("roll", "pitch", "yaw")):
    _ANSWERS[f"vehicle_rates_setpoint.{_angle}"] = (
        f"vehicle_angular_velocity.xyz[{_at}]",
        f"vehicle_attitude.{_angle}speed",
    )
    _ANSWERS[f"{_angle}_body"] = _ANSWERS[f"q_d.{_angle}"] = (f"vehicle_attitude.q.{_angle}",)
# In one message, the first part of the path of a set point, and that of its measurement.
_SET_POINTS = {"desired": "actual", "reference": "feedback", "set_point": "process_value"}


@dataclass(frozen=True)
class Pair:
    input: str
    output: str


@dataclass(frozen=True)
class Catalogue:
    """Unless `commands_read`, `pairs` may hold commands that never change, and `findings`
    lacks the speeds that disagree with their positions."""

    signals: dict[str, list[str]]
    pairs: list[Pair]
    commands_read: bool
    findings: list[str]

    def as_data(self) -> dict[str, Any]:
        return asdict(self)


def catalogue(bag: Bag, counts: Mapping[str, int], read_commands: bool = False) -> Catalogue:
    """`counts` holds each topic's number of messages."""
    topics = bag.topics
    found = {name: message_type(topics[name]) for name, count in counts.items() if count}
    kinds = {name: kind for name, kind in found.items() if kind}
    paths = {name: held for name, kind in kinds.items() if (held := list(signal_names(kind)))}
    commands = [name for name in paths if counts[name] > 1 and _is_command(name, kinds[name])]
    answering = {
        name: held
        for name, held in paths.items()
        if name not in commands and counts[name] >= FEWEST_SAMPLES
    }
    answers = {
        (name, path): outputs
        for name in commands
        for path in paths[name]
        if (outputs := list(_answers(name, path, answering)))
    }
    for name, held in answering.items():
        for path in held:
            first, dot, rest = path.partition(".")
            if (measured := f"{_SET_POINTS.get(first)}{dot}{rest}") in held and "time" not in rest:
                answers[name, path] = [f"{name}.{measured}"]
    read_commands |= sum(counts.values()) < _SMALL_BAG_MESSAGES and bag.size < _SMALL_BAG_BYTES
    changing = _changing(bag, kinds, list(answers)) if read_commands and answers else answers
    pairs = [
        Pair(f"{name}.{path}", output)
        for name, path in changing
        # Few robots move sideways or upwards, so those are offered only when they are seen to.
        if read_commands or not path.endswith(("linear.y", "linear.z"))
        for output in answers[name, path]
    ]
    pairs = [each for pair in pairs[:_MOST_PAIRS] for each in _by_name(bag, pair)]
    pairs, findings = _soonest_first(bag, pairs) if read_commands else (pairs, [])
    signals = {name: [f"{name}.{path}" for path in held] for name, held in paths.items()}
    return Catalogue(signals, pairs[:_MOST_PAIRS], read_commands, findings)


def _by_name(bag: Bag, pair: Pair) -> list[Pair]:
    """Item 0 of two arrays may be two joints. So each name that both have, and then `[*]`."""
    ends = [name.removesuffix("[0]") + EVERY for name in (pair.input, pair.output)]
    if not (pair.input.endswith("[0]") and pair.output.endswith("[0]")):
        return [pair]
    try:
        inputs, outputs = (
            {item: name for name, item in BagSignals(bag, []).expanded(end, False)} for end in ends
        )
    except InputError:
        return []
    if "0" in inputs or "0" in outputs:
        # With no names on one side, only a fit of all to all tells which drives which.
        return [pair] if len(inputs) == len(outputs) == 1 or "0" in outputs else [Pair(*ends)]
    pairs = [Pair(name, outputs[item]) for item, name in inputs.items() if item in outputs]
    return [*pairs[:_MOST_JOINTS], Pair(*ends)] if len(pairs) > 1 else pairs


def _soonest_first(bag: Bag, pairs: list[Pair]) -> tuple[list[Pair], list[str]]:
    """A speed that lags its position goes last, and a sentence says why."""
    outputs = [pair.output for pair in pairs if EVERY not in pair.output]
    related = [name for output in outputs for name in related_signals(output)]
    read = BagSignals(bag, []).read([], related)[1] if related else {}
    found = {output: each for output in outputs if (each := disagreement(output, read))}
    late = {output for output, each in found.items() if each.spoils(output)}
    sentences = dict.fromkeys(each.sentence() for each in found.values())
    return sorted(pairs, key=lambda pair: pair.output in late), [*sentences]


def _is_command(topic: str, kind: MessageType) -> bool:
    by_type = _COMMAND_TYPE.search(kind.name) and not _MEASURED_NAME.search(topic)
    return bool(_COMMAND_NAME.search(topic.lower()) or by_type)


def _answers(topic: str, path: str, others: Mapping[str, Sequence[str]]) -> Iterator[str]:
    """For each kind of answer, the signal on the topic whose name is most like the command's."""

    def ends_with(text: str, end: str) -> bool:
        return f".{text}".endswith((f".{end}", f"/{end}"))

    def likeness(other: str) -> tuple[int, bool]:
        words = set(re.findall(r"[a-z0-9]+", topic)) & set(re.findall(r"[a-z0-9]+", other))
        return len(words), bool(_MEASURED_NAME.search(other))

    known = next(
        (ends for end, ends in _ANSWERS.items() if ends_with(f"{topic}.{path}", end)), None
    )
    # Any other field is answered by one of the same name, unless that is a mere axis.
    name = path.rpartition(".")[2]
    for end in known or ([name] if len(name) > 1 else []):
        fitting = [
            (other, path)
            for other in others
            for path in others[other]
            if ends_with(f"{other}.{path}", end)
        ]
        if fitting:
            yield ".".join(max(fitting, key=lambda each: likeness(each[0])))


def _changing(
    bag: Bag, kinds: Mapping[str, MessageType], commands: Sequence[tuple[str, str]]
) -> list[tuple[str, str]]:
    """It stops reading once every command has changed."""
    still: dict[str, dict[str, Accessor]] = {name: {} for name, _ in commands}
    for name, path in commands:
        still[name][path] = Accessor(kinds[name], parse_path(kinds[name], name, path))
    ranges: dict[tuple[str, str], tuple[float, float]] = {}
    for name, _, _, data in bag.messages(list(still)):
        for path, accessor in list(still[name].items()):
            with suppress(Malformed, Absent):
                value = accessor.read(data)[0]
                low, high = ranges.get((name, path), (value, value))
                ranges[name, path] = low, high = min(value, low), max(value, high)
                if not barely_varies(low, high):
                    del still[name][path]
        if not any(still.values()):
            break
    return [(name, path) for name, path in commands if path not in still[name]]
