"""The layout of an installed message type."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from ncs_testbed.recording.signals.layout import ANY_LENGTH, Field, MessageType
from ncs_testbed.ros.graph import message_class

_IDL_NAMES = {"double": "float64", "float": "float32", "boolean": "bool"}
_DESCRIPTION = re.compile(r"(sequence<)?([\w/]+)(?:<\d+>)?(?:\[(\d+)\])?")


def installed_type(name: str) -> MessageType:
    return MessageType(name, _fields)


@cache
def _fields(name: str) -> Sequence[Field] | None:
    if "/" not in name:
        return None
    kind: Any = message_class(name)
    fields = [_field(*each) for each in kind.get_fields_and_field_types().items()]
    # A message with no fields still takes one byte.
    return fields or [Field("structure_needs_at_least_one_member", "uint8")]


def _field(name: str, description: str) -> Field:
    """As in `double[36]`, `sequence<string<10>, 3>` and `std_msgs/Header`."""
    match = _DESCRIPTION.match(description)
    assert match
    is_sequence, kind, size = match.groups()
    kind = kind.replace("/", "/msg/") if kind.count("/") == 1 else _IDL_NAMES.get(kind, kind)
    return Field(name, kind, ANY_LENGTH if is_sequence else int(size) if size else None)
