import numpy as np
import pytest

from benchmarks.results import JITTERBUG, jitterbug_loop
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.studies.simulate import run_study
from ncs_testbed.studies.stationary_cost import estimate, heavy_tailed


@pytest.mark.parametrize("fiftieths", [5, 10, 20])
def test_agrees_with_jitterbug(fiftieths):
    cost = run_study(jitterbug_loop(fiftieths, 500), 2000).stationary
    assert cost.states["x1"].mean == pytest.approx(JITTERBUG[fiftieths], rel=0.03)


def test_unstable_is_unbounded_before_any_run_diverges():
    study = run_study(jitterbug_loop(35, 10), 50)
    assert study.simulation.diverged == 0
    assert study.stationary.unbounded


def noisy(path, *settings):
    return build_setup(load_experiment(path, ["noise.process=1", "timing={}", *settings]))


def test_the_cost_is_that_of_the_outputs(integrator):
    doubled = noisy(integrator, "plant.C=[[2]]", "controller.K=[[6.25]]")
    plain, scaled = (run_study(setup, 50).stationary for setup in (noisy(integrator), doubled))
    assert scaled.states["y1"].mean == pytest.approx(4 * plain.total.mean)


def test_closed_form(integrator):
    gain, period = 12.5, 0.1
    sampled = period / (1 - (1 - gain * period) ** 2)
    exact = sampled * (1 - gain * period + (gain * period) ** 2 / 3) + period / 2
    cost = run_study(noisy(integrator), 20_000).stationary
    low, high = cost.total.interval
    assert low < exact < high < 1.01 * exact
    assert cost.warnings == ()


@pytest.mark.parametrize(
    ("settings", "runs", "words"),
    [
        (["controller.K=[[0.1]]"], 500, "too short to settle"),
        (["scenario.reference=[{at: 3 s, value: 1}]"], 500, "includes its transient"),
        ([], 1, "fewer than 30 runs"),
        (["controller.K=[[25]]", "plant.input_limits={min: -9, max: 9}"], 500, "not shown stable"),
    ],
)
def test_warnings(integrator, settings, runs, words):
    assert words in " ".join(run_study(noisy(integrator, *settings), runs).stationary.warnings)


def test_the_interval_holds_the_mean_as_often_as_it_says():
    samples = np.random.default_rng(1).chisquare(20, (10_000, 40))
    held = [low < 20 < high for low, high in (estimate(row).interval for row in samples)]
    assert 0.94 < np.mean(held) < 0.96


def test_heavy_tails_are_noticed():
    rng = np.random.default_rng(2)
    assert heavy_tailed(rng.pareto(1.2, 1000))
    assert not heavy_tailed(rng.exponential(1, 1000))
    assert not heavy_tailed(np.full(100, 0.1))
