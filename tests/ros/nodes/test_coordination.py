"""Hosts agreeing on a run, on a virtual clock."""

from dataclasses import replace

import pytest

from ncs_testbed.protocol.reports import DONE, FAILED, READY, REFUSED, RUNNING, WAITING, NodeReport
from ncs_testbed.ros.nodes.logic.coordination import Coordination
from ncs_testbed.ros.nodes.logic.roles import running_nodes
from ncs_testbed.ros.settings import HostSettings
from ncs_testbed.timing.clock_offset import OffsetEstimate
from tests.ros.virtual import described

HOSTS = "hosts={car: {nodes: [plant, sensors, actuators, recorder]}, edge: {nodes: [controller]}}"
SECOND = 10**9


class Host:
    def __init__(self, name, *settings, offset=0, controller=None):
        self.description = described(HOSTS, "duration=10 s", *settings)
        if controller:
            setup = replace(self.description.setup, controller=controller)
            self.description = replace(self.description, setup=setup)
        self.offset_ns = offset * SECOND
        self.dead, self.silent, self.unmatched = set(), set(), {}
        self.nodes = [
            n for n in running_nodes(self.description) if self.description.placement[n] == name
        ]
        settings = HostSettings(name, several_hosts=True, discovery="multicast", start_timeout=20)
        self.logic = Coordination(self.description, settings, self.offset_ns, self._is_alive)

    def _is_alive(self, pid):
        return self.nodes[pid] not in self.dead

    @property
    def report(self):
        return self.logic.report

    def tick(self, true_ns, others):
        now = true_ns + self.offset_ns
        for pid, node in enumerate(self.nodes):
            if node not in self.silent | self.dead:
                waiting = self.unmatched.get(node, [])
                report = NodeReport(
                    node, self.description.token, WAITING if waiting else READY, pid
                )
                self.logic.hear_node(replace(report, waiting_for=waiting), now)
        for other in others:
            self.logic.hear_host(other.report, now)
        synchronised = self.report.name == "edge" and (others or self.report.run)
        self.logic.update(
            now, OffsetEstimate(now, self.offset_ns, 0.0, 0.001) if synchronised else None
        )


class Lab:
    def __init__(self):
        self.now = 0

    def wait(self, seconds, *hosts, connected=True):
        for _ in range(round(seconds * 10)):
            self.now += SECOND // 10
            for host in hosts:
                host.tick(self.now, [other for other in hosts if other is not host and connected])


@pytest.fixture
def lab():
    return Lab()


@pytest.fixture
def running(lab):
    car, edge = Host("car"), Host("edge", offset=-12)
    lab.wait(2, car, edge)
    assert car.report.phase == edge.report.phase == RUNNING
    return car, edge


@pytest.mark.parametrize("first", [0, 1])
def test_hosts_start_together_in_any_order_and_end_together(lab, first):
    hosts = Host("car"), Host("edge", offset=-12)
    lab.wait(5, hosts[first])
    assert not hosts[first].report.run

    lab.wait(10, *hosts)
    car, edge = (host.report for host in hosts)
    assert (car.phase, edge.phase, edge.run) == (RUNNING, RUNNING, car.run)
    assert edge.zero_ns - car.zero_ns == -12 * SECOND

    lab.wait(3, *hosts)
    assert [(host.report.phase, host.report.cause) for host in hosts] == [(DONE, "")] * 2


def test_a_short_partition_is_survived_and_a_long_one_named(lab, running):
    lab.wait(2, *running, connected=False)
    lab.wait(0.5, *running)
    assert all(host.report.phase == RUNNING for host in running)

    lab.wait(5.2, *running, connected=False)
    assert "heard nothing from the host edge" in running[0].report.cause
    assert "heard nothing from the host car" in running[1].report.cause


def test_copies_of_an_old_report_do_not_hide_a_silence(lab, running):
    car, edge = running
    for _ in range(60):
        lab.wait(0.1, car)
        car.logic.hear_host(edge.report, lab.now)
    assert "heard nothing from the host edge" in car.report.cause


