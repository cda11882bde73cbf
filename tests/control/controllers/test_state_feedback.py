import control
import numpy as np
import pytest

from ncs_testbed.simulation.monte_carlo import simulate
from tests.loops import platoon_setup, random_plant, setup_from


def test_gains_and_ideal_cost_of_the_paper():
    setup = platoon_setup()
    K = [[7.8336, 4.7042, 1.1819], [-11.1909, -6.7203, -1.6884]]
    assert setup.controller.primary.K.round(4).tolist() == K
    assert setup.controller.primary.Ki.round(4).tolist() == [[0.5986], [-0.8551]]
    assert simulate(setup, 1).cost_ideal == pytest.approx(147.30, abs=0.005)
    calm = platoon_setup({"scenario.disturbance": []})
    assert simulate(calm, 1).cost_ideal == pytest.approx(135.63, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_lqr_equals_python_controls(seed):
    plant = random_plant(np.random.default_rng(seed), 3, 2)
    weights = {"Q": [1, 2, 3, 4], "R": [[2, 0.5], [0.5, 1]]}
    controller = {"type": "lqr", "integrate": "x2", **weights}
    primary = setup_from(
        {"period": "0.1 s", "plant": plant, "controller": controller}
    ).controller.primary
    sampled = control.ss(plant["A"], plant["B"], np.eye(3), 0).sample(0.1)
    Q, R = np.diag(weights["Q"]), weights["R"]
    gain = control.dlqr(sampled, Q, R, integral_action=np.array([[0, 1, 0]]))[0]
    assert np.hstack([primary.K, primary.Ki]) == pytest.approx(gain, rel=1e-7)


def test_integrator_does_not_wind_up_against_a_limit():
    """The reference is out of reach for 10 s; a wound-up integrator would take long to unwind."""
    steps = [{"value": 5}, {"at": "10 s", "value": 0.5}]
    file = {
        "period": "0.1 s",
        "plant": {"type": "state_space", "A": [[-1]], "B": [[1]], "input_limits": {"max": 1}},
        "controller": {"type": "gain", "K": [[2]], "Ki": [[0.3]], "integrate": "x1"},
        "scenario": {"reference": steps},
    }
    runs = simulate(setup_from(file), 1).runs
    assert runs.commands.max() == 1
    assert runs.states[140:].ravel() == pytest.approx(0.5, abs=0.02)
