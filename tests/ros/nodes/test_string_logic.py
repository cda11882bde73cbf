"""A string's nodes on a virtual clock, through a real bag and its analysis."""

import numpy as np
import pytest

from ncs_testbed.studies.string import analyze_string
from tests.ros.virtual import HOP, VirtualRun, described
from tests.strings import CACC

SHORT = ("period=50ms", "duration=6s", "plant.vehicles=3")


def virtual(*settings, name="cacc_scattered_loss", **keys):
    return VirtualRun(described(*SHORT, *settings, experiment=CACC / f"{name}.yaml"), **keys)


@pytest.mark.parametrize(
    "settings",
    [
        ["controller.type=acc", "plant.speed=3", "scenario.leader={type: braking}"],
        [
            "compensator.type=timestamp",
            "controller.fallback_after=250ms",
            "v2v={period: 130 ms, delay: {type: uniform, max: 400 ms}, loss: 0.3}",
            "plant.engine_lag=[0.1s, 0.3s, 0.1s]",
            "plant.dead_time=[0, 0.123s, 0.05s]",
            "plant.input_limits.max=0.5",
        ],
    ],
)
def test_the_simulator_replays_the_nodes(settings, tmp_path):
    analysis = analyze_string(virtual(*settings).play().recording(tmp_path))
    assert analysis.replay_error < 1e-9
    assert analysis.live.disturbed
    assert ("Negative speed" in " ".join(analysis.notes)) == ("controller.type=acc" in settings)


def test_the_bag_gives_each_links_delay_and_loss(tmp_path):
    def latency(topic, number):
        return None if topic.name == "vehicle_2/beacon" and number % 3 else HOP

    run = virtual("v2v.delay=[30ms, 120ms]", name="cacc", latency=latency).play()
    data = analyze_string(run.recording(tmp_path)).as_data()
    first, second = data["v2v"]["links"]
    assert (first["loss"], second["loss"]) == (0, pytest.approx(2 / 3))
    assert [link["delay"]["mean"] for link in (first, second)] == pytest.approx([0.03, 0.12], 1e-4)
    gaps = [follower["min_time_gap"] for follower in data["string"]["followers"]]
    assert gaps[0] < 0.7 < gaps[1]
    assert (data["cycles"], data["string"]["verdict"]) == (120, "unstable")
    assert data["replay_error"] < 1e-9
    # A state and three commands a cycle; and 60 beacons a link, with those that arrived.
    assert sum(world.counts["sent"] for world in run.worlds.values()) == 121 + 360 + 120 + 80


def test_a_run_that_met_no_burst_is_not_called_stable(tmp_path):
    bursts = "v2v.loss={type: gilbert_elliott, good_to_bad: 0.002, bad_to_good: 0.01}"
    recording = virtual(bursts, "plant.vehicles=2", "seed=4").play().recording(tmp_path)
    assert not recording.lost.any()
    result = analyze_string(recording).study.string
    assert (result.verdict, "as configured" in result.explanation) == ("inconclusive", True)


def test_a_recording_that_is_cut_shows_no_false_losses(tmp_path):
    recording = virtual("v2v.delay=400ms", name="cacc").play(until=3).recording(tmp_path)
    assert recording.lost.size
    assert not recording.lost.any()
    assert np.isfinite(recording.states).all()
    assert "ends before the run does" in recording.notes[0]


def test_a_changed_command_shows_in_the_replay(tmp_path):
    recording = virtual("duration=2s").play().recording(tmp_path)
    recording.commands[20, 2] += 0.01
    assert analyze_string(recording).replay_error > 0.005
