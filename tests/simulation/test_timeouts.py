"""Actuators that time out, in the simulator and on the live plant's timeline."""

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.ros.predict.design import design_for
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.replay import replay
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import random_experiment, random_polled_experiment, run_by_events, setup_from
from tests.machines import random_machine

DRIFTING = {
    "period": "100 ms",
    "duration": "1 s",
    "plant": {"type": "state_space", "A": [[0]], "B": [[1]], "dead_time": "20 ms"},
    "controller": {"type": "equations", "law": {"u1": "1 + 0 * x1"}},
}


def test_a_command_acts_until_its_timeout_and_then_the_given_value():
    setup = setup_from(DRIFTING | {"actuators": {"timeout": "30 ms", "on_timeout": [-2]}})
    positions = simulate(setup, 1).runs.states[:, 0, 0]
    # 0 until the first command acts; from then on 1 for 30 ms, and −2 for the other 70.
    assert positions[1] == pytest.approx(0.03 - 2 * 0.05)
    assert np.diff(positions[1:]) == pytest.approx(0.03 - 2 * 0.07)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8, 9, 10])
def test_the_simulator_agrees_with_the_live_plant(seed):
    draw = (random_experiment, random_polled_experiment, lambda seed, _: random_machine(seed))
    file = draw[seed % 3](seed, "timestamp" if seed % 2 else "none")
    file["timing"]["actuation_message_loss"] = 0.3
    timeout = {"timeout": f"{(20, 50, 70, 130)[seed % 4]} ms", "on_timeout": 0.4 * (seed > 5)}
    setup = decode_setup(encode_setup(setup_from(file | {"actuators": timeout})))
    events = draw_events(setup.timing, 40, seed)
    live, offline = run_by_events(setup, events).states, replay(setup, events).states
    assert np.abs(live - offline).max() < 1e-6 * np.abs(live).max()
    assert np.abs(replay(setup_from(file), events).states - live).max() > 1e-3


def test_the_live_plant_takes_actuations_in_any_order():
    setup = setup_from(DRIFTING | {"actuators": {"timeout": "100 ms"}})
    timeline = setup.timeline()
    for time, value in [(0.5, 3), (0.1, 1), (0.45, 2), (0.15, 5)]:
        timeline.actuate(time, 0, value)
        timeline.state_at(1)
    assert timeline.state_at(1) == pytest.approx(0.05 * 1 + 0.1 * 5 + 0.05 * 2 + 0.1 * 3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"timeout": 0}, "actuators.timeout"),
        ({"on_timeout": 1}, "actuators.timeout: is missing"),
        ({"timeout": "1 s", "on_timeout": "hold"}, "leave out `timeout`"),
        ({"timeout": "1 s", "on_timeout": [1, 2]}, "needs 1 numbers"),
        ({"timeout": "1 s", "on_timeout": {"u1": 4}}, "u1 = 4 is outside"),
    ],
)
def test_mistakes_are_named(keys, cause):
    plant = DRIFTING["plant"] | {"input_limits": {"max": 3}}
    with pytest.raises(InputError, match=cause):
        setup_from(DRIFTING | {"plant": plant, "actuators": keys})


@pytest.mark.parametrize("horizon", [1, 3])
def test_timestamp_predicts_with_the_timeout(horizon):
    """With constant delays its prediction is exact, so the loop is the ideal one, but later."""
    file = DRIFTING | {
        "plant": {"type": "state_space", "A": [[0]], "B": [[1]], "initial_state": 1},
        "controller": {"type": "gain", "K": [[10]]},
        "compensator": {"type": "timestamp", "horizon": horizon},
        "actuators": {"timeout": "60 ms"},
        "timing": {"actuation_message_delay": "200 ms"},
    }
    positions = simulate(setup_from(file), 1).runs.states[2:, 0, 0]
    assert positions == pytest.approx((1 - 10 * 0.06) ** np.arange(len(positions)))


def test_ncs_predict_takes_the_file_s_timeout():
    plant = {"type": "state_space", "A": [[0]], "B": [[1]]}
    file = DRIFTING | {"plant": plant, "actuators": {"timeout": "0.5 s", "on_timeout": 2}}
    design = design_for(api.load(file), ["x1"])
    assert (design.stated.command_timeout, design.idle_input.tolist()) == (0.5, [2])
