"""The nodes' decisions on a virtual clock, with real messages and a real bag."""

import heapq
import itertools
import json
from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
from rosbags.typesys import Stores, get_typestore
from threadpoolctl import threadpool_limits

from ncs_testbed.experiment.build import build_system
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.protocol import layout
from ncs_testbed.protocol.gate import Gate
from ncs_testbed.protocol.reports import DONE, RUNNING, HostReport, NodeReport, report_pairs
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.bags.writer import BagTopic, BagWriter
from ncs_testbed.recording.native.reader import read_native_bag
from ncs_testbed.ros.deployment.plan import deployment_keys, describe
from ncs_testbed.ros.nodes.logic.roles import running_nodes, take_role
from ncs_testbed.ros.nodes.logic.world import Rules
from ncs_testbed.timing.clock_offset import ClockMap

STORE = get_typestore(Stores.ROS2_JAZZY)
CLOCK = ClockMap(1_800_000_000 * 10**9)
HOP = 0.0005


def described(*settings, experiment=None):
    setup = build_system(load_experiment(experiment, settings))
    return describe(setup, deployment_keys(setup))


def header(time=0.0, frame=""):
    stamp = STORE.types["builtin_interfaces/msg/Time"](*divmod(CLOCK.local_ns(time), 10**9))
    return STORE.types["std_msgs/msg/Header"](stamp, frame)


def joint_state(entries, time=0.0, frame=""):
    numbers, nothing = np.array(list(entries.values()), float), np.zeros(0)
    kind = STORE.types[layout.SIGNAL_TYPE]
    return kind(header(time, frame), list(entries), numbers, nothing, nothing)


def report_message(report):
    types = STORE.types
    pairs = [types["diagnostic_msgs/msg/KeyValue"](*pair) for pair in report_pairs(report)]
    status = types["diagnostic_msgs/msg/DiagnosticStatus"](0, report.name, "", "", pairs)
    return types[layout.REPORT_TYPE](header(), [status])


class VirtualRun:
    """`latency(topic, cycle)` is the network's own delay, None for a message that it loses."""

    def __init__(self, description, rules=None, latency=lambda topic, cycle: HOP):
        self.description = description
        self.rules = rules or Rules()
        self.latency = latency
        self.time = -1.0
        self.cause = ""
        self.dead = set()
        self.log = []
        self.receivers = defaultdict(list)
        self._timers, self._order = [], itertools.count()
        self.worlds = {node: VirtualWorld(self, node) for node in running_nodes(description)}
        self.worlds.pop("recorder")
        for node, world in self.worlds.items():
            take_role(node, world, description, self.rules)
        text = STORE.types[layout.TEXT_TYPE](json.dumps(description.encode()))
        self.record(layout.EXPERIMENT_TOPIC, text)
        self._keep_reporting()

    def at(self, time, action):
        heapq.heappush(self._timers, (time, next(self._order), action))

    def send(self, topic, message, cycle=0):
        self.record(topic.name, message)
        if (latency := self.latency(topic, cycle)) is not None:
            for receive in self.receivers[topic]:
                self.at(self.time + latency, partial(receive, message))

    def record(self, topic, message):
        data = bytes(STORE.serialize_cdr(message, message.__msgtype__))
        self.log.append((topic, CLOCK.local_ns(self.time), data))

    def play(self, until=None):
        setup = self.description.loop
        end = until or setup.cycles * setup.period + setup.timing.latest_actuation + 1
        # As in the nodes: threads only slow small matrices down.
        with threadpool_limits(1):
            while self._timers[0][0] < end and not self.cause:
                due, _, action = heapq.heappop(self._timers)
                self.time = max(self.time, due)
                action()
        if until is None:
            self.report(DONE, self.cause)
        return self

    def report(self, phase, cause=""):
        token = self.description.token
        for name, world in self.worlds.items():
            if name not in self.dead:
                report = NodeReport(name, token, phase, time=self.time, ignored=dict(world.ignored))
                self.record(layout.NODES_TOPIC, report_message(replace(report, **world.counts)))
        for host in self.description.hosts:
            report = HostReport(host, token, phase, time=self.time, cause=cause)
            report = replace(report, run=token, members=[token], zero_ns=CLOCK.zero_ns)
            self.record(layout.HOSTS_TOPIC, report_message(report))

    def write(self, folder, **options):
        kinds = {topic.name: layout.SIGNAL_TYPE for topic in self.description.layout.topics}
        kinds |= dict.fromkeys((layout.HOSTS_TOPIC, layout.NODES_TOPIC), layout.REPORT_TYPE)
        kinds[layout.EXPERIMENT_TOPIC] = layout.TEXT_TYPE
        topics = [
            BagTopic(f"/ncs/{name}", kind, 10, latched=name == layout.EXPERIMENT_TOPIC)
            for name, kind in kinds.items()
        ]
        bag = BagWriter(folder, topics, **options)
        for topic, time, data in self.log:
            bag.write(f"/ncs/{topic}", time, time, data)
        bag.close()
        return folder

    def recording(self, tmp_path):
        return read_native_bag(open_bag(self.write(tmp_path / "bag")))

    def _keep_reporting(self):
        self.report(RUNNING)
        self.at(self.time + 0.5, self._keep_reporting)


class VirtualWorld:
    def __init__(self, run, node):
        self._run = run
        self._node = node
        self.counts = Counter()
        self.ignored = Counter()

    def now(self):
        self._run.time += 1e-8
        return self._run.time

    def at(self, time, action, precise=True):
        self._run.at(time, lambda: self._node in self._run.dead or action())

    def publish(self, topic, signal):
        message = joint_state({})
        layout.set_stamp(message, CLOCK.local_ns(signal.time))
        message.header.frame_id = self._run.description.token
        message.name = [*topic.signals, layout.CYCLE, layout.TIME, *signal.details]
        numbers = (*signal.values, signal.cycle, signal.time, *signal.details.values())
        message.position = np.array(numbers, dtype=float)
        self.counts["sent"] += 1
        self._run.send(topic, message, signal.cycle)

    def subscribe(self, topic, handler):
        description = self._run.description
        gate = Gate(description, topic, self._run.rules.max_age)
        clocks = dict.fromkeys(description.hosts, CLOCK)

        def receive(message):
            try:
                handler(gate.admit(message, description.token, clocks, self.now()))
            except layout.Rejected as reason:
                self.ignored[f"{topic.name} {reason}"] += 1

        self._run.receivers[topic].append(receive)

    def count(self, event):
        self.counts[event] += 1

    def count_late_event(self, time):
        self.counts["late_plant_events"] += 1
        self.counts["first_late_event"] = min(time, self.counts["first_late_event"] or time)

    def end_run(self, cause):
        self._run.cause = cause
