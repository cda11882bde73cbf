import numpy as np
import pytest

from ncs_testbed.model.plants.platoon import platoon
from tests.loops import platoon_setup


def test_two_vehicles_are_the_papers_plant():
    plant = platoon(2, 0.5, 0.7)
    assert plant.A.tolist() == [[0, 1, 0], [0, 0, 1], [0, 0, -2]]
    assert plant.B.tolist() == [[0, 0], [0, 0], [1.4, -2]]
    assert plant.Bw.tolist() == [[0, 0], [0, 0], [1, 1]]


def test_a_follower_opens_its_own_gap_by_as_much_as_it_closes_the_next():
    plant = platoon(5, 0.5, 0.7)
    assert plant.B[plant.outputs_named("acceleration"), 1].tolist() == [0, 1.4, -1.4, 0]


def test_spacing_means_every_gap():
    setup = platoon_setup({"plant.vehicles": 4, "scenario.disturbance": []})
    assert setup.controller.primary.integrated == (0, 3, 6)
    assert setup.scenario.reference.at(1.0).tolist() == [1, 0, 0] * 3


def test_a_braking_leader_loses_its_speed_and_no_more():
    leader = {"type": "braking", "at": "1.03 s", "deceleration": 8, "speed": 20}
    setup = platoon_setup({"scenario": {"leader": leader}})
    assert setup.plant.inputs == ("follower",)
    timeline = setup.timeline()
    assert timeline.state_at(3.5)[2] == pytest.approx(-8, rel=0.01)
    assert timeline.state_at(20)[1:] == pytest.approx([-20, 0], abs=1e-9)


def test_a_sinusoidal_leader_has_its_amplitude_after_the_engines_lag():
    timeline = platoon_setup({"scenario": {"leader": {"type": "sinusoid"}}}).timeline()
    peak = max(timeline.state_at(time)[2] for time in np.arange(10, 15, 0.02))
    assert peak == pytest.approx(1 / abs(1 + 0.5j * 2 * np.pi * 0.2), rel=1e-3)
