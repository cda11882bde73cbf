from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.fitting.timing_block import write_block
from ncs_testbed.fitting.timing_model import fit_recording
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.whole_runs import draw_events
from tests.recording.simulated import LOSSY, setup_of, simulated

BURSTS = """timing:
  computation_delay:
    {type: markov, values: [130 ms, 220 ms], transitions: [[0.995, 0.005], [0.02, 0.98]]}
"""
SCATTERED = """timing:
  computation_delay: {type: discrete, values: [130 ms, 220 ms], probabilities: [0.8, 0.2]}
"""


def refitted(folder, recording):
    """The setup of an experiment into which the fitted block was pasted, in another folder."""
    write_block(fit_recording(recording), folder / "timing.yaml", None)
    (folder / "elsewhere").mkdir()
    return setup_of(folder / "elsewhere", (folder / "timing.yaml").read_text(encoding="utf-8"))


@pytest.mark.parametrize("periodic", [True, False])
def test_the_papers_network_comes_back(tmp_path, periodic):
    setup = build_setup(load_experiment(None, ["compensator.type=none"]))
    recording = simulated(setup, 8000)
    if not periodic:  # As in a log with no column for the start of the cycle.
        events = replace(recording.events, grid=recording.events.sample.min(axis=1))
        recording = replace(recording, events=events, periodic=False)
    stages = refitted(tmp_path, recording).timing.stages
    offsets = recording.events.offsets - (0 if periodic else recording.events.offsets.min())
    assert [entry.low for entry in stages["sensing_offset"]] == pytest.approx(offsets, abs=1e-4)
    for stage, entries in setup.timing.stages.items():
        for made, found in zip(entries, stages[stage], strict=True):
            if stage != "sensing_offset":
                assert (found.low, found.high) == pytest.approx((made.low, made.high), abs=1e-4)
            if stage != "sensing_offset" and made.low < made.high:
                assert found.mean == pytest.approx(made.mean, rel=0.01)
                assert found.std == pytest.approx(made.std, rel=0.06)


def test_offsets_that_the_experiment_draws_stay_drawn(tmp_path):
    setup = setup_of(tmp_path, "timing: {sensing_offset: {type: uniform, max: 20 ms}}")
    recording = simulated(setup, 50)
    assert any("this one run" in note for note in fit_recording(recording).notes)
    timing = refitted(tmp_path, replace(recording, setup=setup)).timing
    assert [(entry.low, entry.high) for entry in timing.stages["sensing_offset"]] == [(0, 0.02)] * 3


def test_losses_and_the_deadline_come_back(tmp_path):
    timing = refitted(tmp_path, simulated(setup_of(tmp_path, LOSSY), 10_000)).timing
    assert timing.deadline == pytest.approx(0.09)
    for entry in timing.stages["sensing_message_loss"]:
        assert entry.probabilities[1] == pytest.approx(0.05, abs=0.006)
    for entry in timing.stages["actuation_message_loss"]:
        assert entry.transitions[[0, 1], [1, 0]] == pytest.approx([0.03, 0.3], rel=0.15)


def test_a_common_chain_stays_common(tmp_path):
    shared = """timing:
      sensing_delay:
        {type: markov, values: [1 ms, 40 ms], transitions: [[0.9, 0.1], [0.2, 0.8]], shared: true}
      actuation_message_loss:
        {type: gilbert_elliott, good_to_bad: 0.2, bad_to_good: 0.8, shared: true}
    """
    stages = refitted(tmp_path, simulated(setup_of(tmp_path, shared), 3000)).timing.stages
    assert all(entry.shared for entry in stages["sensing_delay"] + stages["actuation_message_loss"])


def test_correlated_stages_and_losses_are_replayed_together(tmp_path):
    setup, rng = setup_of(tmp_path, ""), np.random.default_rng(0)
    load = rng.uniform(0, 0.04, 1000)
    stages = {
        "computation_delay": (Series(load),),
        "actuation_delay": (Series(load / 2), Series(rng.uniform(0, 0.01, 1000))),
        "actuation_message_loss": (Series(1.0 * (load > 0.035)), Series(0 * load)),
    }
    recording = simulated(replace(setup, timing=setup.timing.with_stages(stages)), 1000)
    timing = refitted(tmp_path, recording).timing
    assert timing.stages["actuation_delay"][1].family == "uniform"
    replayed = draw_events(timing, 1000, seed=5).actuate[:, 0]
    assert replayed == pytest.approx(recording.events.actuate[:, 0], abs=1e-8, nan_ok=True)


@pytest.mark.parametrize(("timing", "verdict"), [(BURSTS, "unstable"), (SCATTERED, "stable")])
def test_the_verdict_on_the_fit_is_that_on_the_original(tmp_path, timing, verdict):
    setup = setup_of(tmp_path, timing)
    made = check_stability(setup)
    fitted = refitted(tmp_path, simulated(setup, 20_000))
    found = check_stability(fitted)
    (before,), (after,) = (each.timing.stages["computation_delay"] for each in (setup, fitted))
    assert type(after) is type(before)
    assert made.verdict == found.verdict == verdict
    assert found.rho == pytest.approx(made.rho, abs=0.02)


def test_waiting_and_ignored_commands_are_not_lost_in_the_fit(tmp_path):
    recording = simulated(setup_of(tmp_path, "timing: {computation_delay: 30 ms}"), 1000)
    ignored = np.random.default_rng(0).random((1000, 2)) < 0.2
    events = replace(
        recording.events,
        compute_start=recording.events.compute_start + 0.025,
        actuate=np.where(ignored, np.nan, recording.events.actuate),
    )
    stages = refitted(tmp_path, replace(recording, events=events)).timing.stages
    assert stages["computation_delay"][0].low == pytest.approx(0.03)
    shares = [entry.probabilities[1] for entry in stages["actuation_message_loss"]]
    assert shares == pytest.approx(ignored.mean(axis=0), abs=0.002)
