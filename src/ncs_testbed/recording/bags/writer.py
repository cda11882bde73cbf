"""Write a rosbag2 folder with MCAP storage."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer

from ncs_testbed import __version__
from ncs_testbed.protocol.definitions import TYPE_HASHES, definition

# The last in which QoS is a text with numbered policies, the only form that Humble reads.
_METADATA_VERSION = 8
_KEEP_LAST = _RELIABLE = _TRANSIENT_LOCAL = _AUTOMATIC = 1
_VOLATILE = 2
_FOREVER = (("sec", 9223372036), ("nsec", 854775807))
# An open file's index is held in memory, so a long recording is split.
SECONDS_A_FILE = 600.0


@dataclass(frozen=True)
class BagTopic:
    name: str
    message_type: str
    depth: int
    latched: bool = False

    def offered_qos(self) -> str:
        profile = {
            "history": _KEEP_LAST,
            "depth": self.depth,
            "reliability": _RELIABLE,
            "durability": _TRANSIENT_LOCAL if self.latched else _VOLATILE,
            "deadline": dict(_FOREVER),
            "lifespan": dict(_FOREVER),
            "liveliness": _AUTOMATIC,
            "liveliness_lease_duration": dict(_FOREVER),
            "avoid_ros_namespace_conventions": False,
        }
        return _yaml([profile])


@dataclass
class _Contents:
    """What one file holds: its messages by topic, and their first and last receive time."""

    name: str
    counts: Counter[str] = field(default_factory=Counter)
    span: tuple[int, int] | None = None

    def add(self, topic: str, receive_ns: int) -> None:
        self.counts[topic] += 1
        first, last = self.span or (receive_ns, receive_ns)
        self.span = min(first, receive_ns), max(last, receive_ns)


class BagWriter:
    """What was written before the last `flush` survives a crash. Failures raise OSError.

    The folder must not exist, so that no recording is ever overwritten. The files are bag_0.mcap,
    bag_1.mcap …, and each begins with the last message of every latched topic.
    """

    def __init__(
        self, folder: Path, topics: list[BagTopic], seconds_a_file: float = SECONDS_A_FILE
    ) -> None:
        folder.mkdir()
        self._folder = folder
        self._topics = topics
        self._longest_ns = seconds_a_file * 1e9
        self._sequence: Counter[str] = Counter()
        self._latched: dict[str, tuple[int, bytes] | None] = {
            topic.name: None for topic in topics if topic.latched
        }
        self._contents: list[_Contents] = []
        self._start_file()

    def write(self, topic: str, receive_ns: int, publish_ns: int, data: bytes) -> None:
        span = self._contents[-1].span
        if span and receive_ns - span[0] >= self._longest_ns:
            self._split(receive_ns)
        if topic in self._latched:
            self._latched[topic] = publish_ns, data
        self._sequence[topic] += 1
        self._add(topic, receive_ns, publish_ns, data)

    def flush(self) -> None:
        self._mcap.flush()  # type: ignore[no-untyped-call]

    def close(self) -> None:
        self._finish_file()
        document = {"rosbag2_bagfile_information": _metadata(self._topics, self._contents)}
        # Renamed into place: a full disk must not leave half of it beside a sound MCAP file.
        draft = self._folder / "metadata.part"
        try:
            draft.write_text(_yaml(document), encoding="utf-8")
            draft.replace(draft.with_suffix(".yaml"))
        finally:
            draft.unlink(missing_ok=True)

    def abandon(self) -> None:
        """Let go of the file after a failed write, keeping what is on disk."""
        with suppress(OSError):
            self._file.close()

    def _add(self, topic: str, receive_ns: int, publish_ns: int, data: bytes) -> None:
        self._contents[-1].add(topic, receive_ns)
        sequence = self._sequence[topic] % 2**32
        self._mcap.add_message(self._channels[topic], receive_ns, data, publish_ns, sequence)

    def _split(self, now_ns: int) -> None:
        self._finish_file()
        self._start_file()
        for topic, last in self._latched.items():
            if last:
                self._add(topic, now_ns, *last)

    def _start_file(self) -> None:
        self._contents.append(_Contents(f"bag_{len(self._contents)}.mcap"))
        self._file = (self._folder / self._contents[-1].name).open("xb")
        self._mcap = Writer(self._file)
        self._mcap.start("ros2", f"ncs_testbed {__version__}")
        schemas = {
            kind: self._mcap.register_schema(kind, "ros2msg", definition(kind).encode())
            for kind in dict.fromkeys(topic.message_type for topic in self._topics)
        }
        self._channels = {
            topic.name: self._mcap.register_channel(
                topic.name,
                "cdr",
                schemas[topic.message_type],
                {
                    "offered_qos_profiles": topic.offered_qos(),
                    "topic_type_hash": TYPE_HASHES[topic.message_type],
                },
            )
            for topic in self._topics
        }

    def _finish_file(self) -> None:
        metadata = _metadata(self._topics, self._contents[-1:])
        self._mcap.add_metadata("rosbag2", {"serialized_metadata": _yaml(metadata)})
        self._mcap.finish()  # type: ignore[no-untyped-call]
        self._file.close()


def _metadata(topics: list[BagTopic], files: list[_Contents]) -> dict[str, Any]:
    return {
        "version": _METADATA_VERSION,
        "storage_identifier": "mcap",
        **_extent(files),
        "topics_with_message_count": [
            {
                "topic_metadata": {
                    "name": topic.name,
                    "type": topic.message_type,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": topic.offered_qos(),
                    "type_description_hash": TYPE_HASHES[topic.message_type],
                },
                "message_count": sum(file.counts[topic.name] for file in files),
            }
            for topic in topics
        ],
        "compression_format": "",
        "compression_mode": "",
        "relative_file_paths": [file.name for file in files],
        "files": [{"path": file.name, **_extent([file])} for file in files],
        "custom_data": {},
        "ros_distro": os.environ.get("ROS_DISTRO", ""),
    }


def _extent(files: list[_Contents]) -> dict[str, Any]:
    times = [time for file in files for time in file.span or ()] or [0]
    return {
        "duration": {"nanoseconds": max(times) - min(times)},
        "starting_time": {"nanoseconds_since_epoch": min(times)},
        "message_count": sum(file.counts.total() for file in files),
    }


def _yaml(document: object) -> str:
    return yaml.safe_dump(document, sort_keys=False)
