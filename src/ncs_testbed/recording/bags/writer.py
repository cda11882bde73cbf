"""Write a rosbag2 folder with MCAP storage."""

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer

from ncs_testbed import __version__
from ncs_testbed.protocol.definitions import TYPE_HASHES, definition

_FOREVER = (("sec", 9223372036), ("nsec", 854775807))


@dataclass(frozen=True)
class BagTopic:
    name: str
    message_type: str
    depth: int
    latched: bool = False

    def offered_qos(self) -> list[dict[str, Any]]:
        profile = {
            "history": "keep_last",
            "depth": self.depth,
            "reliability": "reliable",
            "durability": "transient_local" if self.latched else "volatile",
            "deadline": dict(_FOREVER),
            "lifespan": dict(_FOREVER),
            "liveliness": "automatic",
            "liveliness_lease_duration": dict(_FOREVER),
            "avoid_ros_namespace_conventions": False,
        }
        return [profile]


class BagWriter:
    """What was written before the last `flush` survives a crash. Failures raise OSError.

    The folder must not exist, so that no recording is ever overwritten.
    """

    def __init__(self, folder: Path, topics: list[BagTopic]) -> None:
        folder.mkdir()
        self._path = folder / "bag_0.mcap"
        self._topics = topics
        self._counts: Counter[str] = Counter()
        self._span: tuple[int, int] | None = None
        self._file = self._path.open("xb")
        self._mcap = Writer(self._file)
        self._mcap.start("ros2", f"ncs_testbed {__version__}")
        schemas = {
            kind: self._mcap.register_schema(kind, "ros2msg", definition(kind).encode())
            for kind in dict.fromkeys(topic.message_type for topic in topics)
        }
        self._channels = {
            topic.name: self._mcap.register_channel(
                topic.name,
                "cdr",
                schemas[topic.message_type],
                {
                    "offered_qos_profiles": _yaml(topic.offered_qos()),
                    "topic_type_hash": TYPE_HASHES[topic.message_type],
                },
            )
            for topic in topics
        }

    def write(self, topic: str, receive_ns: int, publish_ns: int, data: bytes) -> None:
        self._counts[topic] += 1
        first, last = self._span or (receive_ns, receive_ns)
        self._span = min(first, receive_ns), max(last, receive_ns)
        sequence = self._counts[topic] % 2**32
        self._mcap.add_message(self._channels[topic], receive_ns, data, publish_ns, sequence)

    def flush(self) -> None:
        self._mcap.flush()  # type: ignore[no-untyped-call]

    def close(self) -> None:
        metadata = self._metadata()
        self._mcap.add_metadata("rosbag2", {"serialized_metadata": _yaml(metadata)})
        self._mcap.finish()  # type: ignore[no-untyped-call]
        self._file.close()
        # Renamed into place: a full disk must not leave half of it beside a sound MCAP file.
        draft = self._path.with_name("metadata.part")
        try:
            draft.write_text(_yaml({"rosbag2_bagfile_information": metadata}), encoding="utf-8")
            draft.replace(draft.with_suffix(".yaml"))
        finally:
            draft.unlink(missing_ok=True)

    def abandon(self) -> None:
        """Let go of the file after a failed write, keeping what is on disk."""
        with suppress(OSError):
            self._file.close()

    def _metadata(self) -> dict[str, Any]:
        first, last = self._span or (0, 0)

        def extent() -> dict[str, Any]:
            return {
                "duration": {"nanoseconds": last - first},
                "starting_time": {"nanoseconds_since_epoch": first},
                "message_count": self._counts.total(),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": topic.name,
                    "type": topic.message_type,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": topic.offered_qos(),
                    "type_description_hash": TYPE_HASHES[topic.message_type],
                },
                "message_count": self._counts[topic.name],
            }
            for topic in self._topics
        ]
        return {
            "version": 9,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": topics,
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._path.name],
            "files": [{"path": self._path.name, **extent()}],
            "custom_data": None,
            "ros_distro": os.environ.get("ROS_DISTRO", ""),
        }


def _yaml(document: object) -> str:
    return yaml.safe_dump(document, sort_keys=False)
