"""Signal messages to and from CDR bytes, which is faster than through rclpy's classes.

A topic's messages differ only in their stamp and numbers, so the bytes between are made once:

    encapsulation (4) | stamp (8) | frame_id, name, count of position | position | 0, 0 (8)
"""

import struct
from array import array
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

from ncs_testbed.protocol.layout import CYCLE, TIME, SignalEvent, Topic

LITTLE_ENDIAN_CDR = b"\x00\x01\x00\x00"
_HEAD = struct.Struct("<4siI")
_COUNT = struct.Struct("<I")
# The counts of `velocity` and `effort`.
_TAIL = bytes(8)


class SignalWriter:
    def __init__(self, topic: Topic) -> None:
        self._topic = topic
        self._forms: dict[tuple[str, ...], tuple[bytes, struct.Struct]] = {}

    def write(self, signal: SignalEvent, run: str, stamp_ns: int) -> bytes:
        details = signal.details
        if (key := (run, *details)) not in self._forms:
            names = (*self._topic.signals, CYCLE, TIME, *details)
            middle = _middle(run, names)
            form = struct.Struct(f"{_HEAD.format}{len(middle)}s{len(names)}d{len(_TAIL)}x")
            self._forms[key] = middle, form
        middle, form = self._forms[key]
        numbers = (*signal.values, signal.cycle, signal.time, *details.values())
        return form.pack(LITTLE_ENDIAN_CDR, *divmod(stamp_ns, 10**9), middle, *numbers)


class SignalReader:
    """`decode` reads any JointState. It is needed only when a topic's messages change form."""

    def __init__(self, decode: Callable[[bytes], Any]) -> None:
        self._decode = decode
        self._middle = b""
        self._size = -1
        self._message = SimpleNamespace()

    def read(self, data: bytes) -> Any:
        """Return a message with `header`, `name` and `position`, valid until the next call."""
        start = _HEAD.size + len(self._middle)
        if (
            len(data) == self._size
            and data.startswith(LITTLE_ENDIAN_CDR)
            and data.startswith(self._middle, _HEAD.size)
            and data.endswith(_TAIL)
        ):
            stamp = self._message.header.stamp
            _, stamp.sec, stamp.nanosec = _HEAD.unpack_from(data)
            self._message.position = array("d", data[start : -len(_TAIL)])
            return self._message
        message = self._decode(data)
        self._learn(message, data)
        return message

    def _learn(self, message: Any, data: bytes) -> None:
        """The sender's own bytes are kept, since padding may hold anything."""
        frame, names = message.header.frame_id, list(message.name)
        start = _HEAD.size + len(_middle(frame, names))
        size = start + 8 * len(names) + len(_TAIL)
        is_plain = len(data) == size and len(message.position) == len(names) > 0
        if is_plain and data.startswith(LITTLE_ENDIAN_CDR):
            self._middle, self._size = data[_HEAD.size : start], size
            header = SimpleNamespace(frame_id=frame, stamp=SimpleNamespace())
            self._message = SimpleNamespace(header=header, name=names)


def _middle(frame: str, names: Sequence[str]) -> bytes:
    """CDR aligns each number to its own size. The stamp before this ends on a multiple of 8."""

    def text(value: str) -> bytes:
        ended = value.encode() + b"\0"
        return _COUNT.pack(len(ended)) + ended + bytes(-len(ended) % 4)

    count = _COUNT.pack(len(names))
    middle = b"".join([text(frame), count, *map(text, names), count])
    return middle + bytes(-len(middle) % 8)
