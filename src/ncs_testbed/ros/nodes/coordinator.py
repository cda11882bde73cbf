"""The node, one a host, that starts and ends the run and keeps the host's clock in step."""

import json
import os
import time
from dataclasses import replace
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import String

from ncs_testbed.experiment.node_names import ros_tokens
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.layout import EXPERIMENT_TOPIC, HOSTS_TOPIC, NODES_TOPIC, Rejected
from ncs_testbed.protocol.reports import DONE, HostReport, NodeReport
from ncs_testbed.ros.clock import HostClock
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.lifeline import Lifeline, is_alive
from ncs_testbed.ros.messages import REPORT_DEPTH, decode_report, make_node, qos, report_message
from ncs_testbed.ros.nodes.logic.coordination import Coordination
from ncs_testbed.ros.round_trips import Prober, Responder
from ncs_testbed.ros.settings import COORDINATOR, HostSettings

_CLOCK_TOPICS = "clock"
_ROUND_TRIPS_BEFORE_START = 20
_REPORT_INTERVAL, _PING_INTERVAL = 0.22, 0.08
_SHORTEST_FAREWELL, _LONGEST_FAREWELL = 0.2, 1.5


class Coordinator:
    def __init__(self, description: RunDescription, settings: HostSettings, lifeline: Lifeline):
        self._description = description
        self._settings = settings
        self._lifeline = lifeline
        self._clock = HostClock(settings.clock_anchor_ns)
        self._loop = loop = EventLoop()
        self._logic = Coordination(description, settings, self._clock.local_ns(), is_alive)
        self._told: HostReport | None = None
        self._reported = self._pinged = self._ended = 0.0

        names = dict(
            zip(description.hosts, ros_tokens(COORDINATOR, description.hosts), strict=True)
        )
        shown = ("host", "discovery", "start_timeout", "silence_timeout")
        node = make_node(
            names[settings.host] if settings.several_hosts else COORDINATOR,
            settings.namespace,
            {key: getattr(settings, key) for key in shown},
        )
        self.nodes = [node]
        loop.serve(node)
        self._publisher = node.create_publisher(DiagnosticArray, HOSTS_TOPIC, qos(REPORT_DEPTH))
        # Best effort, so that one lost report does not hold back the newer ones.
        listening = qos(REPORT_DEPTH, reliable=False)
        for topic in (NODES_TOPIC, HOSTS_TOPIC):
            loop.subscribe(
                node, DiagnosticArray, topic, listening, partial(self._hear, topic), False
            )
        # Each host designs the controller anew, and the bag must hold the one that ran.
        if description.placement[description.layout.nodes.controllers[0]] == settings.host:
            publisher = node.create_publisher(String, EXPERIMENT_TOPIC, qos(1, latched=True))
            publisher.publish(String(data=json.dumps(description.encode())))
        self._round_trips: Prober | Responder | None = None
        if settings.several_hosts:
            end = Responder if settings.host == description.reference_host else Prober
            self._round_trips = end(node, loop, self._clock, _CLOCK_TOPICS)

    def work(self) -> str:
        """Return the phase in which the run ended."""
        self._loop.add_chore(self._tend)
        self._loop.run(self._may_leave)
        return self._logic.report.phase

    def _hear(self, topic: str, data: bytes, _: dict[str, Any]) -> None:
        try:
            if topic == NODES_TOPIC:
                self._logic.hear_node(decode_report(data, NodeReport), self._clock.local_ns())
            else:
                self._logic.hear_host(decode_report(data, HostReport), self._clock.local_ns())
        except Rejected as reason:
            self._logic.ignored[f"{topic} {reason}"] += 1

    def _tend(self) -> None:
        logic, now, place = self._logic, time.monotonic(), self._settings.on_host
        if self._lifeline.orphaned:
            logic.interrupt(f"the supervisor{place} (ncs run or ros2 launch) died")
        elif self._lifeline.signal_name:
            logic.interrupt(f"the run was stopped{place} by {self._lifeline.signal_name}")
        estimate = None
        if isinstance(prober := self._round_trips, Prober):
            if prober.estimator.round_trips >= _ROUND_TRIPS_BEFORE_START:
                estimate = prober.estimator.estimate(self._clock.local_ns())
            if not logic.report.run or now - self._pinged > _PING_INTERVAL:
                self._pinged = now
                prober.ping()
        if self._round_trips:
            logic.ignored |= self._round_trips.ignored
        logic.update(self._clock.local_ns(), estimate)

        report = replace(logic.report, pid=os.getpid())
        changed = self._told is None or report.phase != self._told.phase
        # The start and the end are repeated at every tick, since a lossy link may drop some.
        if changed or report.time < 0 or logic.ended or now - self._reported > _REPORT_INTERVAL:
            message = report_message(report, report.name, self._clock.local_ns())
            self._publisher.publish(message)
            self._reported = now
            if changed or not logic.ended:
                self._tell(report, changed)
            self._told = report
        if logic.ended:
            self._ended = self._ended or now

    def _tell(self, report: HostReport, changed: bool) -> None:
        """`ros2 launch` shows the text; the supervisor makes its status line from the rest."""
        setup, text = self._description.setup, ""
        if changed and report.phase == DONE:
            text = f"The run is over{f': {report.cause}' if report.cause else ''}."
        elif changed and report.cause:
            text = f"error: {report.cause}"
        elif changed and report.run:
            text = f"Running {setup.cycles} cycles under {self._settings.namespace}."
        elif self._told is None:
            text = "Waiting for all nodes to find each other."
        news = {"phase": report.phase, "cause": report.cause, "waiting_for": report.waiting_for[:6]}
        self._lifeline.tell({**news, "time": report.time if report.run else None}, text)

    def _may_leave(self) -> bool:
        waited = time.monotonic() - self._ended
        if not self._ended or waited < _SHORTEST_FAREWELL:
            return False
        # Before the start, a node may not have found the coordinator yet.
        settled = bool(self._logic.report.run) and self._logic.others_have_ended
        return waited > _LONGEST_FAREWELL or (settled and waited > 2 * _SHORTEST_FAREWELL)
