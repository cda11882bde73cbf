"""A topic's message type, from the bag's definition or from those that ROS ships."""

import json
from collections.abc import Callable
from typing import Any

from ncs_testbed.recording.bags import StoredTopic
from ncs_testbed.recording.bags.definitions import full_name, types_of
from ncs_testbed.recording.bags.stamps import NO_STAMP
from ncs_testbed.recording.signals.access import Accessor
from ncs_testbed.recording.signals.layout import ANY_LENGTH, Field, Malformed, MessageType
from ncs_testbed.recording.signals.paths import FieldPath, Step, px4_stamp_fields

_ULOG_NUMBERS = {"float": "float32", "double": "float64"} | {
    f"{sign}int{bits}_t": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def message_type(topic: StoredTopic) -> MessageType | None:
    """None if the type, or one inside it, is unknown."""
    if topic.encoding == "ulog":
        formats = {
            name: [Field(f, _ULOG_NUMBERS.get(kind, kind), size or None) for kind, size, f in row]
            for name, row in json.loads(topic.definition).items()
        }
        return MessageType(topic.type, formats.get, ros1=True, ulog=True)
    types = types_of(topic)
    if types is None:
        return None
    fields = {name: [_field(*each) for each in members] for name, (_, members) in types.items()}
    return MessageType(full_name(topic.type), fields.get, ros1=topic.encoding == "ros1")


def px4_stamp_reader(topic: StoredTopic) -> Callable[[bytes], int] | None:
    """From a message to its stamp in ns, if the type has PX4's microseconds for a header."""
    kind = message_type(topic) if "timestamp" in topic.definition else None
    if kind is None or not (fields := px4_stamp_fields(kind)):
        return None
    accessor = Accessor(kind, FieldPath((Step(fields[0]),)))

    def stamp(data: bytes) -> int:
        try:
            return accessor.read(data)[1] or 0
        except Malformed:
            return NO_STAMP

    return stamp


def _field(name: str, description: Any) -> Field:
    node, detail = description
    if node.name in ("ARRAY", "SEQUENCE"):
        item, length = detail
        return Field(name, _field(name, item).type, length if node.name == "ARRAY" else ANY_LENGTH)
    return Field(name, detail if node.name == "NAME" else detail[0])
