"""A sensor, the controller, an actuator or the plant as a ROS node."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from sensor_msgs.msg import JointState
from std_msgs.msg import UInt8MultiArray

from ncs_testbed.experiment.node_names import CONTROLLER, RECORDER
from ncs_testbed.experiment.system import System
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.gate import Gate
from ncs_testbed.protocol.journal import JOURNAL_TOPIC, keeps_journal, pack_batch
from ncs_testbed.protocol.layout import Rejected, SignalEvent, Topic
from ncs_testbed.protocol.reports import DONE
from ncs_testbed.protocol.wire import SignalReader, SignalWriter
from ncs_testbed.ros.messages import decode, qos
from ncs_testbed.ros.nodes.logic.roles import awaited_readers, take_role
from ncs_testbed.ros.nodes.member import Crew, Member
from ncs_testbed.ros.settings import HostSettings
from ncs_testbed.timing.stages import CONTROLLER_OFFSET

# Fast DDS's default limit on the samples of one writer.
DEEPEST = 5000


def record_depth(setup: System, settings: HostSettings) -> int:
    """Enough history for the recorder to catch up after the longest silence that a run survives."""
    messages = (settings.silence_timeout + 1) / setup.shortest_period
    return min(math.ceil(messages) + 10, DEEPEST)


def is_awaited(description: RunDescription, topic: Topic) -> bool:
    """A user's node need publish only what the loop or its timing model cannot do without."""
    layout = description.layout
    if description.is_ours(topic):
        return True
    if topic in layout.answers:
        return topic.receivers[0] not in description.external
    return topic != layout.state and topic not in layout.samples


@dataclass(eq=False)
class _Outlet:
    """`index` is the topic's place in the layout. With a journal, nobody need listen to it."""

    index: int
    publisher: Any
    writer: SignalWriter
    is_heard: bool = True


class LoopNode(Member):
    """The World of a node's decisions, made of ROS topics and the host's clock."""

    def __init__(self, crew: Crew, name: str) -> None:
        description = crew.description
        super().__init__(crew, name, _parameters(description, crew.settings, name))
        self.now, self.at = crew.clock.run_time, crew.loop.at
        self._outlets: dict[str, _Outlet] = {}
        self._outside_loop: list[_Outlet] = []
        self._batch: list[tuple[int, int, bytes]] = []
        self._journal: Any = None
        if keeps_journal(description):
            self._journal = self.node.create_publisher(UInt8MultiArray, JOURNAL_TOPIC, qos(DEEPEST))
            self.expected_readers.append((self._journal, (RECORDER,)))
        for index, topic in enumerate(description.layout.topics):
            if topic.source == name and description.is_ours(topic):
                self._offer(index, topic)
        take_role(name, self, description, crew.settings.rules)

    def _offer(self, index: int, topic: Topic) -> None:
        description = self.crew.description
        # Every writer is reliable for the recorder's sake. A link's QoS is its reader's.
        offered = qos(record_depth(description.setup, self.crew.settings))
        publisher = self.node.create_publisher(JointState, topic.name, offered)
        self._outlets[topic.name] = outlet = _Outlet(index, publisher, SignalWriter(topic))
        readers = awaited_readers(description, topic)
        if self._journal:
            readers = tuple(node for node in readers if node != RECORDER)
        self.expected_readers.append((publisher, readers))
        if not readers:
            self._outside_loop.append(outlet)

    def tend(self) -> None:
        if self._batch:
            self._journal.publish(pack_batch(self._batch))
            self._batch.clear()
        for outlet in self._outside_loop:
            outlet.is_heard = outlet.publisher.get_subscription_count() > 0
        super().tend()

    def publish(self, topic: Topic, signal: SignalEvent) -> None:
        clock, outlet = self.crew.clock.map, self._outlets[topic.name]
        assert clock is not None
        data = outlet.writer.write(signal, self.crew.run, clock.local_ns(signal.time))
        if self._journal:
            self._batch.append((outlet.index, time.time_ns(), data))
        if outlet.is_heard:
            outlet.publisher.handle.publish_raw(data)
        self.counts["sent"] += 1

    def subscribe(self, topic: Topic, handler: Callable[[SignalEvent], None]) -> None:
        crew = self.crew
        gate = Gate(crew.description, topic, crew.settings.rules.max_age)
        reader = SignalReader(partial(decode, kind=JointState))

        def receive(data: bytes, _: dict[str, Any]) -> None:
            if crew.ending:
                return
            try:
                signal = gate.admit(reader.read(data), crew.run, crew.clocks, self.now())
            except Rejected as reason:
                self.ignored[f"{topic.name} {reason}"] += 1
            else:
                handler(signal)

        asked = crew.settings.qos[topic.link]
        profile = qos(int(asked["depth"]), asked["reliability"] == "reliable")
        subscription = crew.loop.subscribe(self.node, JointState, topic.name, profile, receive)
        if is_awaited(crew.description, topic):
            self.expected_writers.append((subscription, (topic.source,)))

    def count(self, event: str) -> None:
        self.counts[event] += 1

    def count_late_event(self, time: float) -> None:
        self.count("late_plant_events")
        self.first_late_event = min(time, self.first_late_event or time)

    def end_run(self, cause: str) -> None:
        self.crew.end(DONE, cause)


def _parameters(description: RunDescription, settings: HostSettings, name: str) -> dict[str, Any]:
    """The node's signals, and the range of each stage that it injects."""
    nodes, stages = description.layout.nodes, description.loop.timing.stages
    injected: dict[str, tuple[Any, ...]] = {}
    if name in nodes.sensors:
        handled = ("sensing_offset", "sensing_jitter", "sensing_delay")
        injected = {stage: (stages[stage][nodes.sensors.index(name)],) for stage in handled}
    elif name in nodes.actuators:
        handled = ("actuation_message_delay", "actuation_message_loss", "actuation_delay")
        injected = {stage: (stages[stage][nodes.actuators.index(name)],) for stage in handled}
    elif name == CONTROLLER:
        handled = ("sensing_message_delay", "sensing_message_loss", "computation_delay")
        injected = {
            stage: stages[stage] for stage in (*handled, CONTROLLER_OFFSET) if stage in stages
        }
    topics = [topic for topic in description.layout.topics if topic.source == name]
    parameters: dict[str, Any] = {
        "signals": list(dict.fromkeys(signal for topic in topics for signal in topic.signals)),
        "delay_mode": settings.delay_mode,
    }
    for stage, channels in injected.items():
        parameters[f"{stage}.min"] = float(min(channel.low for channel in channels))
        parameters[f"{stage}.max"] = float(max(channel.high for channel in channels))
    return parameters
