import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.distributions import Series, constant
from ncs_testbed.timing.stages import LOSSES
from tests.hard_loops import recording_of
from tests.loops import EXPERIMENTS, platoon_setup, setup_from, uniform

EXPECTED = json.loads((EXPERIMENTS / "expected.json").read_text())
FAULTS = Path(__file__).parents[1] / "data" / "faults" / "verdicts"
UNCOMPENSATED = {"compensator.type": "none"}


def experiment(name, changes=None):
    return api.load(EXPERIMENTS / f"{name}.yaml", changes)


def quick(setup, **options):
    return check_stability(setup, effort=0.4, paper_test=False, **options)


@pytest.mark.parametrize("name", EXPECTED)
def test_known_answers(name):
    result, expected = api.stability(experiment(name)), EXPECTED[name]
    assert result.verdict == expected["verdict"]
    assert result.rho == pytest.approx(expected["rho"], abs=expected["tolerance"])
    assert result.method == ("sampled" if name == "unlucky_offsets" else "exact")


@pytest.mark.parametrize("name", ["loss_30", "slow_cycles_in_bursts", "motor_alternating"])
def test_sampling_holds_the_exact_answer(name):
    low, high = quick(build_setup(experiment(name)), exact=False).interval
    assert low <= EXPECTED[name]["rho"] <= high < low + 0.03


def test_the_uncompensated_platoon_is_unstable_at_its_worst_offsets():
    result = check_stability(platoon_setup(UNCOMPENSATED))
    assert (result.verdict, result.rho_iid) == ("unstable", pytest.approx(0.974, abs=0.004))
    assert result.rho > EXPECTED["unlucky_offsets"]["rho"]
    assert "spacing 20 ms" in result.explanation
    assert "offsets stay fixed" in result.explanation


def test_worst_offset_of_finite_timing_is_at_least_as_bad_as_any_on_a_grid():
    timing = {"computation_delay": "120 ms", "sensing_offset": [uniform(0, 70), 0, uniform(0, 40)]}
    result = quick(platoon_setup(UNCOMPENSATED | {"timing": timing}))
    for first in (0, 13, 37, 55, 70):
        for third in (0, 21, 40):
            fixed = timing | {"sensing_offset": [f"{first} ms", 0, f"{third} ms"]}
            assert quick(platoon_setup(UNCOMPENSATED | {"timing": fixed})).rho <= result.interval[1]


def test_a_rare_lasting_burst_is_found_under_continuous_jitter():
    """It begins once in a million cycles, so a population that starts as usual never sees one."""
    chain = {"type": "markov", "values": ["100 ms", "260 ms"]}
    chain["transitions"] = [[1 - 1e-6, 1e-6], [0.01, 0.99]]
    timing = {"computation_delay": chain, "actuation_delay": uniform(0, 1)}
    assert quick(platoon_setup(UNCOMPENSATED | {"timing": timing})).verdict == "unstable"


def test_a_slow_unstable_mode_is_found_behind_a_slow_stable_one():
    file = {
        "period": "1 ms",
        "plant": {"type": "state_space", "A": [[0.1, 0], [0, -0.2]], "B": [[1], [1]]},
        "controller": {"type": "gain", "K": [[0.05, 0]]},
        "timing": {"computation_delay": uniform(0, 2)},
    }
    result = quick(setup_from(file))
    assert (result.verdict, result.rho) == ("unstable", pytest.approx(1.0001, abs=1e-5))


def test_a_loop_on_the_edge_is_inconclusive():
    file = {
        "period": "1 s",
        "plant": {"type": "state_space", "A": [[0]], "B": [[1]]},
        "controller": {"type": "gain", "K": [[2]]},
    }
    assert quick(setup_from(file)).verdict == "inconclusive"


@pytest.mark.parametrize("loss", ["sensing_message_loss", "actuation_message_loss"])
@pytest.mark.parametrize("jitter", [0, uniform(0, 5)])
def test_a_dead_link_is_not_stable(loss, jitter):
    timing = {loss: 1, "sensing_jitter": jitter}
    assert quick(platoon_setup(UNCOMPENSATED | {"timing": timing})).verdict != "stable"


@pytest.mark.parametrize("name", ["slow_cycles_in_bursts", "slow_cycles_scattered"])
def test_a_recording_keeps_its_bursts(name):
    described = experiment(name)
    recorded, _ = setup_on_recording(described, recording_of(build_setup(described), 10_000))
    result = quick(recorded)
    assert result.verdict == EXPECTED[name]["verdict"]
    assert result.interval[0] <= EXPECTED[name]["rho"] <= result.interval[1]


def test_the_interval_widens_as_the_recording_shortens_until_it_is_too_short():
    described = experiment("loss_30")
    setup = build_setup(described)
    long, short, tiny = (
        quick(setup_on_recording(described, recording_of(setup, cycles))[0])
        for cycles in (20_000, 500, 30)
    )
    assert np.ptp(short.interval) > 2 * np.ptp(long.interval)
    assert (long.verdict, long.too_short) == ("stable", False)
    assert tiny.too_short
    assert tiny.verdict != "stable"
    assert "too short" in tiny.explanation


