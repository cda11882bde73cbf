import numpy as np
import pytest

from ncs_testbed.risk.biased_timing import BiasedChoices
from ncs_testbed.risk.resampling import resample
from tests.exact_risks import estimated, random_case, saturated_case


@pytest.mark.parametrize("seed", range(3))
def test_the_interval_holds_the_exact_risk(seed):
    file, truth = random_case(seed)
    risk = estimated(file)
    assert risk.interval[0] <= truth <= risk.interval[1]
    assert risk.ratio <= 3


def test_a_saturated_loop_agrees_with_plain_runs():
    file, (low, high) = saturated_case(0, runs=4000)
    interval = estimated(file).interval
    assert interval[0] <= high and low <= interval[1]


def test_a_mission_that_is_not_simulated_to_its_end_has_no_upper_bound():
    file = random_case(1)[0] | {"duration": "1 h", "controller": {"type": "gain", "K": [[1e-3]]}}
    risk = estimated(file | {"require": {"limits": {"x": {"max": 50}}}}, share=0.01)
    assert risk.interval[1] == 1
    assert "Only the first" in risk.notes[-1]


def test_biased_choices_keep_their_chances():
    chances, rng = np.array([[1 - 1e-9, 0, 1e-9], [0.5, 0.25, 0.25]]), np.random.default_rng(0)
    for state, wanted in enumerate(chances):
        choice, factor = BiasedChoices(chances, 0.1).draw(rng, np.full(100_000, state))
        assert np.bincount(choice, factor, 3) / choice.size == pytest.approx(
            wanted, rel=0.05, abs=0
        )


def test_resampling_keeps_the_weight_of_a_tail_and_gives_it_more_runs():
    rng, count = np.random.default_rng(0), 200
    weights = np.tile(0.9 ** np.arange(count), (400, 1))
    weights /= weights.sum(axis=1, keepdims=True)
    nearness = np.tile(np.arange(count, dtype=float) % 150, (400, 1))
    parents, new = resample(weights, [nearness], rng.integers(3, size=weights.shape), 1e-20, rng)
    in_tail = parents % 150 >= 100
    assert (new * in_tail).sum(axis=1).mean() == pytest.approx(weights[0, 100:150].sum(), rel=0.02)
    assert in_tail.mean() > 0.1
