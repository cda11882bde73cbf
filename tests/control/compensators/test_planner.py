import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.pipeline import CycleTimes
from tests.loops import platoon_setup, setup_from

LOSS = "timing.actuation_message_loss"


def timestamp(**keys):
    return {"compensator": {"type": "timestamp", **keys}}


def runaway(horizon, loss, modelled_gain=1):
    return setup_from(
        {
            "period": "100 ms",
            "plant": {"type": "state_space", "A": [[2]], "B": [[1]], "initial_state": 1},
            "model": {
                "type": "state_space",
                "A": [[2]],
                "B": [[modelled_gain]],
                "initial_state": 1,
            },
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
    ratios = simulate(platoon_setup(changes), 200).cost_ratios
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


def test_a_first_command_that_is_lost_is_not_taken_for_a_disturbance():
    """No plan is there yet, so only the lack of a report shows that nothing was applied."""
    setup = runaway(3, 0.1)
    loop, zero = LinearLoop(setup), np.zeros((1, 1))
    state, memory = loop.start(1)
    for apply in (np.inf, 0.04):
        times = CycleTimes(zero, zero, zero[0], zero[0] + 0.04, zero + apply, zero[0] + 0.1, zero)
        state, memory, happened = loop.step(state, memory, times)
    assert happened.commands[0, 0] == pytest.approx(-11 * np.exp(2 * 0.14))


def test_the_verdict_against_every_pattern_of_losses():
    """A cycle's matrix depends on the last few losses, so these are the modes of a jump system."""
    loss, depth = 0.4, 7
    setup = runaway(3, loss, modelled_gain=1.4)
    loop, lost = LinearLoop(setup), np.array(list(product([0, 1], repeat=depth))).T
    zero = np.zeros((1, 2**depth))
    state, memory = loop.start(2**depth)
    for row in [*np.zeros((30, 2**depth)), *lost]:
        apply = np.where(row, np.inf, 0.04)[None]
        times = CycleTimes(zero, zero, zero[0], zero[0] + 0.04, apply, zero[0] + 0.1, zero)
        before, (state, memory, _) = memory, loop.step(state, memory, times)
    columns = [loop.step(unit[:, None] + zero, before, times)[0] for unit in np.eye(loop.size)]
    matrices = np.transpose(columns)
    chance = np.where(lost[-1], loss, 1 - loss)[:, None, None]
    moments = np.tile(np.eye(loop.size), (2**depth, 1, 1))
    for _ in range(300):
        earlier = np.repeat(moments.reshape(2, -1, loop.size, loop.size).sum(axis=0), 2, axis=0)
        moments = chance * matrices @ earlier @ matrices.swapaxes(1, 2)
        growth = moments.trace(0, 1, 2).sum()
        moments /= growth
    assert check_stability(setup, paper_test=False).rho == pytest.approx(growth, abs=1e-4)
    assert growth > loss * np.exp(0.4) + 0.1


@pytest.mark.parametrize(("loss", "verdict"), [(0.4, "stable"), (0.7, "unstable")])
def test_on_an_exact_model_only_long_outages_are_left(loss, verdict):
    """k losses in a row have the chance pᵏ, and let the state grow by e^(λT·k)."""
    found = check_stability(runaway(3, loss), paper_test=False)
    assert (found.verdict, found.rho) == (verdict, pytest.approx(loss * np.exp(0.4), abs=1e-4))
    assert check_stability(runaway(1, loss), paper_test=False).verdict == "unstable"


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
