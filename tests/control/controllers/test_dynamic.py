import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.simulation.monte_carlo import simulate
from tests.loops import setup_from

LAG = {"type": "transfer_function", "numerator": [1], "denominator": [1, 1]}
CART = {"type": "state_space", "A": [[0, 1], [0, -1]], "B": [[0], [1]], "C": [[1, 0]]}


def run(plant, controller, reference=1, **scenario):
    file = {"period": "50 ms", "duration": "40 s", "plant": plant, "controller": controller}
    scenario["reference"] = [{"value": reference}]
    return simulate(setup_from(file | {"scenario": scenario}), 1).runs


def test_anti_windup_cuts_the_overshoot_and_keeps_the_limits():
    plant, peaks = CART | {"input_limits": {"min": -1, "max": 1}}, {}
    for kind in ("none", "clamping", "back_calculation"):
        runs = run(plant, {"type": "pid", "kp": 1, "ki": 0.25, "anti_windup": kind}, 5)
        assert np.abs(runs.commands).max() == 1
        assert runs.outputs[-1, 0, 0] == pytest.approx(5, abs=0.01)
        peaks[kind] = runs.outputs.max() - 5
    assert peaks["clamping"] < peaks["back_calculation"] < 0.7 * peaks["none"]


def test_a_derivative_without_a_filter_is_a_plain_difference():
    pid = {"type": "pid", "kp": 2, "kd": 0.01, "discretisation": "backward_euler"}
    runs = run(LAG, pid)
    errors = 1 - runs.outputs[:-1, 0, 0]
    expected = 2 * errors + 0.01 * np.diff(errors, prepend=0) / 0.05
    assert runs.commands[:, 0, 0] == pytest.approx(expected, abs=1e-12)


def test_each_input_has_its_own_pid_on_the_output_that_it_names():
    plant = {"type": "state_space", "A": -np.eye(3), "B": np.eye(3, 2)}
    pid = {"type": "pid", "kp": [1, 3], "ki": {"u1": 2}, "measures": ["x1", "x2"]}
    assert run(plant, pid).outputs[-1, :, 0] == pytest.approx([1, 0.75, 0], abs=1e-9)


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "lqg"},
        {"type": "observer", "K": [[4, 3]], "L": [[9], [16]], "discretisation": "zoh"},
        {"type": "observer", "K": [[4, 3]], "L": [[0.5], [0.8]], "discrete": True},
    ],
)
def test_an_observer_knows_what_the_limits_cut_off(controller):
    plant = CART | {"input_limits": {"min": -0.5, "max": 0.5}}
    setup = setup_from({"period": "50 ms", "plant": plant, "controller": controller})
    runs, K = run(plant, controller, 5), setup.controller.primary.K[0]
    on_the_true_state = (([5, 0] - runs.states[:-1, :, 0]) @ K).clip(-0.5, 0.5)
    assert runs.outputs.max() == pytest.approx(5, abs=0.05)
    # The continuous observer sees each measurement as held, so its estimate lags.
    if "discretisation" not in controller:
        assert runs.commands[:, 0, 0] == pytest.approx(on_the_true_state, abs=1e-9)


@pytest.mark.parametrize(
    "controller",
    [
        {"type": "lqg", "R": 100},
        {"type": "observer", "K": [[4, 3]], "L": [[9], [16]], "Ki": [[0.1]]},
    ],
)
def test_an_integrator_beside_the_observer_removes_a_constant_disturbance(controller):
    runs = run(CART, controller | {"integrate": ["y1"]}, disturbance=[{"value": 0.5}])
    assert runs.outputs[-1, 0, 0] == pytest.approx(1, abs=1e-5)


def test_the_kalman_gain_follows_the_experiments_noise_unless_it_has_its_own():
    def gain(controller, noise):
        file = {"period": "50 ms", "plant": CART, "controller": controller, "noise": noise}
        return np.array(api.design(api.load(file)).as_data()["L"])

    own = {"type": "lqg", "process_noise": 3, "measurement_noise": 0.01}
    assert gain({"type": "lqg"}, {"process": 3, "measurement": 0.1}) == pytest.approx(gain(own, {}))
    assert gain(own, {"measurement": 5}) == pytest.approx(gain(own, {}))


def test_lqr_on_outputs_that_settle_the_state_is_lqr_on_the_state():
    start = {"initial_state": [1, 2]}
    mixed = run(CART | start | {"C": [[1, 1], [0, 2]]}, {"type": "lqr"}, 0)
    plain = run(CART | start | {"C": np.eye(2)}, {"type": "lqr"}, 0)
    assert mixed.commands == pytest.approx(plain.commands, abs=1e-12)
