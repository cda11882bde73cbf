"""A ROS 1 bag of format 2.0, read from front to back so that no index is needed."""

import io
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

from ncs_testbed.recording.bags.compression import METHODS, decompress
from ncs_testbed.recording.bags.storage import MAX_RECORD_BYTES, Message, Storage, StoredTopic

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"
_TIME = struct.Struct("<II")
_Record = tuple[dict[bytes, bytes], bytes]


class Ros1File(Storage):
    def __init__(self, path: Path, label: str, notes: list[str]) -> None:
        super().__init__(path, label, notes)
        self._names: dict[bytes, str] = {}
        self._is_closed = False
        with path.open("rb") as file:
            file.seek(len(MAGIC))
            header, _ = next(self._records(file), ({}, b""))
            # The recorder fills this in when it closes the file.
            index_at = _integer(header.get(b"index_pos", b""))
            self._is_closed = 0 < index_at <= path.stat().st_size
            if self._is_closed:
                file.seek(index_at)
                for _ in self._messages_in(file, ()):
                    pass
        if not self._is_closed:
            self.note_cut()
        if len(self._names) < max(1, _integer(header.get(b"conn_count", b""))):
            for _ in self.messages(()):
                pass

    def messages(self, topics: Collection[str] | None) -> Iterator[Message]:
        with self.path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from self._messages_in(file, topics)

    def _messages_in(
        self, file: BinaryIO, topics: Collection[str] | None, in_chunk: bool = False
    ) -> Iterator[Message]:
        for header, data in self._records(file):
            kind = header.get(b"op")
            if kind == _MESSAGE:
                name, time = self._names.get(header.get(b"conn", b"")), header.get(b"time", b"")
                if name is None or len(time) != _TIME.size:
                    self.note_damage()
                elif topics is None or name in topics:
                    seconds, nanoseconds = _TIME.unpack(time)
                    yield name, seconds * 10**9 + nanoseconds, None, data
            elif kind == _CONNECTION:
                self._learn(header, _fields(data))
            elif kind == _CHUNK and not in_chunk:
                method, size = _text(header, b"compression"), _integer(header.get(b"size", b""))
                if method in METHODS and data:
                    data = decompress(method, data, size)
                if len(data) < size and self._is_closed:
                    self.note_damage()
                yield from self._messages_in(io.BytesIO(data), topics, in_chunk=True)

    def _records(self, file: BinaryIO) -> Iterator[_Record]:
        at = file.tell()
        end = file.seek(0, 2)
        file.seek(at)
        while at < end:
            header_length = _integer(file.read(4))
            if not 0 < header_length <= min(end - at - 8, 1 << 20):
                break
            header = _fields(file.read(header_length))
            length = _integer(file.read(4))
            at += 8 + header_length
            if length > MAX_RECORD_BYTES or (at + length > end and header.get(b"op") != _CHUNK):
                break
            yield header, file.read(min(length, end - at))
            at += length
        else:
            return
        if self._is_closed:
            self.note_damage()

    def _learn(self, header: dict[bytes, bytes], fields: dict[bytes, bytes]) -> None:
        topic = StoredTopic(
            _text(header, b"topic"),
            _text(fields, b"type").replace("/", "/msg/", 1),
            "ros1",
            _text(fields, b"message_definition"),
            fields.get(b"latching") == b"1",
        )
        self._names[header.get(b"conn", b"")] = self.topics.setdefault(topic.name, topic).name


def _fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + _integer(data[at : at + 4])
        name, _, fields[name] = data[at + 4 : end].partition(b"=")
        at = end
    return fields


def _integer(data: bytes) -> int:
    return int.from_bytes(data[:8], "little")


def _text(fields: dict[bytes, bytes], name: bytes) -> str:
    return fields.get(name, b"").decode("utf-8", "replace")
