import numpy as np
import pytest

from ncs_testbed import api


def ratio(numerator, denominator):
    return {"type": "transfer_function", "numerator": numerator, "denominator": denominator}


PI = {"type": "pid", "kp": 2, "ki": 1}


@pytest.mark.parametrize(
    ("plant", "controller", "whose"),
    [
        (ratio([1, -1], [1, 1, -2]), PI, "plant's pole at s = 1"),
        (ratio([1], [1, -1]), ratio([2, -2], [1, 1]), "plant's pole at s = 1"),
        (ratio([1, -1], [1, 3, 2]), ratio([1], [1, -1]), "controller's pole at s = 1"),
        (ratio([1, 0], [1, 3, 2]), PI, "controller's pole at s = 0"),
        (
            {"type": "state_space", "A": [[2, 0], [0, 0]], "B": [[0], [1]]},
            {"type": "gain", "K": [[1, 1]]},
            "plant's pole at s = 2",
        ),
    ],
)
def test_a_cancelled_unstable_pole_stays_and_is_named(plant, controller, whose):
    experiment = api.load({"period": "20 ms", "plant": plant, "controller": controller})
    (note,) = api.design(experiment).as_data()["notes"]
    assert whose in note
    assert api.stability(experiment).verdict != "stable"


def test_a_pole_that_the_feedback_moves_gets_no_note():
    for plant in (ratio([1], [1, -1]), ratio([1], [1, 0, 0]), ratio([1, 1], [1, 3, 2])):
        assert not api.design(api.load({"period": "1 ms", "plant": plant, "controller": PI})).notes


def test_the_poles_under_a_dead_time_between_two_samples():
    """dx/dt = u(t − 1.3 T) gives x⁺ = x + 0.7 T u[k − 1] + 0.3 T u[k − 2]."""
    plant = ratio([1], [1, 0]) | {"dead_time": "130 ms"}
    file = {"period": "0.1 s", "plant": plant, "controller": {"type": "pid", "kp": 4}}
    assert np.poly(api.design(api.load(file)).ideal_poles) == pytest.approx([1, -1, 0.28, 0.12])
