import pickle

import numpy as np
import pytest
from scipy import stats

from ncs_testbed import api
from ncs_testbed.arrays import random_stream
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.timing.distributions import moments

MEAN = 0.02
LEVELS = np.array([1e-9, 1e-4, 0.02, 0.3, 0.5, 0.9, 1 - 1e-4, 1 - 1e-8])


def scipys(family, std):
    shape, log_variance = (MEAN / std) ** 2, np.log1p((std / MEAN) ** 2)
    return {
        "normal": stats.norm(MEAN, std),
        "gaussian": stats.norm(MEAN, std),
        "gamma": stats.gamma(shape, scale=MEAN / shape),
        "lognormal": stats.lognorm(log_variance**0.5, scale=MEAN * np.exp(-log_variance / 2)),
        "inverse_gaussian": stats.invgauss(1 / shape, scale=MEAN * shape),
        "exponential": stats.expon(scale=MEAN),
    }[family]


def built(stage):
    experiment = api.load({"timing": {"computation_delay": stage}})
    experiment = pickle.loads(pickle.dumps(experiment))
    return build_timing(api.load(experiment.as_data()), 1, 1, 1.0).stages["computation_delay"][0]


@pytest.mark.parametrize(
    "family", ["normal", "gaussian", "gamma", "lognormal", "inverse_gaussian", "exponential"]
)
@pytest.mark.parametrize("std", [0.0005, 0.008, 0.03])
@pytest.mark.parametrize("bounds", [{}, {"min": "12 ms", "max": "31 ms"}])
def test_families_follow_scipys(family, std, bounds):
    law = scipys(family, std)
    spread = {} if family == "exponential" else {"std": f"{std} s"}
    entry = built({"type": family, "mean": "20 ms", **spread, **bounds})
    low, high = law.cdf([entry.low, entry.high])

    def level(times):
        return (law.cdf(times) - low) / (high - low)

    assert stats.kstest(level(entry.draw(random_stream(0), 20_000)), "uniform").pvalue > 0.001
    assert level(entry.quantile(LEVELS)) == pytest.approx(LEVELS, abs=1e-8)
    assert entry.quantile([[0, 1]]).tolist() == [[entry.low, entry.high]]
    assert entry.cut_tail == (0 if bounds else pytest.approx(law.sf(entry.high) / (1 - low)))
    assert entry.cut_tail <= 1e-6
    within = {"lb": entry.low, "ub": entry.high, "conditional": True, "epsabs": 1e-13}
    mean = law.expect(lambda time: time, **within)
    variance = law.expect(lambda time: (time - mean) ** 2, **within)
    assert moments([entry]) == pytest.approx((mean, variance**0.5), rel=1e-5)


def test_an_exponential_may_start_many_means_from_zero():
    entry = built({"type": "exponential", "mean": "2 ms", "min": "80 ms"})
    assert moments([entry]) == pytest.approx((0.082, 0.002), rel=1e-3)
    assert entry.draw(random_stream(0), 10_000).mean() == pytest.approx(0.082, rel=1e-3)
    with pytest.raises(api.InputError, match="std: unknown key"):
        built({"type": "exponential", "mean": "2 ms", "std": "1 ms"})


def test_shifting_and_scaling_keep_the_shape_and_the_cut():
    entry = built({"type": "lognormal", "mean": "20 ms", "std": "15 ms"})
    moved = entry.shifted(0.1).scaled(3)
    assert moved.quantile(LEVELS) == pytest.approx(3 * (entry.quantile(LEVELS) + 0.1))
    assert moved.cut_tail == entry.cut_tail > 0


def test_moments_pool_the_channels():
    chain = {"type": "markov", "values": ["0 ms", "40 ms"], "transitions": [[0.9, 0.1], [0.3, 0.7]]}
    channels = [built({"type": "uniform", "max": "20 ms"}), built(chain), built("40 ms")]
    mean_square = (0.02**2 / 3 + 0.04**2 / 4 + 0.04**2) / 3
    assert moments(channels) == pytest.approx((0.02, (mean_square - 0.02**2) ** 0.5))
