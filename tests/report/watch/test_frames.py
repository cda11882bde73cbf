from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.recording.string_recording import StringRecording
from ncs_testbed.report.watch.frames import Frames, extremes
from ncs_testbed.simulation.monte_carlo import simulate_ideal
from ncs_testbed.simulation.platoon_metrics import platoon_metrics
from ncs_testbed.simulation.replay import replay
from ncs_testbed.simulation.string.runs import simulate_string
from ncs_testbed.timing.statistics import message_counts
from tests.recording.simulated import LOOP, LOSSY, setup_of, simulated
from tests.strings import string

STEP = "duration: 60 s\nscenario: {reference: [{at: 45 s, value: {spacing: 1}}]}\n"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    setup = setup_of(tmp_path_factory.mktemp("run"), LOSSY, LOOP + STEP)
    recording = simulated(setup, setup.cycles)
    return replace(recording, setup=setup, signals=replay(setup, recording.events))


def test_the_last_frame_counts_what_the_report_counts(run):
    totals, counts = Frames(live=False).at(run, None)["totals"], message_counts(run.events)
    assert (totals["cycles"], totals["complete"]) == (600, run.events.complete.sum())
    assert totals["lost measurements"] == counts["lost_measurements"] > 0
    assert totals["late measurements"] == counts["late_measurements"] > 0
    assert totals["lost commands"] == counts["lost_commands"] > 0
    assert totals["stale commands"] == counts["discarded_commands"] > 0


def test_a_frame_holds_the_last_stretch_beside_the_ideal_loop(run):
    frame = Frames(live=False).at(run, 50.05)
    real, ideal = frame["signals"][0]["curves"]
    assert frame["window"] == pytest.approx([30.05, 50.05])
    assert real["y"] == pytest.approx(run.signals.states[301:501, 0], rel=1e-6)
    assert ideal["y"] == pytest.approx(simulate_ideal(run.setup).states[301:501, 0, 0], rel=1e-6)
    assert np.ravel(frame["road"]["gaps"]) == pytest.approx(10 + np.array(real["y"]))
    (row,) = [row for row in frame["stages"] if row["name"] == "computation_delay"]
    assert row["figures"] == pytest.approx([5, 130, 130])


def test_the_smallest_gap_is_of_the_whole_run_as_in_the_report(run):
    states = run.signals.states.copy()
    states[50, 0] = -10.25
    crashed = replace(run, signals=replace(run.signals, states=states))
    before, after = (Frames(live=False).at(crashed, until) for until in (4.9, None))
    assert (before["alarms"], before["totals"]["smallest gap (m)"]) == ([], 10)
    assert after["window"][0] > 5
    assert after["alarms"] == ["Collision at 5.00 s: vehicle 2 runs into vehicle 1."]
    smallest = platoon_metrics(run.setup, states).smallest_gap
    assert after["totals"]["smallest gap (m)"] == smallest == -0.25


@pytest.mark.parametrize(
    ("settings", "alarm"),
    [
        ((), False),
        (("compensator=none",), True),
        # Unstable even with no network.
        (("controller={type: gain, K: [[0, 0]]}", "compensator=none"), True),
    ],
)
def test_a_runaway_is_announced(settings, alarm):
    setup = build_setup(load_experiment("pendulum", ["duration=10 s", *settings]))
    recording = simulated(setup, setup.cycles)
    recording = replace(recording, setup=setup, signals=replay(setup, recording.events))
    alarms = Frames(live=False).at(recording, None)["alarms"]
    assert [text.startswith("Runaway at") for text in alarms] == [True] * alarm
    assert Frames(live=False).at(recording, 0.1)["alarms"] == []


def test_a_runaway_is_drawn_as_far_as_it_has_numbers(run):
    states = run.signals.states.copy()
    states[-3:] = np.array([1e200, np.inf, np.nan])[:, None]
    frame = Frames(live=False).at(replace(run, signals=replace(run.signals, states=states)), None)
    assert [value is None for value in frame["signals"][0]["curves"][0]["y"][-4:]] == [0, 1, 1, 1]


@given(st.integers(1, 5000), st.integers(0, 1000))
def test_thinning_a_curve_keeps_its_extremes(size, seed):
    values = np.random.default_rng(seed).standard_cauchy(size)
    kept = extremes(values, 100)
    assert kept.size <= 100
    assert {values.argmin(), values.argmax()} <= set(kept)


def test_a_string_shows_its_beacons_and_its_ideal():
    setup = string("duration=4 s", "plant.vehicles=3", "v2v.period=100 ms")
    own = simulated(setup.loops[1], setup.cycles)
    states = simulate_string(setup, 1).motion[..., 0]
    send = np.tile(np.arange(40.0)[:, None] / 10, 2)
    receive = send + np.array([0.03, 0.05])
    receive[[7, 20, 20, 35], [0, 0, 1, 1]] = np.nan
    latencies = np.zeros((setup.cycles, 3)) + setup.mean_latencies
    latencies[50, 2] += setup.period
    recording = StringRecording(
        **{**vars(own), "setup": None, "lateness": latencies.max(axis=1)},
        planned=setup,
        ran=setup,
        first_cycle=0,
        states=states,
        commands=np.zeros(latencies.shape),
        latencies=latencies,
        beacon_send=send,
        beacon_receive=receive,
        settled=slice(0, 40),
    )
    frame = Frames(live=False).at(recording, 3)
    assert frame["totals"]["lost beacons"] == 3
    assert frame["faults"] == {"lost beacons": [0.7, 2], "late cycles": [50 * setup.period]}
    assert frame["stages"][0]["figures"][1:] == [50, 50]
    assert [len(panel["curves"]) for panel in frame["signals"]] == [6, 4, 6]