def test_one_slow_drift_is_too_short_however_many_cycles_it_has():
    setup = platoon_setup(UNCOMPENSATED | {"timing": {}})
    drifting = setup.timing.with_stages({"computation_delay": (Series(np.linspace(0, 0.1, 3000)),)})
    result = quick(replace(setup, timing=drifting))
    assert (result.verdict, result.too_short) == ("inconclusive", True)


def test_a_clock_error_that_could_cross_the_margin_makes_it_inconclusive():
    setup = build_setup(experiment("constant_180ms"))
    timing = setup.timing.with_stages({"actuation_delay": (constant(0.002),) * 2})
    for bound, verdict in ((0.0005, "stable"), (0.005, "inconclusive")):
        errors = tuple({"actuation_delay": np.full(2, sign * bound)} for sign in (1, -1))
        assert quick(replace(setup, timing=replace(timing, clock_errors=errors))).verdict == verdict


@pytest.mark.parametrize(
    ("name", "verdict", "rho", "tolerance"),
    [
        ("rare_bursts_cart", "unstable", 1.065, 1e-3),
        ("rare_bursts_two_axes", "unstable", 1.060, 1e-3),
        ("late_is_not_lost", "unstable", 1.007, 3e-3),
        ("kilohertz", "stable", 0.9998, 1e-5),
        ("unmeasured_state", "stable", 0.95293, 1e-5),
        ("scaled_units", "stable", 0.92834, 1e-5),
    ],
)
def test_loops_that_mislead_a_sampled_verdict(name, verdict, rho, tolerance):
    result = quick(build_setup(api.load(FAULTS / f"{name}.yaml")))
    assert (result.verdict, result.rho) == (verdict, pytest.approx(rho, abs=tolerance))


def test_one_stall_is_named_and_decides_nothing():
    result = quick(build_setup(api.load(FAULTS / "one_stall.yaml")))
    assert result.verdict == "inconclusive"
    assert "cycle 2,000 (100 s in) and lasts 2 s" in result.explanation


def test_what_a_timing_leaves_out_withholds_stable_but_not_unstable():
    for name, verdict in (("constant_180ms", "inconclusive"), ("constant_190ms", "unstable")):
        setup = build_setup(experiment(name))
        result = quick(replace(setup, timing=replace(setup.timing, withheld=("A gap.",))))
        assert (result.verdict, "A gap." in result.explanation) == (verdict, True)


def integrator(timing, **controller):
    plant = {"type": "state_space", "A": [[0]], "B": [[1]]}
    gain = {"type": "gain", "K": [[15]], **controller}
    return setup_from({"period": "100 ms", "plant": plant, "controller": gain, "timing": timing})


def test_an_unmeasured_leg_names_its_key_and_the_delay_that_it_may_have():
    setup = integrator({"computation_delay": "20 ms"})
    result = quick(replace(setup, timing=replace(setup.timing, unmeasured=("actuation_delay",))))
    assert result.verdict == "inconclusive"
    assert 1 / 15 - 0.0205 < result.unmeasured_margin < 1 / 15 - 0.02
    assert "timing.actuation_delay" in result.explanation


def test_the_growth_a_second_is_that_of_the_closed_loop():
    assert quick(integrator({})).growth_per_second == pytest.approx(np.log(0.5**2) / 0.1)


def test_a_peak_one_millisecond_wide_is_found_among_the_offsets():
    """The loop's delay is below 1 / K = 66.7 ms unless the tick comes just before the message."""
    timing = {"sensing_message_delay": "37 ms", "controller_offset": uniform(36, 60)}
    result = quick(integrator(timing, trigger="timer"))
    assert result.verdict == "unstable"
    assert result.worst_offsets["controller_offset"] == pytest.approx(0.037, abs=1e-5)


def test_too_many_chains_give_a_lower_bound_and_never_stable():
    def bursts(leaving):
        loss = {"type": "gilbert_elliott", "good_to_bad": 0.001, "bad_to_good": leaving}
        coupled = np.eye(9) + 0.01
        plant = {"type": "state_space", "A": coupled.tolist(), "B": np.eye(9).tolist()}
        gain = {"type": "gain", "K": (5 * np.eye(9)).tolist()}
        file = {"period": "100 ms", "plant": plant, "controller": gain}
        return quick(setup_from(file | {"timing": {"actuation_message_loss": loss}}))

    assert bursts(0.005).verdict == "unstable"
    brief = bursts(0.9)
    assert (brief.verdict, brief.interval[1]) == ("inconclusive", np.inf)
    assert "too many joint states" in brief.explanation


@pytest.mark.parametrize("pattern", ["00111", "01011", "01111", "0000111111"])
def test_losses_on_a_fixed_beat_grow_as_the_product_of_their_cycles(pattern):
    setup = integrator({})
    lost = Series(np.array(list(pattern) * 100, dtype=float))
    result = quick(replace(setup, timing=setup.timing.with_stages({LOSSES[1]: (lost,)})))
    cycles = {"0": [[1 - 1.5, 0], [-15, 0]], "1": [[1, 0.1], [0, 1]]}
    product = np.linalg.multi_dot([np.array(cycles[row]) for row in reversed(pattern)])
    truth = np.abs(np.linalg.eigvals(product)).max() ** (2 / len(pattern))
    assert result.interval[0] <= truth <= result.interval[1]
