"""The verdict says first where limits or nonlinearity make it misleading."""

import pytest

from ncs_testbed import api
from ncs_testbed.studies import real_loop
from tests.machines import CAR, MACHINES

# With |u| ≤ 1, x' = x + u comes back only from |x| < 1.
SATURATING = {
    "period": "50 ms",
    "plant": {"type": "state_space", "A": [[1]], "B": [[1]], "input_limits": {"min": -1, "max": 1}},
    "controller": {"type": "gain", "K": [[5]]},
}


@pytest.mark.parametrize(("start", "misleading"), [(0, False), (0.98, False), (1.02, True)])
def test_a_start_that_the_limits_cannot_recover_from(start, misleading):
    found = api.stability(api.load(SATURATING, {"plant.initial_state": start}))
    assert (found.verdict, found.real_loop.misleading) == ("stable", misleading)
    assert found.explanation.startswith("The linear verdict misleads") == misleading


def test_a_reference_out_of_reach_and_a_steady_error_that_is_no_fault():
    step = {"plant.A": [[-1]], "scenario.reference": [{"at": "1 s", "value": 1}]}
    assert not api.stability(api.load(SATURATING, step)).real_loop.misleading
    step["scenario.reference"][0]["value"] = 20
    assert "does not settle" in api.stability(api.load(SATURATING, step)).real_loop.headline


@pytest.mark.parametrize(("intensity", "misleading"), [(0.01, False), (0.25, True)])
def test_noise_that_now_and_then_passes_the_point_of_no_return(intensity, misleading):
    real = api.stability(api.load(SATURATING, {"noise.process": intensity})).real_loop
    assert real.misleading == misleading
    assert real.failed < real.runs / 2


def test_the_car_leaves_the_road(ncs):
    printed = ncs("stability", CAR, "--set", "parameters.speed=11", "--no-advice").out
    assert printed.startswith("The real loop runs away. Its linearisation is stable")


def test_a_steep_law_ends_in_a_limit_cycle():
    found = api.stability(api.load(MACHINES / "steep_law.yaml"))
    assert (found.verdict, found.real_loop.misleading) == ("unstable", True)
    assert found.explanation.startswith("The real loop does not come to rest")


def test_a_margin_that_the_real_loop_does_not_have(ncs, tmp_path):
    """Until the first command comes, 0.9 grows to 1 in ln(1 / 0.9) = 105 ms."""
    file = tmp_path / "loop.yaml"
    file.write_text(str(SATURATING | {"plant": SATURATING["plant"] | {"initial_state": 0.9}}))
    found = ncs("margin", file, "--jobs", 1, "--json").json
    assert 0.105 < found["real_loop_fails"]["added_delay"] < found["added_delay"]


def test_a_linear_loop_without_limits_is_not_simulated(monkeypatch):
    monkeypatch.delattr(real_loop, "simulate_real_loop")
    found = api.stability(api.load(SATURATING, {"plant.input_limits": {}}))
    assert found.as_data()["real_loop"] is None
