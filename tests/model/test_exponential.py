import numpy as np
import pytest
from scipy.linalg import expm

from ncs_testbed.model.dynamics import Matrices
from ncs_testbed.model.exponential import MatrixExponential


@pytest.mark.parametrize("scale", [0, 1e-3, 1, 1e4])
@pytest.mark.parametrize("share", [0, 1e-6, 0.3, 1, 1.5])
def test_it_equals_the_matrix_exponential_on_either_side_of_the_series_reach(scale, share):
    rng = np.random.default_rng(1)
    generator = np.zeros((6, 6))
    generator[:4] = rng.standard_normal((4, 6)) * ([scale] * 4 + [1e3, 1e-3])
    seconds = share / max(np.abs(generator[:, :4]).sum(axis=1).max(), 1)
    point = rng.standard_normal(6)
    dynamics = MatrixExponential(Matrices(*np.hsplit(generator[:4], [4, 5]), np.eye(4)))
    found = dynamics.advance(point[:, None], np.array([seconds]))[:, 0]
    np.testing.assert_allclose(found, expm(generator * seconds)[:4] @ point, rtol=1e-11)
