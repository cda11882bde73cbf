"""What the doctor says about given measurements."""

import pytest

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.ros.deployment.plan import deployment_keys, describe
from ncs_testbed.ros.doctor import machine, software
from ncs_testbed.ros.doctor.peers import judge_loopback, judge_peers
from ncs_testbed.ros.doctor.survey import Card, ProbeResult, Sighting

HOSTS = "hosts={car: {nodes: [plant, sensors, actuators, recorder]}, edge: {nodes: [controller]}}"
CAR = Card(host="car", token="1", version="1.0", keys={"seed": "1"})
EDGE = CAR.model_copy(update={"host": "edge"})
HEALTHY = {"card": EDGE, "sent": 100, "round_trips": [0.002] * 100}


def outcome_of(**changes):
    sighting = Sighting(**{**HEALTHY, "offset": 0.0, "error_bound": 0.001, **changes})
    return ProbeResult(middleware="rmw", namesake=False, peers={"edge": sighting})


def complaints(*settings, **changes):
    setup = build_setup(load_experiment(None, [HOSTS, "compensator.type=none", *settings]))
    keys = deployment_keys(setup)
    findings = judge_peers(outcome_of(**changes), CAR, describe(setup, keys), keys)
    return [f"{f.status} {f.check}: {f.found} {f.advice}" for f in findings if f.status != "ok"]


@pytest.mark.parametrize(
    ("changes", "opening", "words"),
    [
        ({"round_trips": [0.002] * 90}, "warning network", "10 of 100 lost"),
        ({"round_trips": [0.07] * 100}, "warning network", "timing.sensing_message_delay"),
        ({"offset": -12.0}, "warning clock", "12,000.0 ms behind"),
        ({"round_trips": [], "card": None}, "problem network", "give every host an `address`"),
        ({"round_trips": []}, "problem network", "in both directions"),
        ({"card": EDGE.model_copy(update={"version": "2.0"})}, "problem experiment", "2.0 there"),
        (
            {"card": EDGE.model_copy(update={"keys": {"seed": "2"}})},
            "problem experiment",
            "seed is 1 on car and 2 on edge",
        ),
    ],
)
def test_each_fault_of_a_peer_gives_one_finding(changes, opening, words):
    (complaint,) = complaints(**changes)
    assert complaint.startswith(opening)
    assert words in complaint


def test_what_does_no_harm_is_not_held_against_a_peer():
    assert complaints() == []
    assert complaints("network.delay_mode=added", round_trips=[0.07] * 100) == []
    assert complaints(offset=0.03, error_bound=0.04) == []


def test_a_plant_apart_from_its_sensors_is_pointed_out():
    moved = (
        "hosts.car.nodes=[plant, actuators, recorder]",
        "hosts.edge.nodes=[controller, sensors]",
    )
    (complaint,) = complaints(*moved)
    assert "put these nodes on one host" in complaint


def test_loopback_and_timers_are_judged_against_the_period():
    assert judge_loopback(outcome_of(), 0.1).status == "ok"
    assert judge_loopback(outcome_of(), 0.001).status == "warning"
    assert judge_loopback(outcome_of(round_trips=[]), 0.1).status == "problem"
    lateness = [1e-4] * 95 + [3e-3] * 5
    assert machine.judge_timers(lateness, 0.1).status == "ok"
    assert machine.judge_timers(lateness, 0.01).status == "warning"


def test_room_is_judged_against_what_the_run_needs(tmp_path):
    assert machine.free_bytes(tmp_path / "absent") is None
    statuses = [machine.judge_disk(free, 100).status for free in (None, 99, 150, 200)]
    assert statuses == ["problem", "problem", "warning", "ok"]
    assert machine.judge_disk(0, 0).status == "ok"
    assert machine.judge_shared_memory(64 * 2**20, 8).status == "ok"
    assert "--shm-size" in machine.judge_shared_memory(2**20, 8).advice


def test_libraries_that_are_absent_old_or_broken_are_named(tmp_path, monkeypatch):
    (tmp_path / "broken.py").write_text("raise ValueError('numpy.dtype size changed')")
    (tmp_path / "broken-1.dist-info").mkdir()
    (tmp_path / "broken-1.dist-info" / "METADATA").write_text("Name: broken\nVersion: 1\n")
    monkeypatch.syspath_prepend(tmp_path)
    needed = ["numpy>=999", "absent", "broken", "rich", 'optional; extra == "ros"']
    finding = software.check_libraries(needed)
    assert finding.status == "problem"
    assert "must be >=999; absent is not installed; broken 1 cannot be imported" in finding.found
    assert finding.advice.endswith("--upgrade 'numpy>=999' absent broken")


def test_the_wheels_and_a_sourced_ros_do_not_mix(tmp_path):
    (tmp_path / "ros" / "lib").mkdir(parents=True)
    (tmp_path / "ros" / "lib" / "librcl.so").touch()
    assert software.sourced_ros({"AMENT_PREFIX_PATH": str(tmp_path)}) is None
    sourced = software.sourced_ros({"AMENT_PREFIX_PATH": f"{tmp_path}:{tmp_path / 'ros'}"})
    assert sourced == str(tmp_path / "ros")
    assert software.judge_ros("9.1.2", True, sourced).status == "problem"
    assert software.judge_ros("9.1.2", True, None).status == "ok"
    assert software.judge_ros("7.1.6", False, sourced).status == "ok"
    assert "Jazzy or later" in software.judge_ros("3.3.16", False, sourced).advice


def test_an_unknown_host_is_refused_before_any_check(ncs):
    outcome = ncs("doctor", "--set", HOSTS, "--host", "egde")
    assert (outcome.status, outcome.out) == (2, "")
    assert "did you mean 'edge'" in outcome.err


def test_a_system_s_python_gets_its_libraries_beside_it(monkeypatch):
    monkeypatch.setattr(software.sys, "base_prefix", software.sys.prefix)
    monkeypatch.setattr(software.importlib.metadata, "requires", lambda _: ["absent>=2", "rich"])
    with pytest.raises(software.RunError, match="absent is not installed") as error:
        software.require_libraries()
    assert "--system-site-packages" in str(error.value)
    assert "pip install 'absent>=2' && export PYTHONPATH=" in str(error.value)
