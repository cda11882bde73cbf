"""An MCAP file, read from front to back so that no index is needed (https://mcap.dev/spec)."""

import struct
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags.compression import ZSTD_MAGIC, decompress
from ncs_testbed.recording.bags.storage import (
    HEAD_BYTES,
    MAX_RECORD_BYTES,
    Heads,
    Message,
    Storage,
    StoredTopic,
    heads_of,
    offers_latching,
)

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE_START = struct.Struct("<xQH4xqq")  # length, channel, receive time, publish time
_CHUNK_START = struct.Struct("<16xQII")  # unpacked size, CRC, length of the method's name
_FOOTER_RECORD = struct.Struct("<BQQ8xI8s")  # opcode, length, summary start, CRC, magic
_MESSAGE_COLUMNS = np.dtype(
    {
        "names": ["length", "channel", "receive", "publish", "start"],
        "formats": ["<u8", "<u2", "<i8", "<i8", (np.uint8, HEAD_BYTES)],
        "offsets": [1, 9, 15, 23, _MESSAGE_START.size],
    }
)
_LOOSE_BYTES = 1 << 20


class McapFile(Storage):
    def __init__(self, path: Path, label: str, notes: list[str]) -> None:
        super().__init__(path, label, notes)
        self._schemas: dict[int, tuple[str, str]] = {}
        self._channels: dict[int, str] = {}
        # Channels whose schema has not come yet, as in a summary that does not repeat the schemas.
        self._waiting: dict[int, bytes] = {}
        self._is_opening = True
        self._walk(self._summary())
        listed = bool(self._channels or self._waiting)
        if self._waiting or not listed:
            for _ in self._blocks():
                if listed and not self._waiting:
                    break
        self._is_opening = False
        self._add_waiting()

    def messages(self, topics: Collection[str] | None) -> Iterator[Message]:
        for block, offsets in self._blocks():
            yield from self._unpack(block, offsets, topics)

    def heads(self) -> Iterator[Heads]:
        for block, offsets in self._blocks():
            padded = np.frombuffer(block + bytes(HEAD_BYTES), np.uint8)
            windows = sliding_window_view(padded, _MESSAGE_COLUMNS.itemsize)
            rows = windows[offsets].view(_MESSAGE_COLUMNS)[:, 0]
            channels, topic = np.unique(rows["channel"], return_inverse=True)
            sizes = rows["length"].astype(np.int64) + _RECORD.size - _MESSAGE_START.size
            start = rows["start"] * (np.arange(HEAD_BYTES) < sizes[:, None])
            packed = (start[:, :4] == np.frombuffer(ZSTD_MAGIC, np.uint8)).all(axis=1).any()
            if packed or not self._channels.keys() >= set(channels.tolist()):
                yield from heads_of(self._unpack(block, offsets, None))
            else:
                names = [self._channels[channel] for channel in channels.tolist()]
                yield Heads(names, topic, rows["receive"].copy(), rows["publish"].copy(), start)

    def _unpack(
        self, block: bytes, offsets: list[int], topics: Collection[str] | None
    ) -> Iterator[Message]:
        for offset in offsets:
            length, channel, receive, publish = _MESSAGE_START.unpack_from(block, offset)
            name = self._channels.get(channel)
            if name is None:
                self.note_damage()
            elif topics is None or name in topics:
                data = block[offset + _MESSAGE_START.size : offset + _RECORD.size + length]
                if data.startswith(ZSTD_MAGIC):
                    data = decompress("zstd", data)
                yield name, receive, publish, data

    def _summary(self) -> bytes:
        """The records after the data, which repeat its channels; empty unless they are intact."""
        with self.path.open("rb") as file:
            footer_at = file.seek(0, 2) - _FOOTER_RECORD.size
            if footer_at < len(MAGIC):
                return b""
            file.seek(footer_at)
            footer = file.read()
            opcode, _, start, crc, magic = _FOOTER_RECORD.unpack(footer)
            if (opcode, magic) != (_FOOTER, MAGIC) or not 0 < footer_at - start < 1 << 26:
                return b""
            file.seek(start)
            summary = file.read(footer_at - start)
        intact = start and crc in (0, zlib.crc32(summary + footer[: -4 - len(MAGIC)]))
        return summary if intact else b""

    def _blocks(self) -> Iterator[tuple[bytes, list[int]]]:
        """Runs of records, each with the offsets of its messages."""
        with self.path.open("rb") as file:
            for block in self._record_runs(file):
                if offsets := self._walk(block):
                    yield block, offsets

    def _record_runs(self, file: BinaryIO) -> Iterator[bytes]:
        size = file.seek(0, 2)
        file.seek(len(MAGIC))
        loose = bytearray()
        while len(start := file.read(_RECORD.size)) == _RECORD.size:
            opcode, length = _RECORD.unpack(start)
            left = max(size - file.tell(), 0)  # the file may be growing
            if opcode in (_DATA_END, _FOOTER) and length <= 20:
                break
            if opcode == _CHUNK or len(loose) > _LOOSE_BYTES:
                yield bytes(loose)
                loose.clear()
            if opcode == _CHUNK and min(length, left) <= MAX_RECORD_BYTES:
                yield self._chunk(file.read(min(length, left)), length > left)
            elif opcode == 0 or length > left:
                self._note_early_end(file)
                break
            elif opcode in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK) and length > MAX_RECORD_BYTES:
                raise InputError(f"{self.path}: a record is larger than the limit of 1 GiB")
            elif opcode in (_SCHEMA, _CHANNEL, _MESSAGE):
                loose += start + file.read(length)
            else:
                file.seek(length, 1)
        else:
            self._note_early_end(file)
        yield bytes(loose)

    def _note_early_end(self, file: BinaryIO) -> None:
        file.seek(max(file.seek(0, 2) - len(MAGIC), 1))
        if file.read() == MAGIC:
            self.note_damage()
        else:
            self.note_cut()

    def _chunk(self, record: bytes, is_cut: bool) -> bytes:
        if len(record) < _CHUNK_START.size:
            return b""
        size, crc, name_length = _CHUNK_START.unpack_from(record)
        name_end = _CHUNK_START.size + name_length
        method = record[_CHUNK_START.size : name_end].decode("ascii", "replace")
        data = record[name_end + 8 :]
        if method in ("zstd", "lz4"):
            data = decompress(method, data, size)
        elif method:
            self.note("has chunks that are damaged or in an unknown compression; they are left out")
            return b""
        if is_cut and len(data) < size:
            return data
        if len(data) < size or crc not in (0, zlib.crc32(data := data[:size])):
            self.note_damage()
            return b""
        return data

    def _walk(self, block: bytes) -> list[int]:
        """Learn the block's schemas and channels, and return the offsets of its whole messages."""
        offsets: list[int] = []
        # Local names: this loop runs once a message.
        unpack, append, header = _RECORD.unpack_from, offsets.append, _RECORD.size
        shortest, at, last = _MESSAGE_START.size - header, 0, len(block) - header
        while at <= last:
            opcode, length = unpack(block, at)
            if at + length > last:
                break
            if opcode == _MESSAGE and length >= shortest:
                append(at)
            elif opcode in (_SCHEMA, _CHANNEL):
                self._learn(opcode, block[at + header : at + header + length])
            elif opcode in (0, _MESSAGE):
                self.note_damage()
                break
            at += header + length
        return offsets

    def _learn(self, opcode: int, record: bytes) -> None:
        identifier = int.from_bytes(record[:2], "little")
        if opcode == _SCHEMA:
            name, _, definition, *_ = *_strings(record[2:]), b"", b"", b""
            self._schemas[identifier] = (_text(name), _text(definition))
        elif identifier not in self._channels:
            self._waiting[identifier] = record
        self._add_waiting()

    def _add_waiting(self) -> None:
        for identifier, record in list(self._waiting.items()):
            schema = int.from_bytes(record[2:4], "little")
            if self._is_opening and schema and schema not in self._schemas:
                continue
            del self._waiting[identifier]
            name, encoding, metadata, *_ = *_strings(record[4:]), b"", b"", b""
            kind, fields = self._schemas.get(schema, ("", ""))
            texts = list(map(_text, _strings(metadata)))
            entries = dict(zip(texts[::2], texts[1::2], strict=False))
            latched = offers_latching(entries.get("offered_qos_profiles", ""))
            latched |= entries.get("latching") == "1"
            topic = StoredTopic(_text(name), kind, _text(encoding), fields, latched)
            self._channels[identifier] = self.topics.setdefault(topic.name, topic).name


def _strings(data: bytes) -> Iterator[bytes]:
    at = 0
    while at + 4 <= len(data):
        end = at + 4 + int.from_bytes(data[at : at + 4], "little")
        yield data[at + 4 : end]
        at = end


def _text(data: bytes) -> str:
    return data.decode("utf-8", "replace")
