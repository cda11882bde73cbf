"""Find a topic's header stamps, reading no more of each message than it takes."""

from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.bags.definitions import fields_of, full_name, types_of
from ncs_testbed.recording.bags.storage import StoredTopic

# "first": in the message's first bytes. "inside": after other fields. "unknown": no definition.
Place: TypeAlias = Literal["first", "inside", "none", "unknown"]
NO_STAMP = np.iinfo(np.int64).min
_HEADER, _TIME = "std_msgs/msg/Header", "builtin_interfaces/msg/Time"
_LONGEST_FRAME_ID = 256


def stamp_place(topic: StoredTopic) -> Place:
    if topic.encoding not in ("cdr", "ros1"):
        return "none"
    fields = _fields(topic)
    if fields is None:
        return "unknown"
    # The stamp of a log line or a parameter event says nothing about a loop.
    bare = topic.encoding == "cdr" and not topic.type.startswith("rcl_interfaces/")
    if full_name(topic.type) == _HEADER or (bare and fields[:1] == [("stamp", _TIME)]):
        return "first"
    kinds = [kind for _, kind in fields]
    return "none" if _HEADER not in kinds else "inside" if kinds.index(_HEADER) else "first"


def leading_stamps(start: Array, is_cdr: Array) -> tuple[Array, Array]:
    """Read the first bytes as a header: its stamp in ns, and whether a frame_id could follow.

    CDR starts with four bytes that give the byte order, and ROS 1 with a sequence number.
    """
    words = np.ascontiguousarray(start).view("<u4")
    big_endian = is_cdr & (start[:, 1] % 2 == 0)
    words = np.where(big_endian[:, None], words.byteswap(), words).astype(np.int64)
    valid = (words[:, 2] < 10**9) & (words[:, 1] < 2**31) & ~(is_cdr & (start[:, 0] != 0))
    stamps = np.where(valid, words[:, 1] * 10**9 + words[:, 2], NO_STAMP)
    return stamps, valid & (words[:, 3] >= is_cdr) & (words[:, 3] <= _LONGEST_FRAME_ID)


def behaves_like_stamps(stamps: Array, header_like: Array, receive: Array) -> bool:
    """Without a definition: trust bytes that look like a header and keep time with the recorder."""
    if header_like.mean() < 0.99:
        return False
    stamps, receive = stamps[header_like] / 1e9, receive[header_like] / 1e9
    if np.median(receive) > 1e9 and abs(np.median(receive - stamps)) < 86_400:
        return True
    # Simulated time starts anywhere and runs at its own pace, but it runs, in fractions of seconds.
    if stamps.size < 10 or (np.diff(stamps) > 0).mean() < 0.9 or not (stamps % 1).any():
        return False
    return bool(0.05 * np.ptp(receive) < np.ptp(stamps) < 20 * np.ptp(receive))


def inner_stamp(topic: StoredTopic, data: bytes) -> int:
    """The stamp of a header that follows other fields; this decodes the whole message."""
    try:
        store = _store(topic)
        decode = store.deserialize_cdr if topic.encoding == "cdr" else store.deserialize_ros1
        name = next(name for name, kind in _fields(topic) or () if kind == _HEADER)
        stamp = getattr(decode(data, full_name(topic.type)), name).stamp
        return int(stamp.sec * 10**9 + stamp.nanosec)
    except Exception:  # The generated decoders fail on bad bytes in too many ways to list.
        return NO_STAMP


@cache
def _fields(topic: StoredTopic) -> list[tuple[str, object]] | None:
    fields = fields_of(topic)
    return None if fields is None else [(name, detail) for name, (_, detail) in fields]


@cache
def _store(topic: StoredTopic) -> Any:
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.EMPTY)
    types = types_of(topic) or {}
    store.register({kind: each for kind, each in types.items() if kind not in store.fielddefs})
    return store
