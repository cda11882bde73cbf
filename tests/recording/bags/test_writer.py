import numpy as np
import pytest
import yaml
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ncs_testbed.protocol.definitions import TYPE_HASHES, definition
from ncs_testbed.protocol.layout import TEXT_TYPE
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.bags.writer import BagTopic, BagWriter
from ncs_testbed.recording.open import read_recording
from tests.ros.virtual import STORE, VirtualRun, described


@pytest.mark.parametrize("message_type", TYPE_HASHES)
def test_embedded_definitions_are_those_of_ros(message_type):
    ours = get_typestore(Stores.EMPTY)
    ours.register(get_types_from_msg(definition(message_type), message_type))
    assert ours.hash_rihs01(message_type) == TYPE_HASHES[message_type]
    assert STORE.hash_rihs01(message_type) == TYPE_HASHES[message_type]


def test_rosbags_and_mcap_read_the_bag_with_no_types_of_their_own(tmp_path):
    run = VirtualRun(described("duration=1 s")).play()
    folder = run.write(tmp_path / "bag")

    with AnyReader([folder]) as reader:
        read = [(c.topic, reader.deserialize(data, c.msgtype)) for c, _, data in reader.messages()]
    with (folder / "bag_0.mcap").open("rb") as file:
        mcap = make_reader(file, validate_crcs=True)
        counts = (mcap.get_summary().statistics.message_count, len(list(mcap.iter_messages())))

    assert counts == (len(run.log), len(run.log))
    assert len(read) == len(run.log)
    commands = [message for topic, message in read if topic == "/ncs/controller/command"]
    assert [message.name[:2] for message in commands] == [["follower", "leader"]] * 10


def test_what_was_flushed_survives_a_crash(tmp_path):
    bag = BagWriter(tmp_path / "bag", [BagTopic("/text", TEXT_TYPE, 1)])
    bag.write("/text", 2, 1, b"flushed")
    bag.flush()
    bag.write("/text", 4, 3, b"in memory")

    assert list(open_bag(tmp_path / "bag").messages()) == [("/text", 2, 1, b"flushed")]
    bag.abandon()


def test_an_existing_folder_is_left_alone(tmp_path):
    with pytest.raises(FileExistsError):
        BagWriter(tmp_path, [])


def test_the_metadata_has_the_types_that_humble_asks_for(tmp_path):
    """Humble reads the profiles as a text, and each policy in it as rmw's number."""
    topics = [BagTopic("/map", TEXT_TYPE, 1, latched=True), BagTopic("/text", TEXT_TYPE, 7)]
    BagWriter(tmp_path / "bag", topics).close()

    (metadata,) = yaml.safe_load((tmp_path / "bag" / "metadata.yaml").read_text()).values()
    assert (metadata["version"], metadata["custom_data"]) == (8, {})
    policies = ("history", "depth", "reliability", "durability", "liveliness")
    offered = [
        [profile[policy] for policy in policies]
        for topic in metadata["topics_with_message_count"]
        for profile in yaml.safe_load(topic["topic_metadata"]["offered_qos_profiles"])
    ]
    assert offered == [[1, 1, 1, 1, 1], [1, 7, 1, 2, 1]]
    with AnyReader([tmp_path / "bag"]) as reader:
        durabilities = [c.ext.offered_qos_profiles[0].durability.name for c in reader.connections]
    assert durabilities == ["TRANSIENT_LOCAL", "VOLATILE"]
    assert [topic.latched for topic in open_bag(tmp_path / "bag").topics.values()] == [True, False]


def test_a_long_recording_is_split_and_reads_as_one(tmp_path):
    run = VirtualRun(described("duration=5 s")).play()
    whole, split = run.write(tmp_path / "whole"), run.write(tmp_path / "split", seconds_a_file=0.5)
    parts = len(list(split.glob("*.mcap")))
    assert parts > 11  # so that bag_10 must come after bag_9

    with AnyReader([split]) as reader:
        times = [time for _, time, _ in reader.messages()]
        assert len(times) == reader.message_count == len(run.log) + parts - 1
    assert times == sorted(times)
    expected, found = read_recording(whole), read_recording(split)
    assert (found.notes, found.ignored) == ((), {})
    np.testing.assert_array_equal(found.events.actuate, expected.events.actuate)
    np.testing.assert_array_equal(found.signals.states, expected.signals.states)


def test_a_later_part_can_be_analysed_alone_and_a_missing_part_is_named(tmp_path):
    bag = VirtualRun(described("duration=5 s")).play().write(tmp_path / "bag", seconds_a_file=2)
    part = read_recording(bag / "bag_1.mcap")
    assert 15 <= part.events.cycles <= 20
    assert part.events.complete.all()

    (bag / "bag_1.mcap").unlink()
    assert "bag_1.mcap is listed in metadata.yaml but absent" in " ".join(read_recording(bag).notes)
