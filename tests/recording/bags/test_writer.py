import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ncs_testbed.protocol.definitions import TYPE_HASHES, definition
from ncs_testbed.protocol.layout import TEXT_TYPE
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.bags.writer import BagTopic, BagWriter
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
