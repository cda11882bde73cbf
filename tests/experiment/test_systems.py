"""Systems of python-control keep their names and their `dt`."""

import control
import numpy as np
import pytest

from ncs_testbed import api

A, B = np.array([[0, 1], [9.81, 0]]), np.array([[0], [1]])


def pendulum(**names):
    plant = control.ss(A, B, np.eye(2), 0, **(names or {"outputs": ["angle", "rate"]}))
    return {"period": "20 ms", "plant": plant}


def gain(D, **names):
    return control.ss([], [], [], D, **names)


def poles(experiment):
    return np.poly(api.design(experiment).ideal_poles)


def poles_of(A, B, K):
    """From python-control's own discretisation."""
    held = control.ss(A, B, np.eye(len(A)), 0).sample(0.02)
    return np.poly(held.A - held.B @ K)


@pytest.mark.parametrize(
    ("plant", "inputs"),
    [
        ({"outputs": ["angle", "rate"]}, ["rate", "angle"]),
        ({"outputs": ["angle", "rate"]}, ["e_rate", "Angle_error"]),
        ({"states": ["angle", "rate"]}, ["rate", "angle"]),
        ({"states": ["angle", "rate"], "outputs": ["p", "q"]}, ["rate", "p"]),
        ({"outputs": ["q[0]", "w[0]"]}, ["w[0]", "q[0]"]),
        ({"inputs": "torque"}, ["y[1]", "y[0]"]),
        ({"inputs": "torque"}, ["e[1]", "e[0]"]),
    ],
)
def test_inputs_are_joined_by_name(plant, inputs):
    experiment = api.load(pendulum(**plant), {"controller": gain([[40, 5]], inputs=inputs)})
    assert poles(experiment) == pytest.approx(poles_of(A, B, [[5, 40]]))


def test_a_loop_that_is_stable_only_by_position_is_unstable():
    loop = pendulum() | {"controller": gain([[40, 5]], inputs=["rate", "angle"])}
    assert api.stability(api.load(loop)).verdict == "unstable"
    by_position = api.load(loop, {"controller.measures": ["angle", "rate"]})
    assert api.stability(by_position).verdict == "stable"


def test_outputs_are_joined_by_name_also_to_a_later_plant():
    A, B, K = np.diag([1.0, -1.0]), np.diag([1.0, 3.0]), np.array([[4.0, 1.0], [0.0, 2.0]])
    plant = control.ss(A, B, np.eye(2), 0, inputs=["left", "right"])
    loop = {"period": "20 ms", "controller": gain(K[::-1], outputs=["right_cmd", "left"])}
    first = api.load(loop, {"plant": plant})
    swapped = control.ss(A, B[:, ::-1], np.eye(2), 0, inputs=["right", "left"])
    for experiment in (first, api.load(first, {"plant": swapped}), api.load(first.as_data())):
        assert poles(experiment) == pytest.approx(poles_of(A, B, K))
    with pytest.raises(api.InputError, match=r"model\.inputs: must be in the plant's order"):
        api.load(first, {"model": swapped})
    with pytest.raises(api.InputError, match="drives: must name each"):
        api.design(api.load(first, {"controller.drives": ["left", "up"]}))


def test_a_transfer_function_acts_on_the_output_that_it_names():
    experiment = api.load(pendulum(), {"controller": control.tf([3], [1], inputs="rate")})
    assert poles(experiment) == pytest.approx(poles_of(A, B, [[0, 3]]))


def test_names_that_the_plant_lacks_are_not_passed_over():
    with pytest.warns(UserWarning, match="joins theta to angle, omega to rate") as caught:
        api.load(pendulum(), {"controller": gain([[40, 5]], inputs=["theta", "omega"])})
    assert caught[0].filename == __file__
    with pytest.raises(api.InputError, match="would join omega to angle, angle to rate"):
        api.load(pendulum(), {"controller": gain([[5, 40]], inputs=["omega", "angle"])})


def test_outputs_that_are_the_states_keep_their_names():
    loop = pendulum(outputs=["angle", "rate"], states=["a", "b"]) | {"controller": "lqr"}
    for sensors in ([["angle"], ["rate"]], [["a"], ["b"]]):
        data = api.design(api.load(loop, {"sensors": sensors})).as_data()
        assert data["outputs"] == ["angle", "rate"]


def test_dt_is_checked_for_as_long_as_the_controller_stays():
    first = api.load(pendulum(), {"controller": gain([[40, 5]], dt=0.02)})
    second = api.load(first, {"seed": 3})
    with pytest.raises(api.InputError, match=r"period: is 0\.05 s, but .* dt = 0\.02"):
        api.load(second, {"period": "50 ms"})
    assert api.load(second, {"period": "50 ms", "controller": "lqr"}).period == 0.05
