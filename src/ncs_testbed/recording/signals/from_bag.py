"""Signals from a bag, read in one pass that keeps nothing of the other topics."""

import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import Bag, StoredTopic
from ncs_testbed.recording.signals.access import Absent, Accessor
from ncs_testbed.recording.signals.bag_types import message_type
from ncs_testbed.recording.signals.layout import Malformed
from ncs_testbed.recording.signals.paths import EVERY, nearest_names, parse_path, signal_names
from ncs_testbed.recording.signals.samples import MOST_SAMPLES, Samples

# The items of `[*]` are those that this many first messages name.
_NAMING_MESSAGES = 2000


class _Collector:
    def __init__(self, bag: Bag, signal: str) -> None:
        self.topic, path = _split(bag, signal)
        kind = message_type(self.topic)
        if kind is None:
            raise InputError(
                f"{self.topic.name} cannot be decoded: its type, {self.topic.type}, is not a "
                "standard one, and the bag has no ROS definition of it (rosbag2 stores them in "
                "MCAP files, and since Iron in SQLite files)"
            )
        self._accessor = Accessor(kind, parse_path(kind, self.topic.name, path))
        self._name = f"{self.topic.name}.{self._accessor.path}"
        self.receive, self._stamp, self._values = array("q"), array("q"), array("d")
        self._layouts = array("q")
        self._malformed = self._absent = self._most_items = 0
        self._offered: dict[str, None] = {}

    def add(self, receive: int, data: bytes) -> None:
        try:
            value, stamp = self._accessor.read(data)
        except Malformed:
            self._malformed += 1
        except Absent as absent:
            self._absent += 1
            self._most_items = max(self._most_items, absent.count)
            if len(self._offered) < 1000:
                self._offered |= dict.fromkeys(absent.offered)
        else:
            self.receive.append(receive)
            self._stamp.append(stamp or 0)
            self._values.append(value)
            self._layouts.append(self._accessor.last_layout)
            if len(self._values) > MOST_SAMPLES:
                raise InputError(
                    f"{self._name} is longer than the limit of {MOST_SAMPLES:,} values"
                )

    def lacked_items(self) -> list[str]:
        """What the messages had in place of the item that was asked for: names, else indices."""
        return [*filter(None, self._offered)] or [*map(str, range(self._most_items))]

    def require_values(self) -> None:
        if self._values:
            return
        if self._absent:
            keys = (str(step.key) for step in self._accessor.path.steps if step.key is not None)
            near = ", ".join(nearest_names(" ".join(keys), self._offered, 8))
            has = f"its items are {near}" if near else "that array is always empty"
            if self._most_items and not near:
                has = f"its items have no names, so take one of 0 to {self._most_items - 1}"
            raise InputError(f"no message holds {self._name}; {has}")
        if self._malformed:
            raise InputError(f"no message on {self.topic.name} fits its type, {self.topic.type}")
        raise InputError(f"the topic {self.topic.name} has no messages")

    def samples(self, origin: int, notes: list[str]) -> Samples:
        receive, stamp = np.array(self.receive), np.array(self._stamp)
        # A recorder on simulated time writes 0 until it hears the clock.
        timed = (receive != 0) | (receive[receive != 0].min(initial=2**62) < 10**9) | ~receive.any()
        for count, cause in (
            (self._malformed, "cannot be decoded"),
            (self._absent, f"do not hold {self._name}"),
            (int((~timed).sum()), "have no receive time"),
        ):
            if count:
                notes.append(f"{count:,} messages on {self.topic.name} {cause}: left out.")
        stamps = np.where(stamp > 0, (stamp - origin) / 1e9, np.nan)
        times, values = (receive - origin) / 1e9, np.array(self._values)
        layouts = np.unique(self._layouts, return_inverse=True)[1]
        is_angle = self._accessor.path.angle is not None
        whole = Samples(self._name, times, stamps, values, self.topic.name, is_angle, layouts)
        return whole.where(timed)


class BagSignals:
    def __init__(self, bag: Bag, notes: list[str]) -> None:
        self._bag, self._notes = bag, notes

    def expanded(self, signal: str, is_command: bool) -> list[tuple[str, str | None]]:
        """The signals that one name stands for, each with its item of `[*]`, if any."""
        if EVERY not in signal:
            return [(signal, None)]
        with self._naming_the_bag():
            if signal.count(EVERY) > 1:
                raise InputError(f"{signal} may have {EVERY} only once")
            collector = _Collector(self._bag, signal)
            messages = self._bag.messages([collector.topic.name])
            for _, receive, _, data in islice(messages, _NAMING_MESSAGES):
                collector.add(receive, data)
            if not (items := collector.lacked_items()):
                collector.require_values()
        return [(signal.replace(EVERY, f"[{item}]"), item) for item in items]

    def read(
        self, signals: Sequence[str], optional: Sequence[str] = ()
    ) -> tuple[list[Samples], dict[str, Samples]]:
        """Those of `signals`, and by name those of `optional` that the bag has."""
        with self._naming_the_bag():
            collectors = {signal: _Collector(self._bag, signal) for signal in signals}
            for signal in set(optional) - collectors.keys():
                with suppress(InputError):
                    collectors[signal] = _Collector(self._bag, signal)
            by_topic: dict[str, list[_Collector]] = {}
            for collector in collectors.values():
                by_topic.setdefault(collector.topic.name, []).append(collector)
            for topic, receive, _, data in self._bag.messages(by_topic):
                for collector in by_topic[topic]:
                    collector.add(receive, data)
            for signal in signals:
                collectors[signal].require_values()
        self._notes += self._bag.notes
        filled = {name: each for name, each in collectors.items() if each.receive}
        origin = next((each.receive[-1] for each in filled.values()), 0)
        read = {
            name: each.samples(origin, self._notes if name in signals else [])
            for name, each in filled.items()
        }
        return [read[name] for name in signals], {n: read[n] for n in optional if n in read}

    @contextmanager
    def _naming_the_bag(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            path = self._bag.path
            raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _split(bag: Bag, signal: str) -> tuple[StoredTopic, str]:
    """The topic, with or without its leading slash, and the path after it."""
    text = signal.strip()
    for name, topic in sorted(bag.topics.items(), key=lambda item: -len(item[0])):
        for spelling in (name, f"/{name}", name.lstrip("/")):
            if f"{text}.".startswith(f"{spelling}."):
                return topic, text[len(spelling) + 1 :]
    every = [
        f"{name}.{path}"
        for name, topic in bag.topics.items()
        if (kind := message_type(topic))
        for path in signal_names(kind)
    ]
    near = ", ".join(nearest_names(text, every[:20_000]))
    hint = f"the nearest signals are {near}" if near else "the bag has no numeric signals"
    topic_name = re.split(r"[.\[]", text)[0][:200]
    raise InputError(f"there is no topic {topic_name!r}; {hint}")
