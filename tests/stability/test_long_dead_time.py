"""Loops whose dead time spans so many periods that powers of the moment map are too slow."""

import math

import numpy as np
import pytest

from ncs_testbed.stability.growth import radius
from ncs_testbed.stability.growth.moments import Jumps, MomentMap
from ncs_testbed.stability.verdict import check_stability
from tests.loops import EXPERIMENTS, setup_from


def test_timestamp_with_two_hundred_periods_of_dead_time_decays_as_without_any():
    """The predictor leaves the PI loop's own poles, s² + 1.3 s + 0.2 = 0."""
    right = math.exp(2 * 0.01 * np.roots([1, 1.3, 0.2]).max())
    setup = setup_from(EXPERIMENTS.parent / "faults" / "verdicts" / "long_dead_time.yaml")
    result = check_stability(setup, paper_test=False)
    assert result.verdict == "stable"
    assert result.interval[0] < right < result.interval[1] < right + 3e-4


@pytest.mark.parametrize("seed", range(6))
def test_bisection_brackets_the_radius_of_the_whole_kronecker_matrix(seed, monkeypatch):
    rng, size, modes = np.random.default_rng(seed), 12, 1 + seed % 3
    base = np.eye(size, k=1)
    base[0, :2], base[-1] = (0.98, 0.05), 0
    source, target = np.divmod(np.arange(2 * modes**2) // 2, modes)
    chance = rng.dirichlet(np.ones(2 * modes), modes).ravel()
    change = rng.normal(-0.5, 0.5 + seed / 2, (source.size, 1, 1))
    jumps = Jumps(source, target, base, np.eye(size)[:, -1:], change, np.eye(size)[:1])
    whole = np.zeros((modes, size**2, modes, size**2))
    for edge, matrix in enumerate(base + jumps.left @ change @ jumps.right):
        whole[target[edge], :, source[edge]] += chance[edge] * np.kron(matrix, matrix)
    right = np.abs(np.linalg.eigvals(whole.reshape(modes * size**2, -1))).max()

    monkeypatch.setattr(radius, "_MANY_STATES", size)
    monkeypatch.setattr(radius, "_SLOW_MEAN", 0)
    monkeypatch.delattr(radius, "_by_power")
    found = radius.bounded_radius(MomentMap(jumps, chance), slack=0.01)
    assert found.low <= right <= found.high < found.low + 0.03 * abs(math.log(right))
