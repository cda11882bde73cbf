"""Nonlinear loops as a whole: simulation, replay, the verdict and the commands."""

import json

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.simulation.linear_loop import LinearLoop, linearise
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.stability.margin import delay_margin
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import random_experiment, run_by_events, setup_from
from tests.machines import CAR, MACHINES, error_against_solve_ivp, random_machine

EXPECTED = json.loads((MACHINES / "expected.json").read_text())


def loop(derivatives, controller, reference=0, **plant):
    """A law as text, or a controller's block."""
    law = {"type": "equations", "law": {"u": controller}}
    return {
        "period": "50 ms",
        "duration": "2 s",
        "plant": {"type": "equations", "inputs": ["u"], "derivatives": derivatives, **plant},
        "controller": law if isinstance(controller, str) else controller,
        "timing": {"sensing_message_delay": "30 ms", "actuation_message_delay": "30 ms"},
        "scenario": {"reference": [{"value": reference}]},
    }


@pytest.mark.parametrize(
    "name", ["pure_pursuit", "steep_law", "two_operating_points", "rate_limit"]
)
def test_the_expected_answers(name):
    experiment, wanted = api.load(MACHINES / f"{name}.yaml"), EXPECTED[name]
    found = api.stability(experiment)
    assert (found.verdict, found.rho) == (wanted["verdict"], pytest.approx(wanted["rho"], abs=1e-4))
    assert ("is local" in found.explanation) == (name != "rate_limit")
    if "cost" in wanted:
        assert api.simulate(experiment, 1).as_data()["cost"] == pytest.approx(wanted["cost"], 1e-4)


def test_the_cost_without_the_rate_limit():
    free = api.simulate(api.load(MACHINES / "rate_limit.yaml", {"plant.rate_limits": None}), 1)
    wanted = EXPECTED["rate_limit"]["cost_without_the_limit"]
    assert free.as_data()["cost"] == pytest.approx(wanted, rel=1e-4)


def test_the_worst_reference_decides_the_verdict_and_the_margin():
    both = api.load(MACHINES / "two_operating_points.yaml")
    point = api.stability(both).operating_point
    assert (point["states"], point["inputs"]) == (
        {"flow": pytest.approx(10)},
        {"valve": pytest.approx(2)},
    )
    first = api.stability(api.load(both, {"scenario.reference[1].value": 0.625}))
    assert first.rho == pytest.approx(
        EXPECTED["two_operating_points"]["rho_at_first_reference"], abs=1e-4
    )
    assert 0.85 < delay_margin(build_setup(both), workers=1, ways=["factor"]).value("factor") < 0.95


@pytest.mark.parametrize("seed", range(4))
def test_against_solve_ivp(seed):
    assert error_against_solve_ivp(seed) < 1e-6


@pytest.mark.parametrize(("seed", "compensator"), [(1, "none"), (3, "3sfsp"), (7, "timestamp")])
def test_the_nodes_objects_give_what_a_stored_setup_replays(seed, compensator):
    setup = setup_from(random_machine(seed) | {"compensator": {"type": compensator, "alpha": 0.5}})
    stored = decode_setup(json.loads(json.dumps(encode_setup(setup), allow_nan=False)))
    events = draw_events(setup.timing, setup.cycles, seed)
    assert replay_error(run_by_events(setup, events), replay(stored, events)) < 1e-6


@pytest.mark.parametrize(("seed", "compensator"), [(2, "3sfsp"), (3, "timestamp")])
def test_linear_equations_give_the_results_of_their_matrices(seed, compensator):
    file = random_experiment(seed, compensator) | {"duration": "1.3 s"}
    plant = file["plant"]
    matrix = np.hstack([plant["A"], plant["B"]])
    inputs = [f"u{at + 1}" for at in range(plant["B"].shape[1])]
    states = [f"x{at + 1}" for at in range(len(matrix))]
    rows = (zip(row.tolist(), states + inputs, strict=True) for row in matrix)
    derivatives = [" + ".join(f"{factor} * {name}" for factor, name in row) for row in rows]
    written = {key: plant[key] for key in ("initial_state", "input_limits")} | {
        "type": "equations",
        "inputs": inputs,
        "derivatives": dict(zip(states, derivatives, strict=True)),
    }
    exact, integrated = setup_from(file), setup_from(file | {"plant": written})
    assert simulate(integrated, 8).runs.costs == pytest.approx(simulate(exact, 8).runs.costs, 1e-6)
    timing = {"timing": {"computation_delay": "70 ms"}}
    rho = [
        api.stability(api.load(file | timing | {"plant": each})).rho for each in (plant, written)
    ]
    assert rho[1] == pytest.approx(rho[0], rel=1e-6)


