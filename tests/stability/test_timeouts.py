"""The verdict of loops whose actuators time out."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability.splitting.parts import split
from ncs_testbed.stability.verdict import check_stability
from tests.families.timeouts import TimedOut, exact_rate, timed_out_loop
from tests.loops import setup_from
from tests.machines import MACHINES

FILE = MACHINES / "command_timeout.yaml"
SCALAR = TimedOut(np.array([[0.5]]), np.eye(1), np.array([[14.0]]), (1,), 0, 14, 0.2, 0.25)


def test_the_timeout_decides_the_verdict():
    setup = build_setup(api.load(FILE))
    found, held = check_stability(setup), check_stability(replace(setup, timeout=None))
    assert (found.verdict, found.method, held.verdict) == ("stable", "exact", "unstable")
    assert (found.rho, held.rho) == pytest.approx((0.78882, 1.11898), abs=1e-5)
    assert exact_rate(SCALAR) == pytest.approx(found.rho)
    pushed = build_setup(api.load(FILE, {"actuators.on_timeout": 3}))
    assert check_stability(pushed).rho == pytest.approx(found.rho)


@pytest.mark.parametrize("seed", range(6))
def test_against_a_separate_exact_computation(seed):
    loop = timed_out_loop(seed)
    truth, setup = exact_rate(loop), loop.setup
    assert check_stability(setup, paper_test=False).rho == pytest.approx(truth, rel=1e-6)
    low, high = check_stability(setup, paper_test=False, exact=False).interval
    assert low <= truth <= high


@pytest.mark.parametrize("periods", [30, 80])
def test_a_silence_that_is_too_rare_to_draw_still_counts(periods):
    """With a gain this low, the loop grows only by what a long silence does to it."""
    loop = replace(SCALAR, K=np.array([[2.0]]), timeout=10 * periods, bad_to_good=0.06)
    low, high = check_stability(loop.setup, paper_test=False, exact=False).interval
    assert low <= exact_rate(loop) <= high


def test_each_part_of_a_loop_keeps_the_timeout():
    A, K = block_diag(SCALAR.A, [[-1.0]]), block_diag(SCALAR.K, [[5.0]])
    pair = replace(SCALAR, A=A, B=np.eye(2), K=K)
    setup = setup_from(pair.file() | {"actuators": {"timeout": "70 ms", "on_timeout": [0, 1]}})
    assert len(split(setup).parts) == 2
    assert check_stability(setup, paper_test=False).rho == pytest.approx(exact_rate(pair))
