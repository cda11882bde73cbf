"""Gather the valid messages of one run from a bag."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.protocol import layout
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.gate import Gate
from ncs_testbed.protocol.layout import Rejected, SignalEvent, Topic
from ncs_testbed.protocol.reports import HostReport, NodeReport, read_report
from ncs_testbed.recording.bags import Bag, Message
from ncs_testbed.timing.clock_offset import MAX_DRIFT, ClockMap

# Only damage explains more seconds than this, and their squares could overflow.
_LONGEST_DRAW = 1e9


class Column:
    """The events of one topic, packed."""

    def __init__(self, topic: Topic) -> None:
        self.cycles = array("q")
        self._width = len(topic.signals)
        self._values = array("d")
        self._entries: dict[str, tuple[array[int], array[float]]] = {}

    def add(self, signal: SignalEvent) -> None:
        self.cycles.append(signal.cycle)
        self._values.extend(signal.values)
        for key, value in ((layout.TIME, signal.time), *signal.details.items()):
            cycles, numbers = self._entries.setdefault(key, (array("q"), array("d")))
            cycles.append(signal.cycle)
            numbers.append(value)

    def entry(self, key: str, count: int) -> Array:
        """(count,): a time or drawn delay by cycle, NaN where there is none."""
        cycles, numbers = self._entries.get(key, ((), ()))
        return _by_cycle(np.array(cycles, dtype=int), np.array(numbers, dtype=float), count)

    def values(self, count: int) -> Array:
        """(count, signals)"""
        rows = np.array(self._values).reshape(len(self.cycles), self._width)
        return _by_cycle(np.array(self.cycles, dtype=int), rows, count)


@dataclass(eq=False)
class RunMessages:
    """`hosts` holds every report of the run, `nodes` the last of each node."""

    description: RunDescription
    columns: dict[Topic, Column]
    hosts: dict[str, list[HostReport]] = field(default_factory=lambda: defaultdict(list))
    nodes: dict[str, NodeReport] = field(default_factory=dict)
    # By "TOPIC REASON".
    ignored: Counter[str] = field(default_factory=Counter)
    other_runs: int = 0


def namespaces_of_runs(bag: Bag) -> list[str]:
    types = {name: topic.type for name, topic in bag.topics.items() if topic.encoding == "cdr"}
    return [
        namespace
        for namespace, _, last in (name.rpartition("/") for name in types)
        if last == layout.EXPERIMENT_TOPIC
        and types[f"{namespace}/{last}"] == layout.TEXT_TYPE
        and types.get(f"{namespace}/{layout.HOSTS_TOPIC}") == layout.REPORT_TYPE
    ]


@dataclass(frozen=True, eq=False)
class _Run:
    """`host` is a report of the host that described it; `zero_ns` is by the recorder's clock."""

    namespace: str
    description: RunDescription
    host: HostReport
    zero_ns: float
    unreadable_descriptions: int


class Gatherer:
    """Sorts the messages of the first run that started in a bag, as they are added.

    Raises InputError if there is no such run.
    """

    def __init__(self, bag: Bag) -> None:
        self._run, *others = sorted(_find_runs(bag), key=lambda run: run.zero_ns)
        description = self._run.description
        self._topics = {topic.name: topic for topic in description.layout.topics}
        self._gates = {name: Gate(description, topic) for name, topic in self._topics.items()}
        self._clocks: dict[str, ClockMap] = {}
        self._reported: set[tuple[str, str, str, float]] = set()
        names = (*self._topics, layout.HOSTS_TOPIC, layout.NODES_TOPIC)
        # From a topic's name in the bag to its name in the run.
        self.wanted = {f"{self._run.namespace}/{name}": name for name in names}
        columns = {topic: Column(topic) for topic in self._topics.values()}
        self.found = RunMessages(description, columns, other_runs=len(others))
        unreadable = self._run.unreadable_descriptions
        self.found.ignored[f"{layout.EXPERIMENT_TOPIC} malformed"] = unreadable

    def add(self, messages: Iterable[Message]) -> None:
        for topic, receive_ns, _, data in messages:
            if name := self.wanted.get(topic):
                try:
                    self._take(name, receive_ns, data)
                except Rejected as reason:
                    self.found.ignored[f"{name} {reason}"] += 1
        # A report that had to be resent is recorded after later ones.
        for series in self.found.hosts.values():
            series.sort(key=lambda report: report.time)

    def _take(self, name: str, receive_ns: int, data: bytes) -> None:
        run, found = self._run, self.found
        if name in self._topics:
            message, now = _decode(data, layout.SIGNAL_TYPE), (receive_ns - run.zero_ns) / 1e9
            signal = self._gates[name].admit(message, run.host.run, self._clocks, now)
            if any(
                abs(value) > _LONGEST_DRAW and key.startswith(layout.DRAWN)
                for key, value in signal.details.items()
            ):
                raise Rejected("malformed")
            found.columns[self._topics[name]].add(signal)
            return
        report = _member_report(name, data, run)
        identity = (name, report.name, report.phase, report.time)
        if report.time and identity in self._reported:
            raise Rejected("duplicate")
        self._reported.add(identity)
        if isinstance(report, NodeReport):
            if max(report.time, 0) >= found.nodes.get(report.name, report).time:
                found.nodes[report.name] = report
        elif report.run:
            found.hosts[report.name].append(report)
            self._clocks[report.name] = report.clock


