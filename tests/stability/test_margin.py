import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability import edge as edge_module
from ncs_testbed.stability.changed_delays import mean_end_to_end, on_timing, with_added, with_scaled
from ncs_testbed.stability.changed_losses import loss_rate, with_loss_rate
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.margin import delay_margin


def setup_of(path, *changes):
    return build_setup(load_experiment(path, changes))


@settings(max_examples=4)
@given(gain=st.floats(10.5, 19))
def test_the_margin_of_an_integrator_is_one_over_its_gain(gain):
    plant = "plant={type: state_space, A: [[0]], B: [[1]]}"
    loop = (plant, f"controller={{type: gain, K: [[{gain}]]}}", "compensator={}", "scenario={}")
    margin = delay_margin(setup_of(None, *loop, "timing={sensing_delay: 20 ms}"), workers=1)
    added, factor = margin.searches["added_delay"], margin.searches["factor"]
    assert added.edge.value < 1 / gain - 0.02 < added.unstable.value < added.edge.value + 5e-4
    assert factor.edge.value < 1 / gain / 0.02 < factor.unstable.value < factor.edge.value + 0.02


@pytest.mark.parametrize("delay", [0, 0.18])
def test_the_uncompensated_platoon(ncs, delay):
    timing = f"timing={{computation_delay: {delay} s}}"
    result = ncs("margin", "--compensator", "none", "--set", timing, "--jobs", 1, "--json").json
    assert 0.18 < delay + result["added_delay"] < 0.19
    assert result["factor"] is None if delay == 0 else 0.18 < delay * result["factor"] < 0.19


def test_an_unstable_loop_has_no_margin(ncs, integrator, tmp_path):
    outcome = ncs("margin", integrator, "--set", "timing.computation_delay=160ms", "--out", "o")
    assert "No margin" in outcome.out
    assert "cut to 0.499" in (tmp_path / "o" / "report.html").read_text("utf-8")


def test_no_delay_helps_bad_gains(ncs, integrator):
    assert "no shorter delay" in ncs("margin", integrator, "--set", "controller.K=[[-1]]").out


def scripted_margin(monkeypatch, integrator, verdict_at):
    def growth(setup, _contexts, effort, _offsets):
        verdict = verdict_at(setup.timing.longest("actuation_message_delay"), effort.share)
        low, high = {"stable": (0.8, 0.9), "unstable": (1.1, 1.2)}.get(verdict, (0.9, 1.1))
        return Growth((low + high) / 2, low, high), ()

    monkeypatch.setattr(edge_module, "worst_growth", growth)
    setup = setup_of(integrator, "timing={}")
    return delay_margin(setup, workers=1, ways=["added_delay"]).searches["added_delay"]


@pytest.mark.parametrize("between", ["unstable", "inconclusive"])
def test_stability_that_comes_back_does_not_count(monkeypatch, integrator, between):
    search = scripted_margin(
        monkeypatch, integrator, lambda delay, _: between if 0.11 < delay < 0.14 else "stable"
    )
    assert 0.107 < search.edge.value <= 0.11


def test_the_edge_must_hold_at_full_effort(monkeypatch, integrator):
    def verdict_at(delay, effort):
        return "stable" if delay < (0.11 if effort == 1 else 0.12) else "unstable"

    assert scripted_margin(monkeypatch, integrator, verdict_at).edge.value < 0.11


def integrator_margin(*changes):
    plant = "plant={type: state_space, A: [[0]], B: [[1]]}"
    loop = (plant, "controller={type: gain, K: [[10]]}", "compensator={}", "scenario={}")
    return delay_margin(setup_of(None, *loop, *changes), workers=1).as_data()


@pytest.mark.parametrize("period", ["100 ms", "300 ms"])
def test_an_integrator_bears_a_period_of_two_over_its_gain(period):
    assert 0.199 < integrator_margin("timing={}", f"period={period}")["longest_period"] < 0.2


@pytest.mark.parametrize("present", [0.1, 0.7])
def test_the_highest_loss_is_where_the_second_moments_stop_shrinking(present):
    # On [x, u]: a command that arrives sets u = −K·x, and a lost one leaves u as it was.
    arrives, lost = np.array([[0, 0], [-10, 0]]), np.array([[1, 0.1], [0, 1]])

    def rho(rate):
        moments = (1 - rate) * np.kron(arrives, arrives) + rate * np.kron(lost, lost)
        return np.abs(np.linalg.eigvals(moments)).max()

    found = integrator_margin(f"timing={{actuation_message_loss: {present}}}")["highest_loss"]
    assert rho(found) < 1 < rho(found + 0.002)


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_another_loss_rate_keeps_the_bursts(rate):
    bursts = "{type: gilbert_elliott, good_to_bad: 0.02, bad_to_good: 0.18}"
    timing = setup_of(None, f"timing={{actuation_message_loss: {bursts}}}").timing
    changed = with_loss_rate(timing, rate)
    assert loss_rate(changed) == pytest.approx(rate)
    assert changed.longest("sensing_message_loss") == 0
    poles = np.linalg.eigvals(changed.stages["actuation_message_loss"][0].transitions)
    assert np.sort(poles.real)[-2] == pytest.approx(0.8)


def test_a_limit_is_not_an_edge(monkeypatch, integrator):
    search = scripted_margin(monkeypatch, integrator, lambda *_: "stable")
    assert search.unstable is None
    assert "the limit is 100" in search.stopped


def test_an_added_delay_keeps_the_tail():
    stage = "timing.actuation_message_delay={type: lognormal, mean: 5 ms, std: 9 ms, max: 90 ms}"
    timing = setup_of(None, stage, "compensator={}").timing
    before, after = (
        each.stages["actuation_message_delay"][0].draw(np.random.default_rng(1), 100)
        for each in (timing, with_added(timing, 0.2))
    )
    assert after == pytest.approx(before + 0.2)
    assert mean_end_to_end(with_added(timing, 0.2)) == pytest.approx(mean_end_to_end(timing) + 0.2)
    with pytest.raises(InputError, match="the limit is 100"):
        with_added(timing, 11)


def test_a_fixed_timestamp_filter_gets_room_for_a_later_deadline(integrator):
    """Its measurements' delay is in their stamps, so the old design must equal a new one."""
    short, long = (
        setup_of(integrator, "compensator.type=timestamp", f"timing={{sensing_delay: {ms} ms}}")
        for ms in (40, 440)
    )
    grown = simulate(on_timing(short, with_scaled(short.timing, 11)), 1).runs
    assert grown.missed_measurements == 0
    assert grown.states == pytest.approx(simulate(long, 1).runs.states, abs=1e-9)
