"""What every node but the coordinator does: report on itself, and follow the start and the end."""

import os
import time
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration

from ncs_testbed.errors import InputError
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.layout import HOSTS_TOPIC, NODES_TOPIC, Rejected
from ncs_testbed.protocol.reports import (
    DONE,
    ENDED,
    FAILED,
    READY,
    RUNNING,
    WAITING,
    HostReport,
    NodeReport,
    is_outdated,
)
from ncs_testbed.ros.clock import HostClock
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.lifeline import Lifeline, is_alive
from ncs_testbed.ros.messages import REPORT_DEPTH, decode_report, make_node, qos, report_message
from ncs_testbed.ros.nodes.logic.roles import running_nodes
from ncs_testbed.ros.settings import HostSettings
from ncs_testbed.timing.clock_offset import ClockMap

_REPORT_INTERVAL = 0.4
# A launcher signals all processes at once; the coordinator is the one to say why.
_WAIT_FOR_VERDICT = 0.5
_SHORTEST_FAREWELL, _LONGEST_FAREWELL = 0.1, 1.5


class Crew:
    """The nodes of one process, and what they know of the run."""

    def __init__(self, description: RunDescription, settings: HostSettings, lifeline: Lifeline):
        self.description = description
        self.settings = settings
        self.clock = HostClock(settings.clock_anchor_ns)
        self.loop = EventLoop(self.clock.run_time, description.setup.shortest_period)
        self.members: list[Member] = []
        self.run = ""
        self.clocks: dict[str, ClockMap] = {}
        self.ending: tuple[str, str] | None = None
        self._lifeline = lifeline
        self._coordinator: HostReport | None = None
        self._heard = time.monotonic()
        self._signalled: float | None = None
        self._ended = 0.0

    @property
    def nodes(self) -> list[Any]:
        return [member.node for member in self.members]

    def work(self) -> str:
        """Return the last phase, once the run is over and the last messages are delivered."""
        listening = qos(REPORT_DEPTH, reliable=False)
        node = self.members[0].node
        self.loop.subscribe(node, DiagnosticArray, HOSTS_TOPIC, listening, self._hear, urgent=False)
        self.loop.add_chore(self._tend)
        try:
            self._run_loop()
        finally:
            for member in self.members:
                member.close()
        return self.ending[0] if self.ending else FAILED

    def _run_loop(self) -> None:
        """A plant or a controller may fail in the middle of a run, as the user's code can."""
        while True:
            try:
                return self.loop.run(self._may_leave)
            except InputError as error:
                self.end(FAILED, str(error))

    def end(self, phase: str, cause: str = "") -> None:
        """The first ending stands, except that a failure replaces a regular end."""
        if self.ending is None or (phase == FAILED and self.ending[0] != FAILED):
            self.ending, self._ended = (phase, cause), self._ended or time.monotonic()
            self.loop.cancel_timers()
            if phase == FAILED:
                self._lifeline.tell({"phase": FAILED, "cause": cause}, f"error: {cause}")

    def _hear(self, data: bytes, _: dict[str, Any]) -> None:
        try:
            report = decode_report(data, HostReport)
        except Rejected:
            return  # the coordinator counts these
        if report.token == self.description.token and not is_outdated(report, self._coordinator):
            self._coordinator, self._heard = report, time.monotonic()
            if report.run:
                self.run, self.clock.map = report.run, report.clock
            if report.phase in ENDED:
                self.end(DONE)
        if self.run and report.run == self.run:
            self.clocks[report.name] = report.clock

    def _tend(self) -> None:
        if self.ending is None and (cause := self._reason_to_give_up()):
            self.end(FAILED, cause)
        for member in self.members:
            member.tend()

    def _reason_to_give_up(self) -> str:
        now, settings = time.monotonic(), self.settings
        names = ", ".join(member.name for member in self.members) + settings.on_host
        if self._coordinator and not is_alive(self._coordinator.pid):
            return f"the process of the coordinator{settings.on_host} died"
        if now - self._heard > settings.silence_timeout + (not self.run) * settings.start_timeout:
            return f"the coordinator{settings.on_host} fell silent"
        if self._lifeline.signal_name or self._lifeline.orphaned:
            self._signalled = self._signalled or now
            if now - self._signalled > _WAIT_FOR_VERDICT:
                by = self._lifeline.signal_name or "the death of its supervisor"
                return f"{names} was stopped by {by}"
        return ""

    def _may_leave(self) -> bool:
        waited = time.monotonic() - self._ended
        if self.ending is None or waited < _SHORTEST_FAREWELL:
            return False
        return waited > _LONGEST_FAREWELL or all(member.has_finished() for member in self.members)


class Member:
    """One ROS node. It is ready once everything in `expected_*` has been matched."""

    def __init__(self, crew: Crew, name: str, parameters: Mapping[str, Any]) -> None:
        self.name = name
        self.crew = crew
        self.counts: Counter[str] = Counter()
        self.first_late_event = 0.0
        self.ignored: Counter[str] = Counter()
        description, settings = crew.description, crew.settings
        setup = description.setup
        common = {"experiment": setup.name, "host": settings.host, "period": float(setup.period)}
        common |= {"cycles": setup.cycles, "seed": str(setup.seed)}
        ros_name = running_nodes(description)[name]
        self.node = make_node(ros_name, settings.namespace, {**common, **parameters})
        # Each is an endpoint, and the nodes that must be at its other end.
        self.expected_readers: list[tuple[Any, tuple[str, ...]]] = []
        self.expected_writers: list[tuple[Any, tuple[str, ...]]] = []
        self._publisher = self.node.create_publisher(
            DiagnosticArray, NODES_TOPIC, qos(REPORT_DEPTH)
        )
        self._report = NodeReport(name, description.token, WAITING, os.getpid())
        self._reported = 0.0
        self._cpu_at_start = time.process_time()
        crew.loop.serve(self.node)
        crew.members.append(self)

    def tend(self) -> None:
        crew, now = self.crew, time.monotonic()
        if not crew.run:
            self._cpu_at_start = time.process_time()
        waiting_for = [] if crew.run or crew.ending else self._unmatched()
        phase, cause = crew.ending or (
            RUNNING if crew.run else WAITING if waiting_for else READY,
            "",
        )
        # The last words are repeated, since a lossy link may drop some.
        if phase != self._report.phase or crew.ending or now - self._reported > _REPORT_INTERVAL:
            self._reported = now
            self._report = replace(
                self._report,
                phase=phase,
                cause=cause,
                time=crew.clock.run_time() if crew.run else 0.0,
                waiting_for=waiting_for,
                ignored=dict(self.ignored),
                sent=self.counts["sent"],
                early=self.counts["early"],
                late_plant_events=self.counts["late_plant_events"],
                first_late_event=self.first_late_event,
                cpu_time=time.process_time() - self._cpu_at_start,
                cores=len(os.sched_getaffinity(0)),
            )
            message = report_message(self._report, crew.settings.host, crew.clock.local_ns())
            self._publisher.publish(message)

    def has_finished(self) -> bool:
        if self.crew.ending != (DONE, ""):
            return False
        return all(writer.wait_for_all_acked(Duration()) for writer, _ in self.expected_readers)

    def close(self) -> None:
        """Finish what must outlast the process."""

    def _unmatched(self) -> list[str]:
        counts = [(end.get_subscription_count(), nodes) for end, nodes in self.expected_readers]
        counts += [(end.get_publisher_count(), nodes) for end, nodes in self.expected_writers]
        lacking = (node for count, nodes in counts if count < len(nodes) for node in nodes)
        return list(dict.fromkeys(lacking))
