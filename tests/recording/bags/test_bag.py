import os
import shutil
import sqlite3

import pytest
import zstandard
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.foreign.topic_times import read_topic_times
from tests.recording.made_bags import KINDS, loop_messages, write_bag, write_mcap

MESSAGES = loop_messages()


def contents(path):
    return [(topic, time, data) for topic, time, _, data in open_bag(path).messages()]


def written(messages=MESSAGES):
    return [(topic, time, data) for topic, _, time, _, data in messages]


def snapshot(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("kind", KINDS)
def test_every_container_gives_back_what_was_written(tmp_path, kind):
    folder = tmp_path / "données 100% #1?" if os.name == "posix" else tmp_path / "données #1"
    path = write_bag(tmp_path, kind, MESSAGES)
    folder.mkdir()
    path = path.rename(folder / path.name)
    before = snapshot(tmp_path)
    bag = open_bag(path)
    assert contents(path) == written()
    assert [topic for topic, *_ in bag.messages(["/u"])] == ["/u"] * 300
    assert read_topic_times(bag)["/y"].ages == pytest.approx([0.007] * 300)
    assert bag.notes == []
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("kind", ["sqlite", "mcap"])
def test_compressed_messages_and_files(tmp_path, kind):
    packed = [(*message[:4], zstandard.compress(message[4])) for message in MESSAGES]
    path = write_bag(tmp_path, kind, packed)
    whole = path.with_name(f"{path.name}.zstd")
    whole.write_bytes(zstandard.compress(path.read_bytes()))
    for each in (path, whole, path.parent):  # The folder holds both, and they count once.
        assert contents(each) == written()
        assert read_topic_times(open_bag(each))["/y"].ages == pytest.approx([0.007] * 300)


def test_splits_are_read_in_numerical_order(tmp_path):
    for part in range(12):
        write_mcap(tmp_path / f"run_{part}.mcap", MESSAGES[50 * part : 50 * part + 50])
    (tmp_path / "run_12.mcap").touch()
    assert contents(tmp_path) == written()
    assert open_bag(tmp_path).notes == [
        "There is no metadata.yaml, as after an interrupted recording.",
        "run_12.mcap is empty; it was left out.",
    ]


def test_metadata_names_absent_and_foreign_files(tmp_path):
    write_mcap(tmp_path / "run_0.mcap", MESSAGES)
    write_mcap(tmp_path / "other.mcap", MESSAGES)
    (tmp_path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information: {relative_file_paths: [run/run_0.mcap, run_1.mcap]}"
    )
    assert contents(tmp_path / "metadata.yaml") == written()
    absent, foreign = open_bag(tmp_path).notes
    assert "run_1.mcap is listed" in absent
    assert "other.mcap is not part" in foreign


def test_messages_in_a_write_ahead_log_are_read_without_touching_it(tmp_path):
    path = write_bag(tmp_path, "sqlite", MESSAGES)
    database = sqlite3.connect(path)
    database.execute("PRAGMA journal_mode = WAL")
    with database:
        database.execute("INSERT INTO messages VALUES (601, 1, 5, x'00010000')")
    crashed = shutil.copytree(path.parent, tmp_path / "crashed")
    database.close()
    before = snapshot(crashed)
    assert contents(crashed) == [*written(), ("/y", 5, b"\0\1\0\0")]
    assert snapshot(crashed) == before


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "holds no .mcap, .db3 or .bag file"),
        ({"a.mcap": b""}, "a.mcap is empty"),
        ({"a.db3": b"version https://git-lfs.github.com/spec/v1"}, "Git LFS pointer"),
        ({"a.bag": b"hello"}, "is not an MCAP, SQLite or ROS 1"),
        ({"a.mcap": b"", "b.mcap": b""}, "not parts of one recording"),
    ],
)
def test_what_is_no_bag_is_refused(tmp_path, files, cause):
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=cause):
        open_bag(tmp_path)


def test_a_public_mcap_file_reads_as_with_the_mcap_library(shared_data):
    (path,) = (shared_data / "bags" / "abitobot_sim_jazzy").glob("*.mcap")
    with path.open("rb") as file:
        expected = [
            (channel.topic, message.log_time, message.publish_time, message.data)
            for _, channel, message in make_reader(file).iter_messages(log_time_order=False)
        ]
    assert list(open_bag(path).messages()) == expected


def test_a_public_ros1_bag_reads_as_with_rosbags(shared_data):
    path = shared_data / "bags" / "ros1_husky" / "test1.bag"
    with AnyReader([path]) as reader:
        expected = [(each.topic, time, bytes(data)) for each, time, data in reader.messages()]
    assert sorted(contents(path)) == sorted(expected)