def test_a_partition_over_the_end_does_not_prolong_the_run(lab, running):
    lab.wait(8, *running)
    lab.wait(3, *running, connected=False)
    assert [host.report.phase for host in running] == [DONE, DONE]


@pytest.mark.parametrize(
    ("how", "seconds", "word"), [("dead", 0.2, "died"), ("silent", 5.3, "silent")]
)
def test_a_lost_node_is_named_on_every_host(lab, running, how, seconds, word):
    getattr(running[1], how).add("controller")
    lab.wait(seconds, *running)
    for host in running:
        assert host.report.phase == FAILED
        assert "controller on the host edge" in host.report.cause
        assert word in host.report.cause


def test_a_death_is_named_rather_than_the_signal_that_follows_it(running):
    running[0].dead.add("plant")
    running[0].logic.interrupt("stopped by SIGINT")
    assert running[0].report.cause == "the process of plant on the host car died"


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("seed=7", "seed is 1 on car and 7 on edge"),
        (
            "timing.sensing_jitter.max=40 ms",
            "sensing_jitter.max is 0.05 s on car and 0.04 s on edge",
        ),
    ],
)
def test_different_experiments_are_refused_by_key(lab, setting, named):
    hosts = Host("car"), Host("edge", setting)
    lab.wait(1, *hosts)
    for host in hosts:
        assert (host.report.phase, host.report.run) == (REFUSED, "")
        assert named in host.report.cause


def test_a_trace_may_lie_in_another_folder_but_not_differ(lab, tmp_path):
    def host(name, folder, last):
        trace = tmp_path / folder / "delays.csv"
        trace.parent.mkdir()
        trace.write_text(f"delay\n10\n20\n{last}\n")
        stage = f"{{type: trace, file: {trace}, column: delay, unit: ms}}"
        return Host(name, f"timing.sensing_message_delay={stage}")

    same, other = (
        (host("car", "a", 30), host("edge", "b", 30)),
        (host("car", "c", 30), host("edge", "d", 31)),
    )
    lab.wait(1, *same)
    lab.wait(1, *other)
    assert same[0].report.phase == RUNNING
    assert "a trace file" in other[0].report.cause


def test_a_controller_designed_on_other_timing_is_refused(lab):
    slower = described("timing.computation_delay=60 ms").setup.controller
    hosts = Host("car"), Host("edge", controller=slower)
    lab.wait(1, *hosts)
    assert hosts[0].report.phase == REFUSED
    assert "same --timing-from" in hosts[0].report.cause


def test_different_releases_are_refused(lab):
    car, edge = Host("car"), Host("edge")
    edge.logic.report = replace(edge.report, version="9.9")
    lab.wait(1, car, edge)
    assert car.report.phase == edge.report.phase == REFUSED
    assert "9.9 on edge" in car.report.cause


def test_two_machines_with_one_name_are_refused(lab):
    hosts = Host("car"), Host("car")
    lab.wait(1, *hosts)
    assert hosts[0].report.cause == "two machines were started as the host car"


def test_a_newcomer_neither_joins_nor_disturbs_a_run(lab, running):
    newcomer = Host("edge", "seed=7")
    lab.wait(2, *running, newcomer)
    newcomer.logic.interrupt("stopped")
    lab.wait(1, *running, newcomer)
    assert [host.report.phase for host in running] == [RUNNING, RUNNING]
    assert running[0].report.ignored["hosts stale"] > 0
    assert not newcomer.report.run


def test_a_timeout_names_the_missing_host_and_likely_causes(lab):
    car = Host("car")
    lab.wait(21, car)
    assert "heard nothing from edge (controller)" in car.report.cause
    assert "multicast" in car.report.cause


def test_a_timeout_names_a_missing_node(lab):
    car, edge = Host("car"), Host("edge")
    car.silent.add("sensor_spacing")
    lab.wait(21, car, edge)
    assert "nothing was heard from sensor_spacing on the host car" in edge.report.cause


def test_a_timeout_names_a_missing_outside_node(lab):
    car, edge = (Host(name, "external=[controller]") for name in ("car", "edge"))
    car.unmatched["actuator_leader"] = ["controller"]
    lab.wait(21, car, edge)
    assert "controller, listed under external, did not appear" in car.report.cause
