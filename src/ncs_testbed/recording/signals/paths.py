"""Field paths such as `twist.twist.angular.z`, `orientation.yaw` and `position[left_wheel]`."""

import difflib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ncs_testbed.errors import InputError
from ncs_testbed.recording.signals.layout import DEEPEST, NUMBERS, TEXTS, Field, MessageType

ANGLES = ("roll", "pitch", "yaw")
EVERY = "[*]"
HEADER, TIME = "std_msgs/msg/Header", "builtin_interfaces/msg/Time"
_PART = re.compile(r"\[([^\]]*)\]|([^.\[\]]+)")
_INDEX = re.compile(r"-?\d{1,9}")
_MOST_NAMES = 500


@dataclass(frozen=True)
class Step:
    """`key` picks from an array, by index or by name."""

    field: Field
    key: int | str | None = None

    def __str__(self) -> str:
        return self.field.name if self.key is None else f"{self.field.name}[{self.key}]"


@dataclass(frozen=True)
class FieldPath:
    """With an `angle`, the last step is a quaternion."""

    steps: tuple[Step, ...]
    angle: str | None = None

    def __str__(self) -> str:
        return ".".join(map(str, (*self.steps, *([self.angle] if self.angle else []))))


def parse_path(kind: MessageType, topic: str, text: str) -> FieldPath:
    """Array items may also be written `ranges.3`, and joints `position.hip` or `hip.position`."""
    parts = [(inside or name).strip().strip("'\"") for inside, name in _PART.findall(text)]
    path = _resolve(kind, parts)
    if path is None and len(parts) == 2 and names_field(kind, kind.name):
        path = None if kind.field(kind.name, parts[0]) else _resolve(kind, parts[::-1])
    if path is None:
        names = list(signal_names(kind))
        if not names:
            raise InputError(f"{topic} ({kind.name}) holds no numbers")
        near = ", ".join(f"{topic}.{name}" for name in nearest_names(text, names))
        what = f"has no number at {text[:200]!r}" if text else "needs a field path after it"
        raise InputError(f"{topic} ({kind.name}) {what}; the nearest signals are {near}")
    return path


def _resolve(kind: MessageType, parts: list[str]) -> FieldPath | None:
    steps: list[Step] = []
    inside, left = kind.name, list(parts)
    while left and len(steps) < DEEPEST:
        name = left.pop(0)
        field = kind.field(inside, name)
        if field is None:
            is_angle = name in ANGLES and not left and is_quaternion(kind, inside)
            return FieldPath(tuple(steps), name) if is_angle else None
        if field.length is None:
            steps.append(Step(field))
        elif len(left) == 1 and left[0] in ANGLES and _is_px4_quaternion(kind, field):
            return FieldPath((*steps, Step(field)), left[0])
        elif left:
            key = left.pop(0)
            steps.append(Step(field, int(key) if _INDEX.fullmatch(key) else key))
        else:
            return None
        inside = field.type
    return FieldPath(tuple(steps)) if inside in NUMBERS and not left else None


def is_quaternion(kind: MessageType, name: str) -> bool:
    fields = kind.fields(name) or ()
    numbers = [each.name for each in fields if each.type in NUMBERS and each.length is None]
    return len(fields) == 4 and sorted(numbers) == ["w", "x", "y", "z"]


def _is_px4(kind: MessageType) -> bool:
    by_field = kind.field(kind.name, "timestamp_sample") is not None
    return kind.ulog or by_field or "px4" in kind.name.partition("/")[0]


def _is_px4_quaternion(kind: MessageType, field: Field) -> bool:
    """An array of w, x, y and z."""
    return (field.name, field.length) in (("q", 4), ("q_d", 4)) and _is_px4(kind)


def px4_stamp_fields(kind: MessageType) -> list[Field]:
    """`timestamp`, and `timestamp_sample` if there is one: microseconds that stand for a header.

    In a ULog the first is the receive time, so that it makes no stamp alone.
    """
    wanted = [Field("timestamp", "uint64"), Field("timestamp_sample", "uint64")]
    fields = [field for field in wanted if kind.field(kind.name, field.name) == field]
    return fields if _is_px4(kind) and fields in (wanted, wanted[: 1 + kind.ulog]) else []


def names_field(kind: MessageType, name: str) -> Field | None:
    """The list that names the items of its neighbours, as `name` does in a JointState."""
    lists = (f for f in kind.fields(name) or () if f.type == "string" and f.length is not None)
    return next((field for field in lists if field.name.endswith(("name", "names"))), None)


def label_field(kind: MessageType, name: str) -> Field | None:
    """The text by which an item names itself, as a transform does by its child frame."""
    texts = (f for f in kind.fields(name) or () if f.type == "string" and f.length is None)
    return next((field for field in texts if field.name in ("name", "child_frame_id")), None)


def signal_names(kind: MessageType) -> Iterator[str]:
    """Every path but those into headers and covariances. Item 0 stands for its array."""
    return (name for _, name in zip(range(_MOST_NAMES), _names(kind, (kind.name,)), strict=False))


def _names(kind: MessageType, within: tuple[str, ...]) -> Iterator[str]:
    for field in kind.fields(within[-1]) or ():
        if field.type in (HEADER, *TEXTS, *within) or field.name.endswith("covariance"):
            continue
        if _is_px4(kind) and field.name.startswith(("_padding", "timestamp")):
            continue
        if _is_px4_quaternion(kind, field):
            yield from (f"{field.name}.{angle}" for angle in ANGLES)
        name = field.name if field.length is None else f"{field.name}[0]"
        if field.type in NUMBERS:
            if field.name != "structure_needs_at_least_one_member":
                yield name
        elif len(within) < DEEPEST and not (field.type == TIME and field.name == "stamp"):
            yield from (f"{name}.{inner}" for inner in _names(kind, (*within, field.type)))
    if is_quaternion(kind, within[-1]):
        yield from ANGLES


def nearest_names(wanted: str, names: Iterable[str], count: int = 4) -> list[str]:
    """Paths go wrong by a missing level as often as by a letter, so their ends count double."""

    def likeness(name: str) -> float:
        one, other = (re.findall(r"\w+", text[:200].lower()) for text in (wanted, name))
        whole = difflib.SequenceMatcher(None, ".".join(one), ".".join(other))
        end = difflib.SequenceMatcher(None, ".".join(one[-2:]), ".".join(other[-2:]))
        return whole.ratio() + end.ratio()

    return sorted(names, key=likeness, reverse=True)[:count]
