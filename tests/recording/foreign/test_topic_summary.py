import json
import struct

import pytest

from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.foreign.topic_summary import summarise_bag
from tests.recording.made_bags import EPOCH, MS, STAMPED, plain, stamped, write_mcap

TIMES = [EPOCH + 10 * MS * step for step in range(50)]
HEADER = (
    "\n" + "=" * 80 + "\nMSG: std_msgs/Header\nbuiltin_interfaces/Time stamp\nstring frame_id\n"
)


def summary(tmp_path, payload, kind=STAMPED, times=TIMES, transport=0, **options):
    messages = [("/a", kind, time, time - transport, payload(time)) for time in times]
    bag = open_bag(write_mcap(tmp_path / "a.mcap", messages, **options))
    return summarise_bag(bag).topics["/a"]


def test_public_bags_match_their_manifest(shared_data):
    manifest = json.loads((shared_data / "bags" / "manifest.json").read_text())
    for entry in manifest:
        bag = summarise_bag(open_bag(shared_data / "bags" / entry["open_path"]))
        assert bag.topics.keys() == entry["topics"].keys()
        assert ("The bag holds no messages." in bag.notes) == (entry["messages"] == 0)
        for name, expected in entry["topics"].items():
            topic = bag.topics[name]
            assert (topic.type, topic.count) == (expected["type"], expected["count"])
            assert topic.zero_stamps == expected.get("zero_stamps", 0)
            assert topic.negative_ages == expected.get("negative_delays", 0)
            assert topic.stamp_backsteps == expected.get("stamp_backsteps", 0)
            for found, key in (
                (topic.interval_p50, "interarrival_median_ms"),
                (topic.interval_p99, "interarrival_p99_ms"),
                (topic.age_p50, "recv_minus_stamp_median_ms"),
            ):
                assert (found is not None) == (key in expected), (name, key)
                if found is not None:
                    assert 1e3 * found == pytest.approx(expected[key], rel=1e-15, abs=1e-4)


def test_rate_gaps_age_and_transport(tmp_path):
    times = TIMES[:20] + TIMES[22:]
    topic = summary(tmp_path, lambda time: stamped(time - 4 * MS), times=times, transport=MS)
    assert (topic.count, topic.gaps, topic.findings) == (48, 1, {})
    assert topic.rate == pytest.approx(47 / 0.49)
    assert topic.jitter == pytest.approx(0.02 * 46**0.5 / 47)
    assert (topic.age_p50, topic.transport_p50) == pytest.approx((0.004, 0.001))


@pytest.mark.parametrize(
    ("stamp", "finding", "age_is_delay"),
    [
        (lambda time: 0, "zero_stamps", False),
        (lambda time: time - EPOCH + 1, "simulated_time", False),
        (lambda time: time - 10**14, "other_clock", False),
        (lambda time: time + MS, "negative_ages", True),
        (lambda time: time - 15 * MS * (time == TIMES[9]), "stamps_go_backwards", True),
    ],
)
def test_clock_faults_are_named(tmp_path, stamp, finding, age_is_delay):
    topic = summary(tmp_path, lambda time: stamped(stamp(time)), transport=MS)
    assert (list(topic.findings), topic.age_is_delay) == ([finding], age_is_delay)


@pytest.mark.parametrize("qos", ["- durability: 1\n", "- durability: transient_local\n"])
def test_latching_and_copied_publish_times_are_named(tmp_path, qos):
    topic = summary(tmp_path, stamped, qos=qos)
    assert list(topic.findings) == ["latched", "publish_time_copied"]
    assert topic.transport_p50 is None


@pytest.mark.parametrize(
    ("definition", "payload"),
    [
        ("# header\nuint8 A=1\nstd_msgs/Header header" + HEADER, stamped),
        ("std_msgs/Header header" + HEADER, lambda time: stamped(time, ">")),
        ("builtin_interfaces/Time stamp\nfloat32 speed", stamped),
        (
            "uint32 id\nstd_msgs/Header header" + HEADER,
            lambda time: b"\0\1\0\0" + struct.pack("<I", 7) + stamped(time)[4:20],
        ),
        (
            "=" * 80 + "\nIDL: my/msg/Own\n"
            "module my { module msg { struct Own { std_msgs::msg::Header header; }; }; };",
            stamped,
        ),
        ("", stamped),
        ("]] does not { parse", stamped),
    ],
    ids=["constant", "big-endian", "bare", "second", "idl", "undefined", "unparsable"],
)
def test_stamps_of_custom_types(tmp_path, definition, payload):
    definitions = {"my/msg/Own": definition}
    topic = summary(
        tmp_path, lambda time: payload(time - 3 * MS), "my/msg/Own", definitions=definitions
    )
    assert topic.age_p50 == pytest.approx(0.003)
    assert ("no_definition" in topic.findings) == (definition[:1] in ("", "]"))


@pytest.mark.parametrize("data", [plain(), b"\0\1\0\0" + struct.pack("<3i", 5, 6, 7), b""])
def test_no_stamps_are_invented_for_an_unknown_type(tmp_path, data):
    topic = summary(tmp_path, lambda time: data, "my/msg/Own")
    assert (topic.count, topic.age_p50) == (50, None)
