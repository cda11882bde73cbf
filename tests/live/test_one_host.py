"""`ncs run` on real processes and real DDS. How punctual they are is the benchmark's business."""

import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.native.messages import gather
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.timing.whole_runs import draw_stages
from tests.live.running import PEER, needs_punctuality, write_experiment
from tests.ros.virtual import described

pytestmark = pytest.mark.live

# Time for the plant to hear of an actuation, even when the machine stalls.
PATIENT = ("--set", "timing.sensing_delay=80 ms", "--set", "plant_guard=70 ms")


def check_replay(recording):
    """Replay is exact until the machine stalls for so long that the plant answers too soon."""
    both = recording.signals, replay(recording.setup, recording.events)
    assert replay_error(*(signals.first(recording.exact_cycles) for signals in both)) < 1e-6


@needs_punctuality
def test_the_platoon_runs_and_is_found_stable(ncs_run):
    run = ncs_run().finish()

    result, recording = run.json, run.recording
    assert (result["cycles"], result["ignored"], result["notes"]) == (200, {}, [])
    assert result["complete_cycles"] >= 198
    assert result["stability"]["verdict"] == "stable"
    assert result["stability"]["rho_iid"] == pytest.approx(0.82, abs=0.02)
    assert (run.out / "report.html").is_file()
    check_replay(recording)
    drawn = draw_stages(recording.setup.timing, 200, recording.setup.seed)
    for stage, delays in recording.events.delays().items():
        np.testing.assert_array_equal(recording.drawn[stage], drawn[stage])
        assert np.nanmin(delays - drawn[stage]) > -1e-9, f"{stage} was cut short"
        if stage != "sensing_offset":
            assert np.nanstd(delays - drawn[stage]) > 0, f"{stage} holds planned times"


def test_two_runs_at_once_do_not_hear_each_other(ncs_run, tmp_path):
    """One has loss, bursts, noise and limits; the other, names that ROS cannot use as they are."""
    markov = {"type": "markov", "values": ["5 ms", "180 ms"], "transitions": [[0.7, 0.3]] * 2}
    timing = {"sensing_message_loss": 0.2, "actuation_message_delay": markov}
    timing["actuation_message_loss"] = {
        "type": "gilbert_elliott",
        "good_to_bad": 0.1,
        "bad_to_good": 0.5,
    }
    plant = {"type": "platoon", "input_limits": {"min": -2, "max": 2}}
    noise = {"process": 0.01, "measurement": 0.01}
    rough = write_experiment(tmp_path, "rough", timing=timing, plant=plant, noise=noise)
    plant = {
        "type": "state_space",
        "A": [[0, 1], [0, -1]],
        "B": [[0], [1]],
        "initial_state": [1, 0],
    }
    plant |= {"states": ["Höhe 1", "速度"], "inputs": ["Schub [N]"]}
    named = write_experiment(
        tmp_path, "zwei Tanks é", plant=plant, controller={"type": "lqr"}, scenario={}
    )
    options = ("--duration", "5 s", "--set", "processes=shared", *PATIENT)

    runs = [ncs_run(path, *options, name=f"{path.stem} out") for path in (rough, named)]

    recordings = [run.finish().recording for run in runs]
    assert sorted("under /ncs_2 " in run.log for run in runs) == [False, True]
    for recording in recordings:
        assert (recording.events.cycles, recording.ignored) == (50, {})
        check_replay(recording)
    drawn = draw_stages(recordings[0].setup.timing, 50, recordings[0].setup.seed)
    for stage, lost in recordings[0].events.losses().items():
        assert lost.any()
        np.testing.assert_array_equal(lost, drawn[stage] > 0)
    assert runs[0].json["counts"]["discarded_commands"] > 0
    assert recordings[1].sensor_names == ("Höhe 1", "速度")


@needs_punctuality
def test_eight_vehicles_share_processes_and_complete_their_cycles(ncs_run):
    run = ncs_run("eight_vehicles", "--duration", "10 s")
    run.wait_for("Starting 6 processes")
    run.wait_for("Analysing")
    recording = run.recording
    assert recording.events.complete.mean() >= 0.99
    check_replay(recording)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_signal_ends_every_process_and_leaves_a_closed_bag(ncs_run, stop):
    run = ncs_run("--set", "processes=shared")
    run.wait_for("Running")
    time.sleep(1)

    # A terminal sends Ctrl-C to the whole group.
    (os.killpg if stop == signal.SIGINT else os.kill)(run.process.pid, stop)

    assert f"error: the run was stopped by {stop.name}" in run.finish(1, within=5).log
    assert (run.out / "bag" / "metadata.yaml").is_file()
    assert run.recording.events.cycles >= 5
    assert stop.name in run.recording.notes[0]


