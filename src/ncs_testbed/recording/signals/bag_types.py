"""A topic's message type, from the bag's definition or from those that ROS ships."""

from typing import Any

from ncs_testbed.recording.bags import Topic
from ncs_testbed.recording.bags.definitions import full_name, types_of
from ncs_testbed.recording.signals.layout import ANY_LENGTH, Field, MessageType


def message_type(topic: Topic) -> MessageType | None:
    """None if the type, or one inside it, is unknown."""
    types = types_of(topic)
    if types is None:
        return None
    fields = {name: [_field(*each) for each in own] for name, (_, own) in types.items()}
    return MessageType(full_name(topic.type), fields.get, ros1=topic.encoding == "ros1")


def _field(name: str, description: Any) -> Field:
    node, detail = description
    if node.name in ("ARRAY", "SEQUENCE"):
        item, length = detail
        return Field(name, _field(name, item).type, length if node.name == "ARRAY" else ANY_LENGTH)
    return Field(name, detail if node.name == "NAME" else detail[0])