def gather(bag: Bag) -> RunMessages:
    """Read the first run that started. Raise InputError if there is none."""
    gatherer = Gatherer(bag)
    gatherer.add(bag.messages(gatherer.wanted))
    return gatherer.found


def _member_report(topic: str, data: bytes, run: _Run) -> HostReport | NodeReport:
    message = _decode(data, layout.REPORT_TYPE)
    report: HostReport | NodeReport
    if topic == layout.HOSTS_TOPIC:
        report, known = read_report(message, HostReport), run.description.hosts
        if abs(report.clock_drift) > MAX_DRIFT or report.clock_error < 0:
            raise Rejected("malformed")
    else:
        report, known = read_report(message, NodeReport), tuple(run.description.placement)
    if report.token not in run.host.members or report.name not in known:
        raise Rejected("stale")
    return report


def _find_runs(bag: Bag) -> list[_Run]:
    runs, problem = [], "the experiment topic is empty"
    for namespace in namespaces_of_runs(bag):
        described: dict[str, RunDescription] = {}
        started: dict[str, HostReport] = {}
        zeros: dict[str, float] = defaultdict(lambda: math.inf)
        unreadable, names = 0, (layout.EXPERIMENT_TOPIC, layout.HOSTS_TOPIC)
        for name, receive_ns, data in _read(bag, namespace, *names):
            try:
                if name == layout.EXPERIMENT_TOPIC:
                    description = RunDescription.from_json(_decode(data, layout.TEXT_TYPE).data)
                    described.setdefault(description.token, description)
                elif (host := read_report(_decode(data, layout.REPORT_TYPE), HostReport)).run:
                    started.setdefault(host.token, host)
                    zeros[host.run] = min(zeros[host.run], receive_ns - host.time * 1e9)
            except (Rejected, ValueError) as error:
                if name == layout.EXPERIMENT_TOPIC:
                    unreadable += 1
                    problem = f"{namespace}/{name} cannot be read: {error}"
        if described:
            problem = "the recording ends before the run starts"
        runs += [
            _Run(namespace, description, started[token], zeros[started[token].run], unreadable)
            for token, description in described.items()
            if token in started
        ]
    if not runs:
        raise InputError(f"{bag.path}: {problem}")
    return runs


def _read(bag: Bag, namespace: str, *names: str) -> Iterator[tuple[str, int, bytes]]:
    wanted = {f"{namespace}/{name}": name for name in names}
    for topic, receive_ns, _, data in bag.messages(wanted):
        yield wanted[topic], receive_ns, data


@cache
def _typestore() -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_JAZZY)


def _decode(data: bytes, message_type: str) -> Any:
    deserialize = _typestore().deserialize_cdr
    try:
        return deserialize(data, message_type)
    except Exception:  # damaged bytes raise whatever the generated decoder trips over
        raise Rejected("malformed") from None


def _by_cycle(cycles: Array, rows: Array, count: int) -> Array:
    table = np.full((count, *rows.shape[1:]), np.nan)
    table[cycles[cycles < count]] = rows[cycles < count]
    return table
