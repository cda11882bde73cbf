import importlib.util
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.experiment.node_names import ros_tokens
from ncs_testbed.ros.deployment.discovery import discovery_environment, discovery_warnings
from ncs_testbed.ros.deployment.memory_file import memory_file
from ncs_testbed.ros.deployment.plan import make_plan

needs_ros = pytest.mark.skipif(
    not importlib.util.find_spec("rclpy"), reason="ROS 2 is not installed"
)
HOSTS = "hosts={car: {nodes: [plant, sensors, actuators, recorder]}, edge: {nodes: [controller]}}"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """Make plans without starting them."""
    monkeypatch.setenv("ROS_DOMAIN_ID", "101")
    with ExitStack() as cleanup:

        def plan(*settings, host=None):
            made = make_plan(build_setup(load_experiment(None, settings)), host, lambda: tmp_path)
            cleanup.enter_context(made.resources)
            return made

        yield plan


def names(plan):
    return [process.name for process in plan.processes]


@needs_ros
def test_each_node_has_its_own_process_until_there_are_many(plan):
    assert len(plan().processes) == 9
    shared = ["coordinator", "plant", "sensors", "controller", "actuators", "recorder"]
    assert names(plan("processes=shared")) == shared
    large = ("plant.vehicles=8", "scenario={}", "compensator={type: none}")
    assert names(plan(*large)) == shared
    assert len(plan(*large, "processes=separate").processes) > 12


@needs_ros
def test_a_host_gets_its_share_and_only_the_recorder_a_bag(plan, tmp_path):
    car, edge = plan(HOSTS, host="car"), plan(HOSTS, host="edge")
    assert (names(edge), edge.bag) == (["coordinator", "controller"], None)
    assert "controller" not in names(car)
    assert car.bag == tmp_path / "bag"
    with pytest.raises(InputError, match="another run on this machine uses /ncs"):
        plan(HOSTS, host="edge")


@needs_ros
def test_nodes_that_are_left_out_keep_only_their_end_of_a_link(plan):
    made = plan("external=[plant, sensors, actuator_leader, recorder]")
    assert names(made) == ["coordinator", "controller", "actuator_follower", "actuator_leader"]
    assert made.bag is None


@needs_ros
def test_runs_on_one_machine_take_the_first_free_namespace(plan):
    first, second = plan(), plan()
    assert (first.settings.namespace, second.settings.namespace) == ("/ncs", "/ncs_2")
    with pytest.raises(InputError, match=r"network\.namespace"):
        plan(HOSTS, host="car")
    first.resources.close()
    assert plan().settings.namespace == "/ncs"


@needs_ros
def test_a_recording_is_never_overwritten(ncs, tmp_path):
    (tmp_path / "bag").mkdir()
    outcome = ncs("run", "--out", tmp_path)
    assert outcome.status == 2
    assert "never overwritten" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", HOSTS], "--host car"),
        (["--set", HOSTS, "--host", "egde"], "did you mean 'edge'"),
        (["--host", "car"], "no 'hosts' key"),
        (["--set", "hosts={a: {nodes: [plant]}}"], "no host has sensor_spacing"),
        (["--set", HOSTS, "--set", "hosts.edge.nodes=[plant]"], "plant is already on the host"),
        (["--set", "external=[controler]"], "did you mean 'controller'"),
        (["--set", HOSTS, "--set", "hosts.car.address=10.0.0"], "hosts.car.address"),
        (["--set", HOSTS, "--set", "network.discovery=addresses"], "hosts.car.address"),
        (["--set", "network.discovery=server"], "network.server"),
        (["--set", "network.namespace=my lab"], "network.namespace"),
        (["--set", "network.qos.sensing.reliability=sure"], "network.qos.sensing.reliability"),
        (["--set", "period=0.5 ms", "--set", "timing={}"], "too short for a live run"),
        (["--set", "start_timeout=30"], "needs a unit"),
    ],
)
def test_a_mistake_is_named_before_any_process_starts(
    ncs, monkeypatch, tmp_path, arguments, message
):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    outcome = ncs("run", *arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_without_ros_run_says_how_to_get_it(ncs, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    outcome = ncs("run")
    assert outcome.status == 1
    assert "[ros]" in outcome.err or "need Linux" in outcome.err


def test_by_default_traffic_stays_on_this_host_whatever_the_shell_says(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "127.0.0.2")
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "127.0.0.2:11811")
    environment = discovery_environment(DeploymentKeys())
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST" or is_bound(environment)
    assert not {"ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"} & environment.keys()


def is_bound(environment):
    return any(value.endswith("_loopback.xml") for value in environment.values())


def hosts_at(*addresses):
    nodes = (["plant", "sensors", "actuators", "recorder"], ["controller"])
    pairs = zip("ab", nodes, addresses, strict=True)
    return {"hosts": {host: {"nodes": own, "address": at} for host, own, at in pairs}}


@needs_ros
@pytest.mark.parametrize(
    ("keys", "bound"),
    [
        ({}, True),
        (hosts_at("127.0.0.1", "localhost"), True),
        (hosts_at("10.77.0.1", "10.77.0.2"), False),
        ({"network": {"discovery": "multicast"}}, False),
    ],
)
def test_a_run_is_bound_to_loopback_unless_it_reaches_out(monkeypatch, keys, bound):
    monkeypatch.setenv("FASTDDS_DEFAULT_PROFILES_FILE", "mine.xml")
    keys = DeploymentKeys.model_validate(keys)
    environment = discovery_environment(keys)
    assert is_bound(environment) == bound
    assert ("mine.xml" in environment.values()) != bound
    assert any("is not used" in warning for warning in discovery_warnings(keys)) == bound


def test_another_middleware_is_kept_to_localhost_with_a_warning(monkeypatch):
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_cyclonedds_cpp")
    assert discovery_environment(DeploymentKeys())["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert "every network interface" in discovery_warnings(DeploymentKeys())[0]


def test_any_text_gives_a_distinct_ros_name():
    tokens = ros_tokens("sensor", ["Höhe 1", "Hohe-1", "速度", "_x__y_"])
    assert tokens == ("sensor_Hohe_1", "sensor_Hohe_1_2", "sensor_3", "sensor_x_y")


@needs_ros
def test_nodes_import_nothing_heavy():
    modules = ", ".join(
        f"ncs_testbed.ros.{name}"
        for name in ("deployment.process", "nodes.coordinator", "nodes.recorder")
    )
    code = f"import sys, {modules}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pydantic", "scipy", "matplotlib", "typer", "rosbags"} & set(loaded.stdout.split())


def test_a_python_without_memfd_create_still_briefs_its_nodes(monkeypatch):
    monkeypatch.delattr(os, "memfd_create", raising=False)
    with memory_file() as file:
        file.write(b"briefing")
        file.flush()
        assert Path(f"/proc/{os.getpid()}/fd/{file.fileno()}").read_bytes() == b"briefing"
