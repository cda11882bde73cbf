import math

import numpy as np
import pytest
from scipy import stats

from ncs_testbed.fitting.families import fit_families
from ncs_testbed.timing.distributions import Continuous

MEAN, STD, LOW, HIGH = 0.02, 0.01, 0.004, 0.05
SCIPY = {
    "normal": stats.norm(MEAN, STD),
    "gamma": stats.gamma(4, scale=MEAN / 4),
    "lognormal": stats.lognorm(math.log(1.25) ** 0.5, scale=MEAN / 1.25**0.5),
    "inverse_gaussian": stats.invgauss(0.25, scale=4 * MEAN),
    "uniform": stats.uniform(LOW, HIGH - LOW),
}


@pytest.mark.parametrize("family", SCIPY)
def test_a_fit_returns_the_family_and_its_parameters(family):
    values = Continuous(family, MEAN, STD, LOW, HIGH).draw(np.random.default_rng(0), 40_000)
    best = fit_families(values)[0]
    assert (best.model.family, best.holds) == (family, True)
    # A sample shows a bound only as well as it has values near it.
    missed = SCIPY[family].cdf([best.model.low, best.model.high]) - SCIPY[family].cdf([LOW, HIGH])
    assert np.abs(missed).max() < 5 / values.size
    if family != "uniform":
        assert (best.model.mean, best.model.std) == pytest.approx((MEAN, STD), rel=0.03)
    test = stats.kstest(values, lambda times: 1 - best.model.survival(times))
    assert (best.distance, best.p_value) == pytest.approx((test.statistic, test.pvalue), rel=0.02)


def test_a_few_long_delays_reject_a_family_that_fits_the_rest():
    values = np.random.default_rng(0).normal(0.02, 0.002, 5000)
    values[:3] = 0.035
    fits = fit_families(values)
    assert max(fit.p_value for fit in fits) > 0.1
    assert not any(fit.holds for fit in fits)
