"""In a fast loop, each node hands the recorder its messages in batches, on one hidden topic.

A batch is a UInt8MultiArray. Its data are, for each message: the topic's place in the layout
(uint16), the wall clock at publication (int64, ns), the size (uint32) and the serialised message.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

from ncs_testbed.experiment.node_names import RECORDER
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.layout import Rejected
from ncs_testbed.protocol.wire import LITTLE_ENDIAN_CDR

JOURNAL_TOPIC = "_journal"
# Below this many messages a second, the recorder listens to each topic, and sees what others see.
_BUSY = 400
_ARRAY = struct.Struct("<4s8xI")
_ENTRY = struct.Struct("<HqI")


class Entry(NamedTuple):
    topic: int
    published_ns: int
    data: bytes


def keeps_journal(description: RunDescription) -> bool:
    is_busy = messages_a_cycle(description) / description.setup.period >= _BUSY
    return is_busy and RECORDER not in description.external


def messages_a_cycle(description: RunDescription) -> float:
    topics = filter(description.is_ours, description.layout.topics)
    return sum(topic.rate.samples / topic.rate.cycles for topic in topics)


def pack_batch(entries: Sequence[tuple[int, int, bytes]]) -> bytes:
    body = b"".join([_ENTRY.pack(topic, ns, len(data)) + data for topic, ns, data in entries])
    return _ARRAY.pack(LITTLE_ENDIAN_CDR, len(body)) + body


def unpack_batch(batch: bytes, topics: int) -> list[Entry]:
    """Raise Rejected unless all of it is sound."""
    entries, at = [], _ARRAY.size
    try:
        end = at + _ARRAY.unpack_from(batch)[1]
        while at < end:
            topic, published_ns, size = _ENTRY.unpack_from(batch, at)
            at += _ENTRY.size + size
            entries.append(Entry(topic, published_ns, batch[at - size : at]))
    except struct.error:
        raise Rejected("malformed") from None
    if at != end or end > len(batch) or any(entry.topic >= topics for entry in entries):
        raise Rejected("malformed")
    return entries
