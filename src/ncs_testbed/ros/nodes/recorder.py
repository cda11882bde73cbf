"""The node that writes a run's topics to a bag."""

import bisect
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import JointState
from std_msgs.msg import String, UInt8MultiArray

from ncs_testbed.experiment.node_names import RECORDER
from ncs_testbed.protocol import layout
from ncs_testbed.protocol.journal import JOURNAL_TOPIC, keeps_journal, unpack_batch
from ncs_testbed.protocol.reports import ENDED, FAILED, HostReport, NodeReport
from ncs_testbed.recording.bags.writer import BagTopic, BagWriter
from ncs_testbed.ros.messages import REPORT_DEPTH, decode_report, qos
from ncs_testbed.ros.nodes.logic.roles import running_nodes
from ncs_testbed.ros.nodes.loop_node import DEEPEST, is_awaited, record_depth
from ncs_testbed.ros.nodes.member import Crew, Member

_FLUSH_INTERVAL = 0.3
_KEPT_BEFORE_START = 0.1
# Messages wait this long for the batches of other nodes, so that the bag is in order of time.
_JOURNAL_LAG = 0.2
_CLASSES = {
    layout.SIGNAL_TYPE: JointState,
    layout.REPORT_TYPE: DiagnosticArray,
    layout.TEXT_TYPE: String,
}


