"""Read one of our bags while its recorder is still writing it."""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mcap.exceptions import EndOfFile
from mcap.records import Channel
from mcap.records import Message as MessageRecord
from mcap.stream_reader import StreamReader

from ncs_testbed.recording.bags.mcap_file import MAGIC
from ncs_testbed.recording.bags.storage import Message

_RECORD = struct.Struct("<BQ")  # opcode, length
_DATA_END = 15


class GrowingBag:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._split, self._offset = 0, len(MAGIC)
        self._topics: dict[int, str] = {}

    def new_messages(self) -> Iterator[Message]:
        """Those that were written since the last call."""
        while (path := self._folder / f"bag_{self._split}.mcap").exists():
            with path.open("rb") as file:
                file.seek(self._offset)
                records, ended = _whole_records(file.read())
            self._offset += len(records)
            with suppress(EndOfFile):
                for record in StreamReader(io.BytesIO(records), skip_magic=True).records:
                    if isinstance(record, Channel):
                        self._topics[record.id] = record.topic
                    elif isinstance(record, MessageRecord):
                        topic = self._topics[record.channel_id]
                        yield topic, record.log_time, record.publish_time, record.data
            if not ended:
                return
            self._split, self._offset = self._split + 1, len(MAGIC)


def _whole_records(data: bytes) -> tuple[bytes, bool]:
    """Leave out a record that is half written. Also say whether the file's data have ended."""
    at = 0
    while at + _RECORD.size <= len(data):
        opcode, length = _RECORD.unpack_from(data, at)
        if opcode == _DATA_END:
            return data[:at], True
        if at + _RECORD.size + length > len(data):
            break
        at += _RECORD.size + length
    return data[:at], False
