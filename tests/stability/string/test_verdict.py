import json
import math
from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.stability.string.gain import gains
from ncs_testbed.stability.string.verdict import check_string, loop_to_judge
from ncs_testbed.timing.distributions import Series
from tests.strings import CACC, amplitude_ratios, formula_error, random_string, string

EXPECTED = json.loads((CACC / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", EXPECTED)
def test_known_strings(name):
    result, expected = check_string(string(name=name)), EXPECTED[name]
    found = result.as_data()
    assert (result.vehicle_loop.verdict, found["verdict"]) == ("stable", expected["verdict"])
    for key in ("min_time_gap", "peak_gain"):
        assert found[key] == pytest.approx(expected[key], abs=expected["tolerance"])
    assert (found["peak_frequency"] > 0) == (found["verdict"] == "unstable")


@pytest.mark.parametrize("seed", range(2))
def test_formula_is_the_amplitude_ratio_of_a_simulated_sinusoid(seed):
    assert formula_error(random_string(seed, periods=(50,))) < 0.01


@pytest.mark.parametrize(
    ("settings", "heard"),
    [
        (["controller.type=acc"], 0),
        (["v2v.loss=1"], 0),
        (["controller.fallback_after=60ms"], 0.6),
        (["controller.fallback_after=200ms", "v2v.loss=0.5"], 1 - 0.5**2),
    ],
)
def test_slow_waves_set_the_time_gap_when_part_of_the_command_is_not_heard(settings, heard):
    (gain, *_) = gains(string(*settings, "plant.dead_time=0", "v2v.delay=0", "controller.kd=2"))
    assert gain.min_time_gap == pytest.approx(math.sqrt(2 * (1 - heard) / 0.2), rel=0.005)


def test_the_least_time_gap_is_where_the_peak_passes_one():
    least = check_string(string(name="cacc_scattered_loss")).min_time_gap
    below, above = (
        check_string(string(f"controller.time_gap={least * by} s", name="cacc_scattered_loss"))
        for by in (0.99, 1.01)
    )
    assert (below.verdict, above.verdict) == ("unstable", "stable")
    assert below.peak.peak_gain > above.peak.peak_gain == 1


@pytest.mark.parametrize(
    ("settings", "seconds"),
    [(["period=0.5s", "v2v.period=0.5s"], 11), (["period=0.1s", "compensator.type=timestamp"], 2)],
)
def test_a_long_period_is_not_called_stable_by_the_continuous_formula(settings, seconds):
    settings = [*settings, "plant.vehicles=2", f"scenario.leader.frequency={1 / seconds}"]
    (gain,) = gains(string(*settings))
    by_formula, by_ticks = (
        string(*settings, f"controller.time_gap={1.001 * gap} s")
        for gap in (gain.min_time_gap, gain.interval[1])
    )
    assert amplitude_ratios(by_formula)[0] > 1 > amplitude_ratios(by_ticks)[0] > 0.98
    assert [check_string(each).verdict for each in (by_formula, by_ticks)] == [
        "inconclusive",
        "stable",
    ]


def test_the_compensator_shortens_the_time_gap():
    held, extrapolated = (
        check_string(string(f"compensator.type={kind}", name="cacc_burst_loss"))
        for kind in ("none", "timestamp")
    )
    assert (held.verdict, extrapolated.verdict) == ("unstable", "stable")
    assert extrapolated.min_time_gap < 0.6 * held.min_time_gap


def test_one_weak_follower_or_link_decides():
    slow = check_string(string("plant.engine_lag=[0.1s, 0.1s, 0.1s, 0.6s, 0.1s]"))
    lossy = check_string(string("v2v.loss=[0, 0.6, 0, 0]"))
    assert [(each.verdict, each.critical) for each in (slow, lossy)] == [
        ("unstable", 2),
        ("unstable", 1),
    ]


def test_a_string_with_an_unstable_own_loop_is_never_stable():
    """With a perfect link |Γ| stays near 1/|hs + 1| whatever the gains are."""
    result = check_string(
        string("controller.kd=[0.7, 0.7, 0.01, 0.7]", "controller.time_gap=50s", "v2v.delay=0")
    )
    assert (result.verdict, result.vehicle_loop.verdict, result.worst_vehicle) == (
        "unstable",
        "unstable",
        3,
    )
    assert result.as_data()["min_time_gap"] is None


def lossy_trace(tmp_path, lost):
    path = tmp_path / "link.csv"
    path.write_text("delay_ms\n" + "".join("nan\n" if gone else "50\n" for gone in lost))
    return f"v2v.delay={{type: trace, file: '{path}'}}"


def test_a_short_trace_or_one_outage_cannot_show_stability(tmp_path):
    short = check_string(string(lossy_trace(tmp_path, np.arange(30) == 7)))
    assert (short.verdict, "30 beacons" in short.explanation) == ("inconclusive", True)
    outage = check_string(string(lossy_trace(tmp_path, abs(np.arange(1000) - 500) < 12)))
    assert outage.min_time_gap < 0.7
    assert outage.verdict == "inconclusive"


@pytest.mark.parametrize(("longest", "kept"), [(0.01, False), (0.9, True)])
def test_only_a_latency_that_cannot_matter_is_replaced_by_its_mean(longest, kept):
    setup, latency = string("plant.vehicles=2"), Series(np.array([0, longest]))
    vehicles = (setup.vehicles[0], replace(setup.vehicles[1], latency=latency))
    (judged,) = loop_to_judge(replace(setup, vehicles=vehicles), 1).timing.stages[
        "computation_delay"
    ]
    assert judged.high == (longest if kept else longest / 2)


def test_a_doubtful_clock_widens_the_interval():
    setup = string("controller.time_gap=0.58s")
    assert check_string(setup).verdict == "stable"
    assert check_string(replace(setup, clock_error=0.01)).verdict == "inconclusive"


def test_the_senders_of_a_real_log_need_different_time_gaps(shared_data):
    log, gaps = shared_data / "traces" / "cv2x_test_track.csv", []
    for sender, loss in (("2a3c600d", 0.005), ("2a3c603c", 0.138)):
        setup = string(f"v2v.loss={{type: trace, file: '{log}', sender: {sender}}}")
        lost = setup.v2v.stages["sensing_message_loss"][0].values
        assert lost.mean() == pytest.approx(loss, abs=5e-4)
        gaps.append(check_string(setup).min_time_gap)
    assert gaps[0] == pytest.approx(EXPECTED["cacc"]["min_time_gap"], abs=0.02)
    assert gaps[1] > gaps[0] + 0.2