class Recorder(Member):
    """Collects in batches, with DDS's receive times, so that it does not wake for each message."""

    def __init__(self, crew: Crew) -> None:
        super().__init__(crew, RECORDER, {"bag": crew.settings.bag})
        description = crew.description
        self._coordinators = tuple(f"host {host}" for host in description.hosts)
        self._nodes = tuple(running_nodes(description))
        self._sources = {topic.name: topic.source for topic in description.layout.topics}
        self._batch: list[tuple[int, int, str, bytes]] = []
        self._received: Counter[str] = Counter()
        # For each node and host that has ended, the number of messages it says it sent.
        self._last_words: dict[str, int] = {RECORDER: 0}
        self._flushed = 0.0
        self._has_description = False
        self._bag: BagWriter | None = None

        depth = record_depth(description.setup, crew.settings)
        self._topics = [
            self._record(layout.EXPERIMENT_TOPIC, layout.TEXT_TYPE, 1, (), latched=True),
            self._record(layout.HOSTS_TOPIC, layout.REPORT_TYPE, REPORT_DEPTH, self._coordinators),
            self._record(layout.NODES_TOPIC, layout.REPORT_TYPE, REPORT_DEPTH, self._nodes),
        ]
        journal = keeps_journal(description)
        self._lag_ns = round(_JOURNAL_LAG * 1e9) if journal else 0
        if journal:
            subscription = crew.loop.subscribe(
                self.node, UInt8MultiArray, JOURNAL_TOPIC, qos(DEEPEST), self._take_batch, False
            )
            self.expected_writers.append(
                (subscription, tuple(n for n in self._nodes if n != RECORDER))
            )
        for topic in description.layout.topics:
            if journal and description.is_ours(topic):
                recorded = BagTopic(self._full_name(topic.name), layout.SIGNAL_TYPE, depth)
            else:
                writers = (topic.source,) if is_awaited(description, topic) else ()
                recorded = self._record(topic.name, layout.SIGNAL_TYPE, depth, writers)
            self._topics.append(recorded)

    def tend(self) -> None:
        self._write(closing=False)
        super().tend()

    def has_finished(self) -> bool:
        if self.crew.ending and self.crew.ending[0] == FAILED:
            return False
        return not self.crew.run or all(
            self._received[name] >= self._last_words.get(name, float("inf"))
            for name in (*self._nodes, *self._coordinators)
        )

    def close(self) -> None:
        self._write(closing=True)

    def _unmatched(self) -> list[str]:
        return super()._unmatched() + ([] if self._has_description else ["the experiment"])

    def _record(
        self, name: str, kind: str, depth: int, writers: tuple[str, ...], latched: bool = False
    ) -> BagTopic:
        subscription = self.crew.loop.subscribe(
            self.node,
            _CLASSES[kind],
            name,
            qos(max(depth, REPORT_DEPTH), latched=latched),
            partial(self._take, name),
            urgent=False,
        )
        self.expected_writers.append((subscription, writers))
        return BagTopic(self._full_name(name), kind, depth, latched)

    def _full_name(self, topic: str) -> str:
        return f"{self.crew.settings.namespace}/{topic}"

    def _take(self, topic: str, data: bytes, info: dict[str, Any]) -> None:
        if topic in self._sources:
            self._received[self._sources[topic]] += 1
        elif topic == layout.EXPERIMENT_TOPIC:
            self._has_description = True
        elif any(phase.encode() in data for phase in ENDED):
            self._note_last_words(topic, data)
        received_ns = info["received_timestamp"] or time.time_ns()
        self._batch.append((received_ns, info["source_timestamp"], topic, data))

    def _take_batch(self, batch: bytes, info: dict[str, Any]) -> None:
        """Each message counts as received one batch's way after it was published."""
        names, now_ns = list(self._sources), time.time_ns()
        try:
            entries = unpack_batch(batch, len(names))
        except layout.Rejected as reason:
            self.ignored[f"{JOURNAL_TOPIC} {reason}"] += 1
            return
        way_ns = (info["received_timestamp"] or now_ns) - (info["source_timestamp"] or now_ns)
        for index, published_ns, data in entries:
            self._received[self._sources[names[index]]] += 1
            received_ns = min(max(published_ns + way_ns, 0), now_ns)
            self._batch.append((received_ns, published_ns, names[index], data))

    def _forget_older_than(self, seconds: float) -> None:
        """What is said while waiting for the start is of no use later, and may go on for long."""
        since_ns = time.time_ns() - round(seconds * 1e9)
        self._batch = [
            (received_ns, published_ns, topic, data)
            for received_ns, published_ns, topic, data in self._batch
            if received_ns >= since_ns or topic == layout.EXPERIMENT_TOPIC
        ]

    def _note_last_words(self, topic: str, data: bytes) -> None:
        with suppress(layout.Rejected):
            if topic == layout.HOSTS_TOPIC:
                if (host := decode_report(data, HostReport)).phase in ENDED:
                    self._last_words[f"host {host.name}"] = 0
            elif (node := decode_report(data, NodeReport)).phase in ENDED:
                self._last_words[node.name] = node.sent

    def _write(self, closing: bool) -> None:
        """The bag is made at the start, so a run that never starts leaves none behind."""
        if not self.crew.run:
            # On a busy machine the recorder may hear of the start only after cycle 0.
            self._forget_older_than(self.crew.settings.silence_timeout)
            return
        if self._topics:
            self._forget_older_than(max(self.crew.clock.run_time(), 0) + _KEPT_BEFORE_START)
        self._batch.sort()
        ripe = len(self._batch)
        if self._lag_ns and not closing:
            ripe = bisect.bisect(self._batch, (time.time_ns() - self._lag_ns,))
        batch, self._batch = self._batch[:ripe], self._batch[ripe:]
        try:
            if self._topics:
                topics, self._topics = self._topics, []
                self._bag = BagWriter(Path(self.crew.settings.bag), topics)
            if self._bag is None:
                return
            for received_ns, published_ns, topic, data in batch:
                self._bag.write(self._full_name(topic), received_ns, max(published_ns, 0), data)
            if closing:
                self._bag.close()
            elif time.monotonic() - self._flushed > _FLUSH_INTERVAL:
                self._flushed = time.monotonic()
                self._bag.flush()
        except OSError as error:
            settings = self.crew.settings
            cause = f"the recorder{settings.on_host} cannot write {settings.bag}: {error.strerror}"
            self.crew.end(FAILED, cause)
            if self._bag:
                self._bag.abandon()
                self._bag = None
