import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.pipeline import CycleTimes
from tests.loops import platoon_setup, setup_from

LOSS = "timing.actuation_message_loss"


def timestamp(**keys):
    return {"compensator": {"type": "timestamp", **keys}}


def runaway(horizon, loss):
    return setup_from(
        {
            "period": "100 ms",
            "plant": {"type": "state_space", "A": [[2]], "B": [[1]], "initial_state": 1},
            "controller": {"type": "gain", "K": [[11]]},
            "timing": {"computation_delay": "40 ms", "actuation_message_loss": loss},
            **timestamp(horizon=horizon),
        }
    )


@pytest.mark.parametrize(
    ("changes", "mean", "worst"),
    [
        (timestamp(noise=0, horizon=4), 1.05, 1.12),
        (timestamp(noise=0, horizon=4) | {LOSS: 0.1}, 1.10, 1.6),
        (timestamp(noise="auto") | {"noise.measurement": 0.01}, 1.10, 1.25),
        (timestamp(noise="auto") | {"noise.measurement": 0.1}, 1.2, 1.5),
    ],
)
def test_cost_on_the_papers_network(changes, mean, worst):
    ratios = simulate(platoon_setup(changes), 400).cost_ratios
    assert ratios.mean() <= mean
    assert ratios.max() <= worst


def test_which_noise_the_design_assumes():
    def assumed(true, **keys):
        setup = platoon_setup(timestamp(smoothing=1e-9, **keys) | {"noise.measurement": true})
        return list(setup.controller.compensator.measurement**0.5)

    assert assumed(0.3, noise="auto") == assumed(0) == assumed(0, noise="auto")
    assert assumed(0.3) == pytest.approx([0.3] * 3)
    assert assumed(0.3, noise={"velocity": 0.2}) == pytest.approx([0, 0.2, 0], abs=1e-8)


def test_auto_does_not_depend_on_an_outputs_unit():
    def commands(unit):
        plant = {"type": "transfer_function", "numerator": [unit], "denominator": [1, 2, 0]}
        file = {"period": "50 ms", "plant": plant, "controller": {"type": "pid", "kp": 3 / unit}}
        file |= {"timing": {"computation_delay": "70 ms"}, **timestamp(horizon=3)}
        file["scenario"] = {"disturbance": [{"at": "1 s", "value": 1}]}
        return simulate(setup_from(file), 1).runs.commands

    assert commands(1000) == pytest.approx(commands(1), abs=1e-7)


def test_a_plan_is_what_later_commands_would_be_if_nothing_surprises():
    """Every cycle's command acts at the very instant that it is due, on an exact model."""
    setup = platoon_setup(timestamp(horizon=4) | {"timing": {"computation_delay": "130 ms"}})
    planner = setup.controller.compensator
    planner = replace(planner, schedule=replace(planner.schedule, due=np.full(2, 0.13)))
    setup = replace(setup, controller=replace(setup.controller, compensator=planner))
    plan = setup.session().plan(0, 0.0)
    assert plan == pytest.approx(simulate(setup, 1).runs.commands[:4, :, 0])
    assert np.ptp(plan, axis=0).min() > 1


def test_the_verdict_against_every_pattern_of_losses():
    loss, cycles = 0.4, 15
    setup = runaway(3, loss)
    loop, lost = Loop(setup, linear=True), np.array(list(product([0, 1], repeat=cycles))).T
    chance, zero = np.where(lost, loss, 1 - loss).prod(axis=0), np.zeros((1, 2**cycles))
    (state, memory), squares = loop.start(2**cycles), []
    state[0] = 2
    for row in lost:
        apply = np.where(row, np.inf, 0.04)[None]
        times = CycleTimes(zero, zero, zero[0], zero[0] + 0.04, apply, zero[0] + 0.1, zero)
        state, memory, _ = loop.step(state, memory, times)
        squares.append(chance @ state[0] ** 2)
    found = check_stability(setup, paper_test=False)
    assert found.rho == pytest.approx((squares[-1] / squares[-4]) ** (1 / 3), abs=0.02)
    assert found.verdict == "stable"
    assert check_stability(runaway(1, loss), paper_test=False).verdict == "unstable"


def test_no_plan_outlasts_a_link_that_is_down_too_often():
    """A run of losses longer than any plan has the chance pᵏ, and the state grows by e^(λT·k)."""
    found = check_stability(runaway(4, 0.7), paper_test=False)
    assert found.verdict == "unstable"
    assert found.interval[1] >= 0.7 * np.exp(2 * 2 * 0.1)


def test_a_stored_planner_is_the_same():
    setup = platoon_setup(timestamp(horizon=3) | {LOSS: 0.2, "duration": "2 s"})
    stored = decode_setup(json.loads(json.dumps(encode_setup(setup))))
    assert np.array_equal(simulate(stored, 3).runs.costs, simulate(setup, 3).runs.costs)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (timestamp(horizon=0), "compensator.horizon"),
        (timestamp(horizon=21), "compensator.horizon"),
        (timestamp(noise="atuo"), "compensator.noise.*'auto'"),
        (timestamp(noise=[0.1]), "compensator.noise: needs 3 numbers"),
        (timestamp(noise=-1), "must not be negative"),
        (timestamp(noise="recorded"), "needs --timing-from"),
        (timestamp(horizon=2) | {"external": ["controller"]}, "sends no plans"),
        (timestamp(horizon=2) | {"external": ["plant"]}, "would not hear"),
    ],
)
def test_mistakes(changes, words):
    with pytest.raises(InputError, match=words):
        api.design(api.load(None, changes))
