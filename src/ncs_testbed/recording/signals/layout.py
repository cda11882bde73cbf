"""Where the fields of a serialised message lie.

A decoder builds the whole message. A signal needs one number of it, and the live predictor
changes that number in place, so the bytes are walked here. The tests compare this with `rosbags`.
"""

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

# The `struct` code of each numeric type.
NUMBERS = {
    "bool": "B",
    "byte": "B",
    "octet": "B",
    "char": "B",
    "float32": "f",
    "float64": "d",
    "int8": "b",
    "int16": "h",
    "int32": "i",
    "int64": "q",
    "uint8": "B",
    "uint16": "H",
    "uint32": "I",
    "uint64": "Q",
}
TEXTS = ("string", "wstring")
ANY_LENGTH = 0
DEEPEST = 32
_CDR_START = 4


class Malformed(ValueError):
    """The bytes are not a message of this type."""


@dataclass(frozen=True)
class Field:
    """`length` is None for a single value, ANY_LENGTH for a sequence, or an array's size."""

    name: str
    type: str
    length: int | None = None


@dataclass(frozen=True, eq=False)
class MessageType:
    """`fields` gives those of this type and of any type inside it; None for an unknown one.

    `ros1` says that the bytes are packed as in ROS 1, which those of a `ulog` are too.
    """

    name: str
    fields: Callable[[str], Sequence[Field] | None]
    ros1: bool = False
    ulog: bool = False

    def field(self, kind: str, name: str) -> Field | None:
        return next((each for each in self.fields(kind) or () if each.name == name), None)


class Walk:
    """Positions in one message. `read` lists the bytes on which they depend: lengths and names."""

    def __init__(self, kind: MessageType, data: bytes) -> None:
        self._kind, self._data = kind, data
        self.read: list[tuple[int, bytes]] = []
        self.start = 0 if kind.ros1 else _CDR_START
        encoding = b"\0\1" if kind.ros1 else self._bytes(0, 2)
        if encoding not in (b"\0\0", b"\0\1"):
            raise Malformed
        self.order = "<" if encoding[1] else ">"

    def field(self, kind: str, at: int, name: str, depth: int = 0) -> int:
        """Where the field starts, in a `kind` that starts `at`; without such a field, the end."""
        fields = self._kind.fields(kind)
        if fields is None or depth > DEEPEST:
            raise Malformed
        for field in fields:
            if field.name == name:
                break
            count, at = self.items(field, at)
            at = self.after(field.type, at, count, depth + 1)
        return at

    def items(self, field: Field, at: int) -> tuple[int, int]:
        """How many values the field holds, and where the first starts."""
        return self._length(at) if field.length == ANY_LENGTH else (field.length or 1, at)

    def after(self, kind: str, at: int, count: int, depth: int = 0) -> int:
        if count > len(self._data):
            raise Malformed
        if kind in NUMBERS and count:
            return self.number(kind, at) + count * struct.calcsize(f"<{NUMBERS[kind]}")
        for _ in range(count):
            if kind in TEXTS:
                length, at = self._length(at)
                at += length * (4 if kind == "wstring" else 1)
            else:
                at = self.field(kind, at, "", depth)
            if at > len(self._data):
                raise Malformed
        return at

    def number(self, kind: str, at: int) -> int:
        """CDR starts each number at a multiple of its size; ROS 1 packs them."""
        size = struct.calcsize(f"<{NUMBERS[kind]}")
        return at if self._kind.ros1 else at + (_CDR_START - at) % size

    def texts(self, field: Field, at: int) -> list[str]:
        count, at = self.items(field, at)
        texts = []
        for _ in range(count):
            length, at = self._length(at)
            texts.append(self._bytes(at, length).rstrip(b"\0").decode(errors="replace"))
            at += length
        return texts

    def _length(self, at: int) -> tuple[int, int]:
        at = self.number("uint32", at)
        return struct.unpack(f"{self.order}I", self._bytes(at, 4))[0], at + 4

    def _bytes(self, at: int, count: int) -> bytes:
        if at + count > len(self._data):
            raise Malformed
        self.read.append((at, self._data[at : at + count]))
        return self.read[-1][1]
