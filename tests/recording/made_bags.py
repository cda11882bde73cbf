"""Bags written by the `mcap` and `rosbags` libraries, as others' recorders would."""

import struct
from pathlib import Path

from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

FAULTS = Path(__file__).resolve().parents[1] / "data" / "faults" / "bags"
EPOCH = 1_750_000_000 * 10**9
MS = 10**6
STAMPED, PLAIN = "geometry_msgs/msg/PointStamped", "geometry_msgs/msg/Point"
KINDS = ("sqlite", "mcap", "mcap-zstd", "mcap-lz4", "mcap-loose", "ros1", "ros1-bz2", "ros1-lz4")


def stamped(nanoseconds, order="<"):
    """A PointStamped in CDR; ROS 1 reads the first four bytes as its sequence number."""
    start = b"\0\1\0\0" if order == "<" else bytes(4)
    return start + struct.pack(f"{order}iII4s3d", *divmod(nanoseconds, 10**9), 4, b"map", 1, 2, 3)


def plain():
    return b"\0\1\0\0" + struct.pack("<3d", 0.1, 0.2, 0.3)


def loop_messages(cycles=300):
    """(topic, type, receive, publish, data): /y is 7 ms old, and /u follows it by 5 ms."""
    messages = []
    for at in range(EPOCH, EPOCH + cycles * 20 * MS, 20 * MS):
        messages.append(("/y", STAMPED, at + 7 * MS, at + 3 * MS, stamped(at)))
        messages.append(("/u", PLAIN, at + 12 * MS, at + 11 * MS, plain()))
    return messages


def write_mcap(path, messages, definitions=None, qos="", **options):
    with path.open("wb") as file:
        writer = McapWriter(file, **{"chunk_size": 2000, **options})
        writer.start("ros2", "tests")
        channels = {}
        for topic, kind, receive, publish, data in sorted(messages, key=lambda each: each[2]):
            if topic not in channels:
                definition = (definitions or {}).get(kind, "").encode()
                schema = writer.register_schema(kind, "ros2msg", definition)
                metadata = {"offered_qos_profiles": qos}
                channels[topic] = writer.register_channel(topic, "cdr", schema, metadata)
            writer.add_message(channels[topic], receive, data, publish or receive)
        writer.finish()
    return path


def write_bag(folder, kind, messages):
    """Return the one storage file of a new bag in `folder`."""
    container, _, packing = kind.partition("-")
    if container == "mcap":
        method = getattr(CompressionType, packing.upper(), CompressionType.NONE)
        options = {"compression": method, "use_chunking": packing != "loose"}
        return write_mcap(folder / "made.mcap", messages, **options)
    if container == "ros1":
        path, store = folder / "made.bag", get_typestore(Stores.ROS1_NOETIC)
        writer = rosbag1.Writer(path)
        writer.chunk_threshold = 4000
        if packing:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
    else:
        path, store = folder / "made" / "made.db3", get_typestore(Stores.LATEST)
        writer = rosbag2.Writer(path.parent, version=9)
    with writer:
        kinds = {topic: kind for topic, kind, *_ in messages}
        connections = {
            topic: writer.add_connection(topic, kind, typestore=store)
            for topic, kind in kinds.items()
        }
        for topic, _, receive, _, data in messages:
            writer.write(connections[topic], receive, data)
    return path