def test_ctrl_c_while_the_nodes_start_leaves_nothing_behind(ncs_run):
    run = ncs_run()
    run.wait_for("Starting")
    time.sleep(0.5)
    os.killpg(run.process.pid, signal.SIGINT)
    assert "stopped by SIGINT" in run.finish(1, within=5).log
    assert not (run.out / "bag").exists()


def test_a_recorder_that_stalls_at_the_start_misses_nothing(ncs_run):
    run = ncs_run("--duration", "2 s", "--set", "processes=shared")
    run.wait_for("Starting")
    time.sleep(0.7)
    recorder = run.node("recorder")
    while "Running" not in run.log and run.survivors:
        recorder.suspend()
        time.sleep(0.6)
        recorder.resume()
        time.sleep(0.1)
    assert (run.finish().json["cycles"], run.json["notes"]) == (20, [])


def test_a_node_that_hangs_is_named_and_killed(ncs_run):
    run = ncs_run("--set", "processes=shared", "--set", "silence_timeout=2 s")
    run.wait_for("Running")
    run.node("controller").suspend()
    assert "controller was silent for 2 s" in run.finish(1, within=10).log


def test_a_process_that_hangs_while_ros_stops_ends_by_itself(start):
    script = """
import ctypes, types
from ncs_testbed.ros.event_loop import destroy_nodes, ros_context
with ros_context():
    destroy_nodes([types.SimpleNamespace(destroy_node=ctypes.PyDLL(None).pause)])
"""
    start("stuck", sys.executable, "-c", script).finish(-signal.SIGALRM)


def test_bad_messages_on_every_topic_are_counted_and_ignored(ncs_run, start):
    topics = described().layout.topics
    disturber = Path(__file__).with_name("disturber.py")
    outsider = start("disturber", sys.executable, disturber, *(topic.name for topic in topics))
    run = ncs_run("--duration", "6 s", "--set", "processes=shared", *PATIENT).finish()

    assert run.json["ignored"] == outsider.finish().json
    assert np.isfinite(run.recording.events.actuate).all()
    check_replay(run.recording)
    nodes = gather(open_bag(run.out / "bag")).nodes
    for topic in topics:
        for node in topic.receivers:
            assert nodes[node].ignored[f"{topic.name} malformed"] == 2
            assert nodes[node].ignored[f"{topic.name} duplicate"] == 1


def test_outside_hardware_takes_the_place_of_plant_sensors_and_actuators(ncs_run, start):
    start("rig", sys.executable, Path(__file__).with_name("rig.py"))
    run = ncs_run("--duration", "3 s", "--set", "external=[plant, sensors, actuators]").finish()

    result, recording = run.json, run.recording
    assert np.isfinite(recording.events.actuate).all()
    assert result["cycles"] == 30
    assert (result["late_plant_events"], result["cost_ratio"]) == (None, None)
    for stage in ("sensing_message_delay", "actuation_message_delay"):
        assert np.min(recording.events.delays()[stage] - recording.drawn[stage]) >= 0
    assert "Outside nodes took the place of plant" in result["notes"][0]


def test_a_fast_loop_is_recorded_whole_and_its_topics_stay_open(ncs_run, start, integrator):
    """The recorder gets batches here, and an arrival is published only if someone listens."""
    listener = start("listener", *PEER, "/idle", "/ncs/controller/arrival/sensor_x1")
    listener.wait_for("ready")
    run = ncs_run(integrator, "--set", "period=5 ms", "--set", "timing={}", "--duration", "90 s")
    run.wait_for("Running")
    listener.wait_for("heard")
    time.sleep(2)
    run.process.terminate()
    run.finish(1)

    bag = open_bag(run.out / "bag")
    messages = gather(bag)
    assert "/ncs/_journal" not in bag.topics
    assert run.recording.events.cycles >= 200
    recorded = sum(len(column.cycles) for column in messages.columns.values())
    assert recorded == sum(node.sent for node in messages.nodes.values()) > 1000
    assert all(node.cpu_time > 0 for node in messages.nodes.values())
    check_replay(run.recording)
