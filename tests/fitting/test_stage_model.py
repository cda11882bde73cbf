from itertools import islice

import numpy as np
import pytest
from scipy import stats

from ncs_testbed.fitting.independence import correlated_pairs, serial_independence
from ncs_testbed.fitting.stage_model import fit_stage
from ncs_testbed.timing.distributions import Continuous, Finite, Markov, Series
from ncs_testbed.timing.regular_grid import regular_grid
from ncs_testbed.timing.stages import draw_forever


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_p_values_of_independent_series_are_uniform(rng):
    # For normal values the two tests all but coincide, so the doubled p-value is halved.
    halved = np.array([serial_independence(rng.normal(size=500)).p_value / 2 for _ in range(400)])
    assert (halved < 0.1).mean() == pytest.approx(0.12, abs=0.04)
    assert stats.kstest(2 * halved[halved < 0.5], "uniform").pvalue > 0.001


def test_one_burst_of_long_delays_is_dependence(rng):
    values = rng.gamma(9, 0.001, 3000)
    assert isinstance(fit_stage(values, 0.1).model, Continuous)
    values[100:108] += 0.1
    assert fit_stage(values, 0.1).reason == "dependent"


def test_only_correlated_pairs_are_found(rng):
    series = list(rng.normal(size=(6, 2000)))
    series[4] = series[4] - 0.2 * series[1]
    series[4][::7] = np.nan
    assert correlated_pairs(series) == [(1, 4)]


def test_noisy_states_give_their_chain_or_their_shares(rng):
    chain = Markov(np.array([0.01, 0.03, 0.08]), np.array([[8, 2, 0], [1, 6, 3], [5, 0, 5]]) / 10)
    values = np.array(list(islice(draw_forever(chain, 1), 10_000))) + rng.uniform(0, 2e-4, 10_000)
    fitted = fit_stage(values, 0.1).model
    assert fitted.values == pytest.approx(chain.values + 1e-4, abs=1e-5)
    assert fitted.transitions == pytest.approx(chain.transitions, abs=0.025)
    shuffled = fit_stage(rng.permutation(values), 0.1).model
    assert isinstance(shuffled, Finite)
    assert shuffled.probabilities == pytest.approx(chain.stationary, abs=0.025)


@pytest.mark.parametrize("bursts", [[12] * 60, [2] * 59 + [60]], ids=["regular", "one long"])
def test_bursts_that_no_chain_makes_stay_a_trace(rng, bursts):
    runs = [np.r_[np.zeros(rng.geometric(0.03)), np.ones(length)] for length in bursts]
    values = 0.01 + 0.05 * np.concatenate(runs)
    model = fit_stage(values, 0.1).model
    assert isinstance(model, Series)
    assert (model.values == values).all()


def test_a_grid_is_found_under_jitter_and_skipped_cycles(rng):
    for slots, most in ((np.arange(900), 0.09), (np.delete(np.arange(900), [5, 6, 400]), 0.02)):
        jitter = rng.uniform(0, most, slots.size)
        grid = regular_grid(7 + 0.1 * slots + jitter)
        assert (grid.period, grid.slots.tolist()) == (0.1, slots.tolist())
        assert grid.jitter == pytest.approx(jitter - jitter.min(), abs=1e-9)


def test_a_free_running_loop_keeps_its_intervals(rng):
    intervals = rng.uniform(0.08, 0.12, 5000)
    grid = regular_grid(np.cumsum(intervals))
    kept = np.diff(grid.period * grid.slots + grid.jitter)
    assert np.std(kept - intervals[1:]) < 0.25 * intervals.std()
    assert grid.jitter.max() < 2 * grid.period
