"""How a host agrees with the others on the start and the end of a run, and on what went wrong."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from ncs_testbed import __version__
from ncs_testbed.experiment.system import System
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.layout import HOSTS_TOPIC, NODES_TOPIC
from ncs_testbed.protocol.reports import (
    DONE,
    ENDED,
    FAILED,
    READY,
    REFUSED,
    RUNNING,
    WAITING,
    HostReport,
    NodeReport,
    is_outdated,
)
from ncs_testbed.ros.nodes.logic.fingerprint import differences, digest, fingerprint
from ncs_testbed.ros.nodes.logic.plant import STATE_LAG
from ncs_testbed.ros.nodes.logic.roles import running_nodes
from ncs_testbed.ros.nodes.logic.start_timeout import explain_timeout
from ncs_testbed.ros.settings import HostSettings
from ncs_testbed.timing.clock_offset import ClockMap, OffsetEstimate

# From the decision to start until cycle 0, and after the last actuation that can be expected.
_MARGIN_ALONE, _MARGIN_TOGETHER = 0.25, 1.0


class Coordination:
    """One host's view of the run. `report` is what it tells the others; times are local, in ns.

    The reference host sets the start once all are ready. After that each host ends by its own
    clock, so a broken link cannot prolong the run.
    """

    def __init__(
        self,
        description: RunDescription,
        settings: HostSettings,
        now_ns: int,
        is_alive: Callable[[int], bool],
    ) -> None:
        self._description = description
        self._settings = settings
        self._began_ns = now_ns
        self._is_alive = is_alive
        self._keys = fingerprint(description.setup)
        self._is_reference = settings.host == description.reference_host
        self._local_nodes = [
            node
            for node in running_nodes(description)
            if description.placement[node] == settings.host
        ]
        self._peers = [host for host in description.hosts if host != settings.host]
        self._margin = _MARGIN_TOGETHER if self._peers else _MARGIN_ALONE
        self._end_time = _last_event(description.setup) + self._margin
        self._nodes: dict[str, NodeReport] = {}
        self._hosts: dict[str, HostReport] = {}
        self._heard_ns: dict[tuple[str, str], int] = {}
        self._reference_zero_ns: int | None = None
        self.ignored: Counter[str] = Counter()
        self.report = HostReport(
            settings.host,
            description.token,
            WAITING,
            version=__version__,
            digest=digest(self._keys),
        )

    @property
    def ended(self) -> bool:
        return self.report.phase in ENDED

    @property
    def others_have_ended(self) -> bool:
        return all(report.phase in ENDED for report in self._hosts.values())

    def hear_node(self, report: NodeReport, now_ns: int) -> None:
        if report.name in self._local_nodes and report.token == self.report.token:
            if is_outdated(report, self._nodes.get(report.name)):
                return
            self._nodes[report.name] = report
            self._heard_ns["node", report.name] = now_ns
        elif (
            report.token not in self.report.members
            or report.name not in self._description.placement
        ):
            self.ignored[f"{NODES_TOPIC} stale"] += bool(self.report.run)
            return
        if report.cause:
            self._end(FAILED if report.phase == FAILED else DONE, report.cause)

    def hear_host(self, report: HostReport, now_ns: int) -> None:
        mine = self.report
        if report.token == mine.token:
            return
        # Once a run has begun its members are fixed, and a newcomer cannot disturb it.
        if (mine.run and report.token not in mine.members) or (
            report.run and mine.token not in report.members
        ):
            self.ignored[f"{HOSTS_TOPIC} stale"] += bool(mine.run)
            return
        if is_outdated(report, self._hosts.get(report.name)):
            return
        self._hosts[report.name] = report
        self._heard_ns["host", report.name] = now_ns
        if report.cause:
            self._end(report.phase if report.phase in ENDED else FAILED, report.cause)
        elif not mine.run:
            self._check_agreement(report)
            if report.run and report.name == self._description.reference_host:
                self._reference_zero_ns = report.zero_ns

    def interrupt(self, cause: str) -> None:
        """A node's death is the likelier root cause, since a launcher then stops the rest."""
        self._check_deaths()
        self._end(FAILED, cause)

    def update(self, now_ns: int, estimate: OffsetEstimate | None) -> None:
        """`estimate` compares this host's clock with the reference; None while it is not known."""
        self._check_deaths()
        if not self.ended and not self.report.run:
            self._try_to_start(now_ns, estimate)
        if self.report.run:
            self._follow_clock(now_ns, estimate)
            self._check_silence(now_ns)
            if self.report.time > self._end_time:
                self._end(DONE, "")
        self.report = replace(self.report, ignored=dict(+self.ignored))

    def _try_to_start(self, now_ns: int, estimate: OffsetEstimate | None) -> None:
        waiting = [node for node in self._local_nodes if not _is_ready(self._nodes.get(node))]
        if not self._is_reference and estimate is None:
            waiting.append(f"the clock of {self._description.reference_host}")
        phase = WAITING if waiting else READY
        waiting += [f"host {host}" for host in self._peers if not self._agrees(host, now_ns)]
        self.report = replace(self.report, phase=phase, waiting_for=waiting)
        if self._is_reference and not waiting:
            self._reference_zero_ns = now_ns + round(self._margin * 1e9)
            tokens = [self.report.token, *(self._hosts[host].token for host in self._peers)]
            self._start(self.report.token, tokens)
        elif self._reference_zero_ns is not None and estimate is not None:
            reference = self._hosts[self._description.reference_host]
            self._start(reference.run, reference.members)
        elif now_ns - self._began_ns > self._settings.start_timeout * 1e9:
            unheard = [node for node in self._local_nodes if node not in self._nodes]
            cause = explain_timeout(
                self._description, self._settings, self.report, unheard, self._nodes, self._hosts
            )
            self._end(FAILED, cause)

    def _agrees(self, host: str, now_ns: int) -> bool:
        report = self._hosts.get(host)
        if report is None or now_ns - self._heard_ns["host", host] > 1e9:
            return False
        return _is_ready(report) and report.digest == self.report.digest

    def _start(self, run: str, members: list[str]) -> None:
        self.report = replace(
            self.report, phase=RUNNING, run=run, members=members, waiting_for=[], keys={}
        )

    def _follow_clock(self, now_ns: int, estimate: OffsetEstimate | None) -> None:
        assert self._reference_zero_ns is not None
        if estimate is None:
            clock, offset, error = ClockMap(self._reference_zero_ns), 0.0, 0.0
        else:
            clock = estimate.clock_map(self._reference_zero_ns)
            offset, error = estimate.offset_ns / 1e9, estimate.error_bound
        self.report = replace(
            self.report,
            time=clock.run_time(now_ns),
            zero_ns=clock.zero_ns,
            clock_offset=offset,
            clock_drift=clock.drift,
            clock_error=error,
        )

    def _check_agreement(self, other: HostReport) -> None:
        mine = self.report
        if other.name == mine.name:
            self._end(REFUSED, f"two machines were started as the host {mine.name}")
        elif other.version != mine.version:
            versions = differences({each.name: {"version": each.version} for each in (mine, other)})
            self._end(REFUSED, f"the hosts run different releases of ncs_testbed: {versions}")
        elif other.digest != mine.digest:
            self.report = replace(mine, keys=self._keys)
            if other.keys:
                found = differences({mine.name: self._keys, other.name: other.keys})
                self._end(REFUSED, f"the hosts run different experiments: {found}")

    def _check_deaths(self) -> None:
        dead = [
            node
            for node, report in self._nodes.items()
            if report.phase not in ENDED and not self._is_alive(report.pid)
        ]
        if dead:
            self._end(FAILED, f"the process of {', '.join(dead)}{self._settings.on_host} died")

    def _check_silence(self, now_ns: int) -> None:
        limit = self._settings.silence_timeout
        silent = {key for key, heard in self._heard_ns.items() if now_ns - heard > limit * 1e9}
        for node in self._local_nodes:
            if ("node", node) in silent:
                self._end(FAILED, f"{node}{self._settings.on_host} was silent for {limit:g} s")
        for host in self._peers:
            if ("host", host) in silent and self._hosts[host].phase not in ENDED:
                self._end(
                    FAILED,
                    f"{self.report.name} heard nothing from the host {host} for {limit:g} s: "
                    "it is down, or the link was broken for longer than silence_timeout",
                )

    def _end(self, phase: str, cause: str) -> None:
        if not self.ended:
            self.report = replace(self.report, phase=phase, cause=cause, keys={})


def _last_event(setup: System) -> float:
    tail = max(setup.latest_event, setup.period + STATE_LAG)
    return (setup.cycles - 1) * setup.period + tail


def _is_ready(report: NodeReport | HostReport | None) -> bool:
    return report is not None and report.phase == READY
