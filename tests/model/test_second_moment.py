import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed import api
from ncs_testbed.model.second_moment import independent_radius, independent_spectrum
from ncs_testbed.stability.paper_test import paper_matrices
from tests.loops import platoon_setup, setup_from


def kronecker_sizes(matrices):
    mean = np.mean([np.kron(matrix, matrix) for matrix in matrices], axis=0)
    return np.sort(np.abs(np.linalg.eigvals(mean)))[::-1]


@given(st.integers(0, 10_000), st.sampled_from([2, 5, 14]), st.sampled_from([0, 0.1, 1]))
def test_radius_equals_that_of_the_mean_kronecker_product(seed, size, varying):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(40, size, size)) * (rng.random((size, size)) < varying)
    matrices = (rng.normal(size=(size, size)) + 0.5 * noise) / size**0.5
    assert independent_radius(matrices) == pytest.approx(kronecker_sizes(matrices)[0], rel=1e-8)


def test_leading_eigenvalues_of_the_platoon():
    matrices = paper_matrices(platoon_setup({"compensator.type": "none"}), 100)
    sizes = np.abs(independent_spectrum(matrices, 10))
    assert sizes == pytest.approx(kronecker_sizes(matrices)[:10], rel=1e-7)


@pytest.mark.parametrize("gain", [0.5, 2.5])
def test_the_radius_of_a_long_loop_equals_that_of_plain_iteration(gain):
    changes = {"plant.dead_time": "5 s", "controller.kp": gain, "compensator.type": "fsp"}
    changes |= {"compensator.alpha": 0.3, "timing.actuation_message_loss": 0.1}
    matrices = paper_matrices(setup_from(api.load("heater", changes)), 12)
    assert matrices.shape[1] > 60
    moment, growth = np.eye(matrices.shape[1]), []
    for _ in range(1500):
        moment = (matrices @ moment @ matrices.swapaxes(1, 2)).mean(axis=0)
        growth.append(np.trace(moment))
        moment /= growth[-1]
    expected = np.exp(np.log(growth[500:]).mean())
    assert independent_radius(matrices) == pytest.approx(expected, abs=5e-4)
