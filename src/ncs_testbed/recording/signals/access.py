"""Read and change the number at a field path in serialised messages."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from ncs_testbed.recording.signals.layout import NUMBERS, Malformed, MessageType, Walk
from ncs_testbed.recording.signals.paths import (
    ANGLES,
    HEADER,
    TIME,
    FieldPath,
    Step,
    label_field,
    names_field,
    px4_stamp_fields,
)

_REMEMBERED_LAYOUTS = 8


class Absent(ValueError):
    """This message lacks the item. `offered` holds the names or the range that it has."""

    def __init__(self, step: Step, offered: Sequence[str], count: int) -> None:
        super().__init__(str(step))
        self.offered, self.count = offered, count


@dataclass(frozen=True)
class _Place:
    """Holds for every message that has the same bytes at `read`."""

    read: Sequence[tuple[int, bytes]]
    numbers: Sequence[tuple[struct.Struct, int]]  # one, or a quaternion's x, y, z and w
    stamp: tuple[struct.Struct, int] | None
    microseconds: Sequence[tuple[struct.Struct, int]]  # PX4's, for want of a header
    layout: int


class Accessor:
    """Its methods raise Malformed or Absent."""

    def __init__(self, kind: MessageType, path: FieldPath) -> None:
        self.kind, self.path = kind, path
        self._places: list[_Place] = []
        # The same for messages whose lengths and names, up to the number, are the same.
        self.last_layout = 0

    def read(self, data: bytes) -> tuple[float, int | None]:
        """The value, and the stamp in ns of the innermost header on the way to it."""
        place = self._place(data)
        self.last_layout = place.layout
        try:
            values = [form.unpack_from(data, at)[0] for form, at in place.numbers]
            stamp = place.stamp and place.stamp[0].unpack_from(data, place.stamp[1])
            if place.microseconds:
                times = [form.unpack_from(data, at)[0] for form, at in place.microseconds]
                stamp = 0, _px4_stamp(times[0], times[-1])
        except struct.error:
            raise Malformed from None
        angle = self.path.angle
        value = euler_angles(*values)[ANGLES.index(angle)] if angle else float(values[0])
        return value, stamp[0] * 10**9 + stamp[1] if stamp else None

    def write(self, data: bytearray, value: float) -> None:
        """Raises OverflowError for a value that the field cannot hold."""
        numbers, values = self._place(data).numbers, [value]
        if self.path.angle:
            before = [form.unpack_from(data, at)[0] for form, at in numbers]
            angles = list(euler_angles(*before))
            angles[ANGLES.index(self.path.angle)] = value
            values = list(quaternion(*angles))
            # q and −q are one rotation; readers that take 2·atan2(z, w) need the sign kept.
            if sum(old * new for old, new in zip(before, values, strict=True)) < 0:
                values = [-part for part in values]
        for (form, at), number in zip(numbers, values, strict=True):
            try:
                form.pack_into(data, at, number if form.format[-1] in "fd" else round(number))
            except struct.error:
                raise OverflowError from None

    def _place(self, data: bytes | bytearray) -> _Place:
        for place in self._places:
            for at, part in place.read:
                if not data.startswith(part, at):
                    break
            else:
                return place
        self._places = [self._find(bytes(data)), *self._places[: _REMEMBERED_LAYOUTS - 1]]
        return self._places[0]

    def _find(self, data: bytes) -> _Place:
        walk = Walk(self.kind, data)
        inside, at = self.kind.name, walk.start
        stamp, names = self._stamp(walk, inside, at), list[str]()
        by_name = any(isinstance(step.key, str) for step in self.path.steps)
        for step in self.path.steps:
            if by_name and (listed := names_field(self.kind, inside)):
                names = walk.texts(listed, walk.field(inside, at, listed.name))
            count, at = walk.items(step.field, walk.field(inside, at, step.field.name))
            inside = step.field.type
            at = walk.after(inside, at, self._index(walk, step, at, count, names))
            stamp = self._stamp(walk, inside, at) or stamp
        places = [(inside, at)]
        if self.path.angle and inside in NUMBERS:
            places = [(inside, walk.after(inside, at, index)) for index in (1, 2, 3, 0)]
        elif self.path.angle:
            types = {field.name: field.type for field in self.kind.fields(inside) or ()}
            places = [(types[part], walk.field(inside, at, part)) for part in "xyzw"]
        numbers = [
            (struct.Struct(walk.order + NUMBERS[kind]), walk.number(kind, start))
            for kind, start in places
        ]
        microseconds = [
            (
                struct.Struct(f"{walk.order}Q"),
                walk.number("uint64", walk.field(self.kind.name, walk.start, field.name)),
            )
            for field in ([] if stamp else px4_stamp_fields(self.kind))
        ]
        read = tuple(dict.fromkeys(walk.read))
        return _Place(read, numbers, stamp, microseconds, hash(read))

    def _index(self, walk: Walk, step: Step, at: int, count: int, names: list[str]) -> int:
        if step.key is None:
            return 0
        if isinstance(step.key, int):
            if not -count <= step.key < count:
                raise Absent(step, [f"0 to {count - 1}"] if count else [], count)
            return step.key % count
        item = step.field.type
        if label := label_field(self.kind, item):
            names = []
            for _ in range(count):
                names += walk.texts(label, walk.field(item, at, label.name))
                at = walk.after(item, at, 1)
        if step.key not in names[:count]:
            raise Absent(step, names[:count], count)
        return names.index(step.key)

    def _stamp(self, walk: Walk, inside: str, at: int) -> tuple[struct.Struct, int] | None:
        for field in self.kind.fields(inside) or ():
            if field.length is None and field.type == HEADER:
                return self._stamp(walk, HEADER, walk.field(inside, at, field.name))
            if field.length is None and (field.name, field.type) == ("stamp", TIME):
                start = walk.number("int32", walk.field(inside, at, "stamp"))
                return struct.Struct(f"{walk.order}iI"), start
        return None


def _px4_stamp(published: int, sampled: int) -> int:
    """In ns. Some bridges move only `timestamp` to the computer's clock."""
    microseconds = sampled if sampled and 0 <= published - sampled < 10**6 else published
    return microseconds * 1000 if microseconds < 2**63 // 1000 else 0


def euler_angles(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    """Roll, pitch and yaw about the fixed axes x, y and z; NaN for a quaternion of zeros."""
    size = x * x + y * y + z * z + w * w
    if not 0 < size < math.inf:
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / size))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    (cr, sr), (cp, sp), (cy, sy) = ((math.cos(a / 2), math.sin(a / 2)) for a in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
