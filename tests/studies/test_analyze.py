from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.measured_timing import measured_timing, setup_on_recording, timing_notes
from ncs_testbed.recording.recording import ClockOffset
from ncs_testbed.report.analysis_page import analysis_page
from ncs_testbed.report.render import ReportWriter
from ncs_testbed.stability.changed_delays import with_scaled
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.analyze import Analysis, analyze
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import EXPERIMENTS, platoon_setup, random_experiment, recorded_run, setup_from
from tests.textbook_loops import TWO_RATES


@pytest.fixture(scope="module")
def analysis():
    return analyze(recorded_run(platoon_setup({"name": "<b>R&D</b>"})))


def test_figures_of_the_platoon(analysis):
    data = analysis.as_data()
    assert (data["cycles"], data["complete_cycles"]) == (200, 200)
    assert data["stability"]["verdict"] == "stable"
    assert data["stability"]["rho_iid"] == pytest.approx(0.822, abs=0.01)
    assert data["cost_ideal"] == pytest.approx(147.30, abs=0.005)
    assert 1 < data["cost_ratio"] < 1.4
    assert data["replay_error"] < 1e-12
    assert not any(data["violations"].values())
    stage = data["timing"]["computation_delay"]
    assert (stage["n"], stage["mean"]) == (200, pytest.approx(stage["configured_mean"], abs=5e-4))


@pytest.fixture(scope="module")
def two_rates():
    return recorded_run(setup_from(TWO_RATES | {"duration": "1 s"}))


def test_configured_figures_are_exact_and_count_each_message_once(two_rates):
    timing = Analysis(two_rates, two_rates.setup.timing, None, None, None, None, ()).timing()
    # Each second, 12 frames take 75 ms and 100 samples of the gyro take 2 ms.
    delays = np.repeat([0.075, 0.002], [12, 100])
    assert timing["sensing_message_delay"]["configured_mean"] == pytest.approx(delays.mean())
    assert timing["sensing_message_delay"]["configured_std"] == pytest.approx(delays.std())
    assert timing["sampling_interval"]["min"] == pytest.approx(0.01)


def test_an_outside_timer_is_judged_where_it_ticked(two_rates):
    elsewhere = replace(two_rates, events=replace(two_rates.events, timer_offset=0.015))
    for recording, tick in ((two_rates, 0.003), (elsewhere, 0.015)):
        assert measured_timing(recording, two_rates.setup.timing).latest_start == tick


def test_report_is_self_contained_and_starts_with_the_verdict(analysis, tmp_path):
    html = ReportWriter(tmp_path).write(analysis_page(analysis)).read_text(encoding="utf-8")
    assert html.index("Stable: ρ") < html.index("<h2>")
    assert html.count('src="') == html.count('src="data:image/png') == 5
    assert "&lt;b&gt;R&amp;D" in html
    assert "<b>" not in html


@pytest.mark.parametrize("seed", range(8))
def test_measured_timing_played_again_gives_the_recorded_instants(seed):
    recording = recorded_run(setup_from(random_experiment(seed, "none")))
    events = recording.events
    bare = replace(recording, setup=None) if seed % 2 else recording
    timing = measured_timing(bare, deadline=recording.setup.timing.deadline)
    again = draw_events(timing, events.cycles, 0)
    assert np.array_equal(again.in_time, events.in_time)
    assert np.array_equal(np.isnan(again.actuate), np.isnan(events.actuate))
    assert np.nanmax(np.abs(again.actuate - events.actuate)) < 1e-8


def test_a_negative_delay_is_named_and_kept_out_of_the_model():
    recording = recorded_run(platoon_setup({"duration": "2 s"}))
    recording.events.actuator_receive[5, 0] -= 0.1
    assert "1 values of actuation_message_delay are negative" in timing_notes(recording)[0]
    assert measured_timing(recording).stages["actuation_message_delay"][0].low == 0


def test_stages_that_a_recording_lacks_come_from_the_experiment():
    measured = platoon_setup({"timing": {"computation_delay": "100 ms"}})
    recording = replace(
        recorded_run(measured), setup=None, measured=frozenset({"computation_delay"})
    )
    described = api.load(EXPERIMENTS / "constant_180ms.yaml", {"timing.actuation_delay": "90 ms"})
    result = analyze(recording, described)
    assert isinstance(result.setup.timing.stages["computation_delay"][0], Series)
    assert result.stability.rho == pytest.approx(1.020877, abs=1e-4)
    assert "taken from the experiment: actuation_delay" in result.stability.explanation
    assert result.timing()["actuation_delay"]["source"] == "assumed"


def test_delays_on_an_unknown_clock_never_show_stability():
    recording = recorded_run(platoon_setup({"timing": {"computation_delay": "100 ms"}}))
    assert analyze(recording).stability.verdict == "stable"
    result = analyze(replace(recording, clock_offsets={"stamps": ClockOffset(0.3, np.inf)}))
    assert result.stability.verdict == "inconclusive"
    assert "offset is unknown" in result.stability.explanation


def test_a_table_of_one_lucky_run_is_still_judged_at_the_worst_offsets():
    described = api.load(None, {"compensator.type": "none"})
    lucky = api.load(described, {"timing.sensing_offset": ["0 ms", "0 ms", "20 ms"]})
    recording = replace(recorded_run(setup_from(lucky)), setup=None, signals=None)
    assert analyze(recording, lucky).stability.verdict == "stable"
    assert analyze(recording, described).stability.verdict != "stable"


def test_a_run_that_met_none_of_its_configured_bursts_is_not_called_stable():
    bursty = EXPERIMENTS / "slow_cycles_in_bursts.yaml"
    runs = (recorded_run(setup_from(api.load(bursty, {"seed": seed}))) for seed in range(30))
    lucky = next(run for run in runs if np.nanmax(run.events.end_to_end) < 0.2)
    result = analyze(lucky).stability
    assert (result.verdict, result.too_short) == ("inconclusive", True)
    assert result.interval[0] < 1 < 1.077 < result.interval[1]
    # As for --timing-from, and for a margin, which scales the bursts with the other delays.
    setup = setup_on_recording(api.load(bursty), lucky)[0]
    assert check_stability(setup).verdict == "inconclusive"
    faster = replace(setup, timing=with_scaled(setup.timing, 0.5))
    assert check_stability(faster).verdict == "stable"


def test_a_recording_of_another_loop_is_refused():
    recording = recorded_run(platoon_setup({"duration": "1 s"}))
    with pytest.raises(InputError, match=r"made\.bag: it has 3 sensors and the experiment has 2"):
        analyze(recording, api.load(EXPERIMENTS / "pendulum_compensated.yaml"))


def test_a_runaway_gets_a_report(tmp_path):
    changes = {"controller.K": [[-60]], "scenario.reference": [{"value": 1}], "duration": "30 s"}
    result = analyze(recorded_run(setup_from(api.load(EXPERIMENTS / "loss_50.yaml", changes))))
    assert result.stability.verdict == "unstable"
    assert result.outcome.replay_error < 1e-9
    assert "Unstable" in ReportWriter(tmp_path).write(analysis_page(result)).read_text(
        encoding="utf-8"
    )
