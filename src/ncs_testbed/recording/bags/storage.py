"""What the reader of one storage file provides."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array

# Topic, receive time and publish time in nanoseconds, and the serialised message.
Message: TypeAlias = tuple[str, int, int | None, bytes]
# Enough for a leading std_msgs/Header up to the length of its frame_id, in CDR and in ROS 1.
HEAD_BYTES = 16
MAX_RECORD_BYTES = 1 << 30


@dataclass(frozen=True)
class StoredTopic:
    """`definition` is empty if the bag has none; `encoding` is "cdr", "ros1", "ulog" or other."""

    name: str
    type: str
    encoding: str = "cdr"
    definition: str = ""
    latched: bool = False


@dataclass(frozen=True, eq=False)
class Heads:
    """The times and first bytes of a run of messages, as columns."""

    names: Sequence[str]
    topic: Array  # (messages,) index into names
    receive: Array  # (messages,) nanoseconds
    publish: Array | None  # (messages,) nanoseconds
    start: Array  # (messages, HEAD_BYTES) bytes, padded with zeros


class Storage(ABC):
    """One file of a bag. Damage ends in a note, never in an exception."""

    def __init__(self, path: Path, label: str, notes: list[str]) -> None:
        self.path = path
        self.label = label
        self.topics: dict[str, StoredTopic] = {}
        self._notes = notes

    @abstractmethod
    def messages(self, topics: Collection[str] | None) -> Iterator[Message]: ...

    def heads(self) -> Iterator[Heads]:
        return heads_of(self.messages(None))

    def note(self, what: str) -> None:
        if (sentence := f"{self.label} {what}.") not in self._notes:
            self._notes.append(sentence)

    def note_cut(self) -> None:
        self.note("was cut short, as by a crash or a full disk; it was read up to the cut")

    def note_damage(self) -> None:
        self.note("is damaged; the messages that could not be read are left out")


def heads_of(messages: Iterable[Message]) -> Iterator[Heads]:
    short = ((*message[:3], message[3][:HEAD_BYTES]) for message in messages)
    while batch := list(islice(short, 20_000)):
        topics, receive, publish, starts = zip(*batch, strict=True)
        index = {name: at for at, name in enumerate(dict.fromkeys(topics))}
        yield Heads(
            list(index),
            np.array([index[name] for name in topics]),
            np.array(receive, np.int64),
            None if publish[0] is None else np.array(publish, np.int64),
            np.array(starts, f"S{HEAD_BYTES}").view(np.uint8).reshape(-1, HEAD_BYTES),
        )


def offers_latching(qos_profiles: str) -> bool:
    """rosbag2 writes the durability as a number up to metadata version 8, then as a word."""
    offered = re.findall(r"durability: *(\w+)", qos_profiles)
    return bool(offered) and all(each in ("1", "transient_local") for each in offered)
