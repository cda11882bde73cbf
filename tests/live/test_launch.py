"""The launch files under the real `ros2 launch`, where that is installed."""

import importlib.util
import re
import shutil
import signal
import time
import urllib.request
from pathlib import Path

import pytest

from tests.live.running import ENVIRONMENT, write_experiment

pytestmark = [
    pytest.mark.live,
    pytest.mark.skipif(
        not (importlib.util.find_spec("ros2launch") and shutil.which("ros2")),
        reason="ros2 launch is not installed; it comes with a system ROS, not from PyPI",
    ),
]
OURS = Path(__file__).resolve().parents[2] / "launch"
LAUNCH = ("ros2", "launch", OURS / "platoon.launch.py")
LOOK = ("--no-daemon", "--spin-time", "3")


def test_it_runs_to_its_end_while_ros_tools_look_on(start, ncs):
    run = start("a bag", *LAUNCH, "out:=a bag", "duration:=12s", "compensator:=fsp")
    run.wait_for("Running 120 cycles")
    nodes = start("nodes", "ros2", "node", "list", *LOOK)
    echo = start("echo", "ros2", "topic", "echo", "--once", "/ncs/plant/state", *LOOK)
    parameters = start("parameters", "ros2", "param", "list", "/ncs/controller", *LOOK)

    assert "/ncs/sensor_spacing" in nodes.finish().log
    assert "- ncs/cycle" in echo.finish().log
    assert "computation_delay.max" in parameters.finish().log
    assert "ncs analyze 'a bag/bag'" in run.finish().log
    assert ncs("analyze", run.out / "bag", "--json").json["cycles"] == 120
    assert run.recording.setup.experiment["compensator"]["type"] == "fsp"


def test_a_vehicle_string(start, ncs):
    run = start("run", *LAUNCH, "out:=run", "experiment:=cacc", "duration:=2s").finish()

    result = ncs("analyze", run.out / "bag", "--json").json
    assert (result["cycles"], len(result["v2v"]["links"])) == (100, 4)


@pytest.mark.parametrize(
    ("victim", "status", "cause"),
    [("plant", 1, "the process of plant died"), ("launch", -9, "the supervisor")],
)
def test_a_death_ends_the_rest_and_is_named_in_the_bag(start, tmp_path, victim, status, cause):
    experiment = write_experiment(tmp_path, processes="shared")
    run = start("run", *LAUNCH, "out:=run", f"experiment:={experiment}")
    run.wait_for("Running")
    time.sleep(1.5)

    (run.process if victim == "launch" else run.node(victim)).kill()

    run.finish(status, within=5)
    assert cause in run.recording.notes[0]


def test_a_user_s_file_includes_a_watched_run_and_a_link(start):
    including = Path(__file__).with_name("including.launch.xml")
    run = start("run", "ros2", "launch", including, f"ours:={OURS}")
    run.wait_for("Running 100 cycles under /lab/ncs.")
    with urllib.request.urlopen(re.search(r"Watch it at (\S+)", run.log)[1]) as page:
        assert b"<html" in page.read()
    run.wait_for("Linking /lab/ncs/plant/state to /lab/far")
    model = "{type: uniform, max: 50ms}"
    change = start("change", "ros2", "param", "set", "/lab/wifi", "delay", f"'{model}'", *LOOK)
    assert "successful" in change.finish().log
    run.wait_for("Report: run/report.html")

    run.process.send_signal(signal.SIGINT)

    assert f"Set delay to {model}" in run.finish().log
    setup = run.recording.setup
    assert (setup.seed, setup.timing.stages["computation_delay"][0].high) == (7, 0.009)


@pytest.mark.parametrize(
    ("argument", "cause"),
    [
        ("duration:=20", "needs a unit"),
        ("seed:=x", "expected a whole number"),
        ("namespace:=my lab", "expected a ROS namespace"),
        ("analyze:=maybe", "expected true or false"),
        ("set:=period=50ms timng=1", "did you mean 'timing'"),
    ],
)
def test_a_mistake_is_named_and_nothing_starts(start, argument, cause):
    log = start("run", *LAUNCH, argument).finish(1).log
    assert cause in log
    assert "process started" not in log


def test_a_library_that_is_too_old_is_named(start, tmp_path):
    (tmp_path / "old" / "mcap-1.2.1.dist-info").mkdir(parents=True)
    (tmp_path / "old" / "mcap-1.2.1.dist-info" / "METADATA").write_text("Version: 1.2.1\n")
    (tmp_path / "old" / "ncs_testbed-1.dist-info").mkdir()
    needs = "Requires-Dist: mcap>=1.5\nRequires-Dist: absent\n"
    (tmp_path / "old" / "ncs_testbed-1.dist-info" / "METADATA").write_text(needs)
    path = f"{tmp_path / 'old'}:{ENVIRONMENT.get('PYTHONPATH', '')}"
    log = start("run", *LAUNCH, environment=ENVIRONMENT | {"PYTHONPATH": path}).finish(1).log
    assert "mcap is 1.2.1, but must be >=1.5; absent is not installed" in log
    assert "pip install" in log


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("", []),
        ("period=50 ms; a.b[0]=2,c=x", ["period=50 ms", "a.b[0]=2", "c=x"]),
        ("plant.A=[0 1; 9.81 0] loss=0,05", ["plant.A=[0 1; 9.81 0]", "loss=0,05"]),
        ("name='a b=c' x={y: p q=1} z=1", ["name='a b=c'", "x={y: p q=1}", "z=1"]),
    ],
)
def test_one_argument_holds_several_settings(text, settings):
    from ncs_testbed.cli.launch_run import split_settings

    assert split_settings(text) == settings
