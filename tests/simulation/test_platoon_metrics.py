import numpy as np
import pytest

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.report.page import Page
from ncs_testbed.report.platoon import platoon_section
from ncs_testbed.report.render import ReportWriter
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.platoon_metrics import platoon_metrics, simulated_platoon_metrics


@pytest.fixture(scope="module")
def four_vehicles():
    return build_setup(load_experiment("braking"))


def waves(*amplitudes):
    states = np.zeros((40, 3 * len(amplitudes)))
    states[:, ::3] = np.outer(np.sin(np.arange(40) * np.pi / 10), amplitudes)
    return states


def test_known_waves(four_vehicles):
    metrics = platoon_metrics(four_vehicles, waves(2, 1, 3))
    assert metrics.rms_errors == pytest.approx(np.array([2, 1, 3]) / 2**0.5)
    assert metrics.growth[1:] == pytest.approx([0.5, 3])
    assert (metrics.smallest_gap, metrics.collisions) == (pytest.approx(7), 0)


@pytest.mark.parametrize(
    ("amplitudes", "stable", "words"),
    [
        ((3, 2, 1), True, "do not grow"),
        ((1, 1, 1), True, "do not grow"),
        ((1, 0, 0), True, "do not grow"),
        ((1, 1.01, 1), False, "gap 2 is 1.01 times"),
        ((0, 0, 1), False, "gap 3 is above zero"),
        ((0, 0, 0), None, "too little"),
        ((3, 2, np.nan), None, "too little"),
    ],
)
def test_string_stability(four_vehicles, amplitudes, stable, words):
    assert platoon_metrics(four_vehicles, waves(*amplitudes)).string_stable is stable
    assert words in platoon_section(four_vehicles, waves(*amplitudes)).items[1]


def test_a_collision_in_a_recording_with_holes(four_vehicles, tmp_path):
    states = waves(1, 11, 1)
    states[20:30] = np.nan
    assert platoon_metrics(four_vehicles, states).as_data()["collision"] is True
    page = Page("", "", [platoon_section(four_vehicles, states)])
    assert "Collision: the smallest gap is -1 m (gap 2)" in ReportWriter(tmp_path).write(
        page
    ).read_text("utf-8")


def test_nothing_known_is_not_called_safe(four_vehicles):
    assert "No spacing is known" in platoon_section(four_vehicles, np.full((5, 9), np.nan)).items[0]


def test_other_plants_have_no_gaps(integrator):
    setup = build_setup(load_experiment(integrator))
    assert (
        platoon_metrics(setup, np.zeros((5, 1))) is platoon_section(setup, np.zeros((5, 1))) is None
    )


def test_all_runs_agree_with_each_run_alone(four_vehicles):
    simulation = simulate(four_vehicles, 4)
    alone = [
        platoon_metrics(four_vehicles, run) for run in np.moveaxis(simulation.runs.states, 2, 0)
    ]
    together = simulated_platoon_metrics(simulation)
    assert together.smallest_gap == min(run.smallest_gap for run in alone)
    squares = np.mean([run.rms_errors**2 for run in alone], axis=0)
    assert together.rms_errors**2 == pytest.approx(squares)


def test_weak_brakes_collide():
    setup = build_setup(load_experiment("braking", ["plant.input_limits.max=6"]))
    assert simulated_platoon_metrics(simulate(setup, 3)).collisions == 3
