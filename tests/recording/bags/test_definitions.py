import pytest
from rosbags.typesys import Stores, get_typestore

from ncs_testbed.recording.bags import StoredTopic, open_bag
from ncs_testbed.recording.bags.definitions import fields_of, types_of
from ncs_testbed.recording.foreign.topic_summary import summarise_bag
from tests.recording.made_bags import FAULTS, STAMPED, loop_messages, write_mcap

LINE = "=" * 80
PART = """module my { module msg {
  typedef double double__3[3];
  module Part_Constants { const uint8 MODE = 1; };
  @verbatim (language="comment", text="A part; see #3")
  struct Part { @default (value=0.5) double gain; double__3 at; };
}; };"""
OWN = "module my { module msg { struct Own { sequence<my::msg::Part> parts; }; }; };"
MSG = f"# A struct Own {{ }}\nPart[] parts\n{LINE}\nMSG: my/Part\nfloat64 gain\nfloat64[3] at\n"
IDL = (
    f'{LINE}\nIDL: my/msg/Own\n#include "my/msg/Part.idl"\n{OWN}\n{LINE}\nIDL: my/msg/Part\n{PART}'
)


@pytest.mark.parametrize(
    ("kind", "encoding", "definition"),
    [
        ("my/msg/Own", "cdr", MSG.replace("\n", "\r\n")),
        ("my/Own", "ros1", MSG),
        ("my/msg/Own", "cdr", IDL),
        ("my::msg::Own", "cdr", PART + OWN),
    ],
    ids=["ros2msg", "ros1msg", "ros2idl", "omgidl"],
)
def test_every_form_of_a_definition_gives_the_same_types(kind, encoding, definition):
    types = types_of(StoredTopic("/a", kind, encoding, definition))
    assert types == types_of(StoredTopic("/a", "my/msg/Own", "cdr", MSG))
    assert [name for name, _ in types["my/msg/Part"][1]] == ["gain", "at"]


@pytest.mark.parametrize(("encoding", "store"), [("cdr", "LATEST"), ("ros1", "ROS1_NOETIC")])
def test_standard_types_need_no_definition(encoding, store):
    known = get_typestore(Stores[store]).fielddefs
    types = types_of(StoredTopic("/a", "nav_msgs/msg/Odometry", encoding))
    assert len(types) == 10
    assert all(fields == known[kind][1] for kind, (_, fields) in types.items())


def test_a_type_that_is_not_defined_is_unknown():
    assert fields_of(StoredTopic("/a", "my/msg/Own")) is None
    assert types_of(StoredTopic("/a", "my/msg/Own", definition="Part part")) is None
    assert fields_of(StoredTopic("/a", STAMPED, "protobuf")) is None


@pytest.mark.parametrize("name", ["idl_inside", "ros1_inside", "no_repeated_schemas"])
def test_a_header_is_found_under_any_schema(name):
    topic = summarise_bag(open_bag(FAULTS / f"{name}.mcap")).topics["/s"]
    assert (topic.count, topic.age_p50) == (30, pytest.approx(0.02))
    assert "no_definition" not in topic.findings


@pytest.mark.parametrize("use_chunking", [True, False])
@pytest.mark.parametrize("repeat_channels", [True, False])
def test_a_schema_that_comes_late_in_the_file_is_found(tmp_path, use_chunking, repeat_channels):
    messages = loop_messages()
    messages.append(("/late", "my/msg/Late", *messages[-1][2:]))
    options = {"use_chunking": use_chunking, "repeat_channels": repeat_channels}
    bag = open_bag(write_mcap(tmp_path / "a.mcap", messages, repeat_schemas=False, **options))
    assert (bag.topics["/y"].type, bag.topics["/late"].type) == (STAMPED, "my/msg/Late")
    assert (len(list(bag.messages())), bag.notes) == (601, [])
