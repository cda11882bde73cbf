"""The fields of a topic's message type, and of the types inside it.

They come from the definition in the bag (ros2msg, ros1msg, ros2idl or plain IDL), else from the
types that ROS ships. Parsing is slow, so a type is parsed only when it is asked for, and once.
"""

import re
from functools import cache
from typing import TYPE_CHECKING

from ncs_testbed.recording.bags.storage import StoredTopic

if TYPE_CHECKING:
    from rosbags.interfaces.typing import Fielddefs, Typesdict

_LONGEST_DEFINITION = 1_000_000
_SECTION = re.compile(r"^={3,}\s*\n(?:MSG|IDL): *(\S+)[^\n]*$", re.MULTILINE)
_IDL_STRUCT = re.compile(r"^[^#\n]*\bstruct\s+\w+\s*\{", re.MULTILINE)
_PREPROCESSOR_LINE = re.compile(r"^[ \t]*#.*$", re.MULTILINE)


def full_name(kind: str) -> str:
    """`pkg/msg/Type`, also for ROS 1's `pkg/Type` and IDL's `pkg::msg::Type`."""
    kind = kind.replace("::", "/")
    return kind.replace("/", "/msg/") if kind.count("/") == 1 else kind


def fields_of(topic: StoredTopic, kind: str | None = None) -> "Fielddefs | None":
    """(name, type) pairs as `rosbags` has them, of `kind` or else of the topic's own type.

    None if the type is unknown, or the topic is in neither CDR nor ROS 1's encoding.
    """
    if topic.encoding not in ("cdr", "ros1"):
        return None
    topic_type = full_name(topic.type)
    kind = full_name(kind) if kind else topic_type
    sections = _sections(topic_type, topic.definition)
    # One IDL section may define several types, such as an action's goal, result and feedback.
    names = [kind] if kind in sections else [name for name in sections if kind.startswith(name)]
    names += [name for name in (topic_type,) if _IDL_STRUCT.search(sections.get(name, ""))]
    for name in names:
        if (fields := _parse(name, sections[name]).get(kind)) is not None:
            return fields
    standard = _standard_types(topic.encoding)
    return standard[kind][1] if kind in standard else None


def types_of(topic: StoredTopic) -> "Typesdict | None":
    """The topic's type and every type that it holds; None unless all are known."""
    types: Typesdict = {}
    waiting = [full_name(topic.type)]
    while waiting:
        if (kind := waiting.pop()) in types:
            continue
        if (fields := fields_of(topic, kind)) is None:
            return None
        types[kind] = ([], fields)
        for _, (_, detail) in fields:
            # An array's detail is (element, length), and a named type's is its name.
            inner = detail[0][1] if isinstance(detail[0], tuple) else detail
            waiting += [inner] if isinstance(inner, str) else []
    return types


@cache
def _sections(kind: str, definition: str) -> dict[str, str]:
    """The text of each type. That of `kind` comes first, with a heading only in ros2idl."""
    if len(definition) > _LONGEST_DEFINITION:
        return {}
    first, *rest = _SECTION.split(definition.replace("\r\n", "\n"))
    sections = dict(zip(map(full_name, rest[::2]), rest[1::2], strict=True))
    return {**sections, kind: first} if first.strip() else sections


@cache
def _parse(kind: str, text: str) -> "dict[str, Fielddefs]":
    from rosbags.typesys import get_types_from_idl, get_types_from_msg

    try:
        if _IDL_STRUCT.search(text):
            types = get_types_from_idl(_PREPROCESSOR_LINE.sub("", text))
            return {name: fields for name, (_, fields) in types.items()}
        ((_, fields),) = get_types_from_msg(text, kind).values()
        return {kind: fields}
    except Exception:  # The parsers fail in too many ways to list; the type is then unknown.
        return {}


@cache
def _standard_types(encoding: str) -> "Typesdict":
    from importlib import import_module

    store = "latest" if encoding == "cdr" else "ros1_noetic"
    return dict(import_module(f"rosbags.typesys.stores.{store}").FIELDDEFS)