@pytest.mark.parametrize("compensator", ["3sfsp", "timestamp", {"type": "timestamp", "horizon": 2}])
def test_the_operating_point_is_where_a_compensated_loop_settles(compensator):
    """The compensator is designed at the first reference, so at the second its model is off."""
    gain = {"type": "gain", "K": [1, 1], "Ki": 0.3, "integrate": "b"}
    file = loop({"a": "u - sqrt(a)", "b": "2 * sqrt(a) - 2 * b^2"}, gain, {"b": 1}, initial_state=1)
    file["scenario"]["reference"].append({"at": "1 s", "value": {"b": 1.3}})
    setup = setup_from(file | {"compensator": compensator, "period": "200 ms", "duration": "60 s"})
    settled = simulate(setup, 1).runs.states[-1, :, 0]
    assert linearise(setup)[-1].equilibrium.point.state == pytest.approx(settled, rel=1e-3)


@pytest.mark.parametrize("kind", ["lqr", "lqg"])
def test_a_designed_controller_holds_the_operating_point(kind):
    """A magnet's current at rest grows in step with the gap, yet the plant is not linear."""
    magnet = {"gap": "speed", "speed": "10 - 10 * (u / gap)^2"}
    file = loop(magnet, {"type": kind}, {"gap": 4}, initial_state={"gap": 4.1})
    experiment = api.load(file, {"duration": "12 s"})
    assert api.design(experiment).as_data()["trim"] == {"u": pytest.approx(4)}
    assert api.stability(experiment).operating_point["states"]["gap"] == pytest.approx(4)
    assert api.simulate(experiment, 1).simulation.runs.states[-1, 0] == pytest.approx(4, abs=1e-3)


def test_a_state_that_only_counts_distance_need_not_rest():
    travelled = api.load(CAR, {"plant.states": None, "plant.derivatives.s": "speed * cos(heading)"})
    found = api.stability(travelled)
    assert found.rho == pytest.approx(EXPECTED["pure_pursuit"]["rho"], abs=1e-4)
    assert "It leaves out s" in found.explanation


def test_a_hidden_state_that_runs_away_counts():
    file = loop({"x": "u", "hidden": "hidden + x"}, "-x", outputs=["x"])
    assert api.stability(api.load(file)).verdict == "unstable"


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        (loop({"x": "1 + u^2"}, "-x"), "no equilibrium"),
        (loop({"x": "u"}, "-sign(x)"), "along x, the law for u is not smooth; it jumps"),
        (loop({"x": "u + abs(x - 1)"}, "5 * (x_ref - x)", 1), "slope is -1 on one side and 1 on"),
        (loop({"x": "u - sqrt(x)"}, "-x"), "not defined on both sides"),
        (loop({"x": "u - x^3"}, "8 + x_ref - x", 2, input_limits={"max": 5}), "needs u = 8, on or"),
        (loop({"x": "u - x^3"}, "-x", input_limits={"min": 0}), "needs u = 0, on or past"),
    ],
)
def test_no_verdict_without_a_linearisation_but_a_simulation(file, reason):
    experiment = api.load(file, {"duration": "0.2 s"})
    with pytest.raises(InputError, match=reason):
        api.stability(experiment)
    assert np.isfinite(api.simulate(experiment, 1).as_data()["cost"])
    assert api.design(experiment).as_data()["ideal_pole_radius"] is None


def test_the_verdict_takes_no_other_loop():
    with pytest.raises(TypeError, match="linearise"):
        LinearLoop(build_setup(api.load(MACHINES / "steep_law.yaml")))


def test_runs_that_blow_up_have_diverged_and_the_others_go_on():
    file = loop({"x": "x^2 + u"}, "-4 * x", initial_state=2.6)
    costs = simulate(build_setup(api.load(file, {"timing.actuation_message_loss": 0.4})), 20)
    assert 0 < costs.diverged < 20
    assert not np.isnan(costs.runs.costs).any()


def test_the_stationary_cost_of_small_noise_is_the_linearisations():
    noise = {"noise": {"process": 1e-6}, "duration": "4 s"}
    bent = loop({"x": "sin(u) - tanh(x)"}, "-3 * atan(x)") | noise
    straight = bent | {"plant": {"type": "state_space", "A": -1, "B": 1}}
    straight["controller"] = {"type": "gain", "K": 3}
    found, wanted = (api.simulate(api.load(each), 30).stationary.total for each in (bent, straight))
    assert found.mean == pytest.approx(wanted.mean, rel=1e-3)


def test_a_limit_cycle_has_a_stationary_cost():
    noisy = {"noise.measurement": 0.01, "duration": "2 s"}
    for law in ("5 * tanh(-8 * x)", "-sign(x)"):
        experiment = api.load(MACHINES / "steep_law.yaml", noisy | {"controller.law.u": law})
        cost = api.simulate(experiment, 30).stationary
        assert 0 < cost.total.mean < 0.1
        assert "not shown stable" in cost.warnings[0]


def test_a_sweep_over_a_parameter_finds_the_highest_speed(ncs):
    vary = ("--vary", "parameters.speed=12.8,12.9", "--compensators", "none", "--duration", "1s")
    points = ncs("sweep", CAR, *vary, "--runs", 1, "--jobs", 1, "--json").json["points"]
    assert [point["verdict"] for point in points] == ["stable", "unstable"]
