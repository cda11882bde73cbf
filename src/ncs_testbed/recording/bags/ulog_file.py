"""A PX4 ULog as a bag, through pyulog.

A message's receive time is its `timestamp`, the time of publishing in microseconds since boot.
Its bytes are packed as in the file, and a topic's definition is its format, and those inside it,
as JSON: {type: [[field's type, array size or 0, name], …]}.
"""

import io
import json
import re
from collections.abc import Collection, Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags.storage import Message, Storage, StoredTopic

MAGIC = b"ULog\x01\x12\x35"
ENCODING = "ulog"
# The record that adds a topic: its size, "A", the instance, an id and the name.
_SUBSCRIPTION = re.compile(rb"\0A(?=(.)..(\w+))", re.DOTALL)
_BLOCK_BYTES, _LONGEST_SUBSCRIPTION = 1 << 20, 260


class UlogFile(Storage):
    """A second instance of `sensor_gyro` is the topic `sensor_gyro_1`."""

    def __init__(self, path: Path, label: str, notes: list[str]) -> None:
        super().__init__(path, label, notes)
        formats = self._parse(parse_header_only=True).message_formats
        for name, instance in _subscriptions(path, formats):
            topic = _topic_name(name, instance)
            self.topics[topic] = StoredTopic(topic, name, ENCODING, _definition(name, formats))
        if not self.topics:
            self.note("holds no topics")

    def messages(self, topics: Collection[str] | None) -> Iterator[Message]:
        """In the order of their times. Only these topics are held in memory."""
        wanted = {
            name: t.type for name, t in self.topics.items() if topics is None or name in topics
        }
        log = self._parse(message_name_filter_list=[*wanted.values()])
        if log.file_corruption:
            self.note_damage()
        if lost := sum(dropout.duration for dropout in log.dropouts):
            self.note(f"lacks {lost:,} ms, in which the logger could not keep up")
        found = {_topic_name(each.name, each.multi_id): each.data for each in log.data_list}
        names = [name for name in found if name in wanted and "timestamp" in found[name]]
        if not names:
            return
        rows = [np.rec.fromarrays([*found[name].values()]).view(np.ndarray) for name in names]
        times = np.concatenate([found[name]["timestamp"] for name in names])
        if not (possible := times < 2**63 // 1000).all():
            self.note_damage()
        topic = np.repeat(np.arange(len(names)), [len(each) for each in rows])
        row = np.concatenate([np.arange(len(each)) for each in rows])
        for at in np.argsort(times, kind="stable")[: possible.sum()]:
            yield names[topic[at]], int(times[at]) * 1000, None, rows[topic[at]][row[at]].tobytes()

    def _parse(self, **options: Any) -> Any:
        try:
            from pyulog import ULog
        except ImportError:
            raise InputError(
                f"{self.path}: reading a PX4 ULog needs the extra: pip install '.[px4]'"
            ) from None
        # pyulog prints its warnings, which would spoil --json.
        with self.path.open("rb") as file, redirect_stdout(io.StringIO()):
            try:
                return ULog(file, **options)
            except Exception as error:  # Its parser fails on damage in too many ways to list.
                raise InputError(f"{self.path}: this ULog cannot be read: {error}") from None


def _topic_name(name: str, instance: int) -> str:
    return f"{name}_{instance}" if instance else name


def _subscriptions(path: Path, formats: Collection[str]) -> Iterator[tuple[str, int]]:
    """Names and instances. pyulog tells them only by loading all their messages."""
    with path.open("rb") as file:
        block = b""
        while more := file.read(_BLOCK_BYTES):
            block = block[-_LONGEST_SUBSCRIPTION:] + more
            for match in _SUBSCRIPTION.finditer(block, 1):
                length = block[match.start() - 1] - 3
                if len(name := match[2][:length].decode()) == length and name in formats:
                    yield name, match[1][0]


def _definition(name: str, formats: dict[str, Any]) -> str:
    types, waiting = {}, [name]
    while waiting:
        if (kind := waiting.pop()) in formats and kind not in types:
            types[kind] = formats[kind].fields
            waiting += [inner for inner, _, _ in types[kind]]
    return json.dumps(types)
