"""When each message of a bag was stamped, published and received."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.bags import Bag, Topic, stamps

# Two times of one message that are further apart than this, in seconds, are on different clocks.
OTHER_CLOCK = 3600.0


def is_date(nanoseconds: Array | float) -> Array:
    """A time before 2001 is no date: it counts from the start of a simulation or a computer."""
    return np.asarray(nanoseconds) > 10**18


@dataclass(frozen=True, eq=False)
class TopicTimes:
    """Nanoseconds, in the order of receipt."""

    topic: Topic
    receive: Array
    publish: Array | None  # None unless the bag holds real ones
    stamp: Array | None  # NO_STAMP where a message's is unreadable
    stamp_place: stamps.Place
    publish_is_copy: bool = False

    @property
    def stamped(self) -> Array:
        """Which messages have a stamp that is readable and not zero."""
        return np.zeros(self.receive.size, bool) if self.stamp is None else self.stamp > 0

    @property
    def intervals(self) -> Array:
        return np.asarray(np.diff(self.receive) / 1e9)

    @property
    def ages(self) -> Array:
        """Receive time minus stamp in seconds, of the stamped messages."""
        if self.stamp is None:
            return np.empty(0)
        return np.asarray((self.receive - self.stamp)[self.stamped] / 1e9)

    @property
    def transport(self) -> Array:
        """Receive time minus publish time in seconds."""
        if self.publish is None:
            return np.empty(0)
        return np.asarray((self.receive - self.publish)[self.publish > 0] / 1e9)


def read_topic_times(bag: Bag, names: Collection[str] | None = None) -> dict[str, TopicTimes]:
    """Read the bag once, keeping 30 bytes a message whatever its size."""
    numbers: dict[str, int] = {}
    topics = bag.topics
    no_times = np.empty(0, np.int64)
    batches = [(np.empty(0, np.int32), no_times, no_times, no_times, np.empty(0, bool))]
    has_publish = False
    for heads in bag.heads():
        if not topics.keys() >= set(heads.names):
            topics = bag.topics
        number = np.array([numbers.setdefault(n, len(numbers)) for n in heads.names], np.int32)
        is_cdr = np.array([topics[name].encoding == "cdr" for name in heads.names])
        has_publish |= heads.publish is not None
        publish = heads.receive if heads.publish is None else heads.publish
        leading = stamps.leading_stamps(heads.start, is_cdr[heads.topic])
        batches.append((number[heads.topic], heads.receive, publish, *leading))
    number, receive, publish, stamp, header_like = map(np.concatenate, zip(*batches, strict=True))
    del batches
    order = np.argsort(number, kind="stable")
    edges = np.searchsorted(number[order], np.arange(len(numbers) + 2))
    wanted = {name: each for name, each in bag.topics.items() if names is None or name in names}
    inner = _inner_stamps(bag, [topic for name, topic in wanted.items() if name in numbers])
    times = {}
    for name, topic in sorted(wanted.items()):
        at = numbers.get(name, len(numbers))
        rows = order[edges[at] : edges[at + 1]]
        place = stamps.stamp_place(topic) if rows.size else "none"
        if place == "inside":
            stamp[rows] = inner[name] if len(inner[name]) == rows.size else stamps.NO_STAMP
        rows = rows[np.argsort(receive[rows], kind="stable")]
        has_stamps = place in ("first", "inside") or (
            place == "unknown"
            and stamps.behaves_like_stamps(stamp[rows], header_like[rows], receive[rows])
        )
        is_real = ((publish[rows] != receive[rows]) & (publish[rows] > 0)).sum() > rows.size / 2
        times[name] = TopicTimes(
            topic,
            receive[rows],
            publish[rows] if is_real else None,
            stamp[rows] if has_stamps else None,
            place,
            publish_is_copy=has_publish and rows.size > 0 and not is_real,
        )
    return times


def _inner_stamps(bag: Bag, topics: list[Topic]) -> dict[str, list[int]]:
    inside = {topic.name: topic for topic in topics if stamps.stamp_place(topic) == "inside"}
    found: dict[str, list[int]] = {name: [] for name in inside}
    for name, _, _, data in bag.messages(inside) if inside else ():
        found[name].append(stamps.inner_stamp(inside[name], data))
    return found
