"""Places in the serialised form of messages that begin with a header."""

import struct
from typing import Any

from ncs_testbed.recording.signals.layout import Malformed

# Past the encoding's four bytes, and past the header's stamp.
START, AFTER_STAMP = 4, 12


def byte_order(data: bytes) -> str:
    if data[:2] not in (b"\0\0", b"\0\1"):
        raise Malformed
    return "<" if data[1] else ">"


def unpack(form: str, data: bytes, at: int) -> tuple[Any, ...]:
    try:
        return struct.unpack_from(byte_order(data) + form, data, at)
    except struct.error:
        raise Malformed from None


def stamp_of(data: bytes) -> float | None:
    seconds, nanoseconds = unpack("iI", data, START)
    return seconds + nanoseconds / 1e9 or None


def aligned(at: int, size: int) -> int:
    return at + (START - at) % size


def text_at(data: bytes, at: int) -> tuple[bytes, int]:
    """The string at or just after this place, and its end."""
    at = aligned(at, 4) + 4
    end = at + unpack("I", data, at - 4)[0]
    if end > len(data):
        raise Malformed
    return data[at:end].rstrip(b"\0"), end


def doubles_at(data: bytes, at: int) -> tuple[tuple[float, ...], int, int]:
    """The float64[] at or just after this place, with the start and the end of its numbers."""
    at = aligned(at, 4) + 4
    count = unpack("I", data, at - 4)[0]
    start = aligned(at, 8) if count else at
    return unpack(f"{count}d", data, start), start, start + 8 * count
