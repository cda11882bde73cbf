import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter, lsim

from ncs_testbed.fitting.plant.noise import fit_noise, high_pass
from ncs_testbed.fitting.plant.process_model import CommandLimits, Lag, ProcessModel
from ncs_testbed.fitting.plant.response import HeldCommand, limited
from ncs_testbed.recording.signals.samples import Signal

LAGS = st.builds(Lag, st.sampled_from([0.02, 0.15, 0.3, 2]), st.sampled_from([None, 0.1, 1, 3]))


def random_steps(seed, count, step):
    rng, grid = np.random.default_rng(seed), np.arange(count) * step
    ticks = np.append(0, np.sort(rng.choice(np.arange(1, count), 20, replace=False)))
    values = np.append(0, rng.normal(size=20))
    held = values[np.searchsorted(ticks, np.arange(count), side="right") - 1]
    return grid, held, HeldCommand(Signal("u", grid[ticks], values))


def response(command, model, times):
    return np.array(model.numerator) @ limited(command, model).responses(model, times)


@settings(max_examples=30)
@given(
    st.lists(LAGS, min_size=1, max_size=2, unique=True),
    st.integers(0, 2),
    st.integers(0, 3),
    st.integers(0, 9),
)
def test_the_response_is_that_of_scipy(lags, integrators, zeros, seed):
    grid, held, command = random_steps(seed, 300, 0.01)
    zeros = min(zeros, sum(len(lag.poles) for lag in lags) + integrators - 1)
    model = ProcessModel(0.237, tuple(lags), integrators, (0.001, -0.02, 0.3, 2.0)[3 - zeros :])
    wanted = lsim((model.numerator, model.denominator), held, grid, interp=False)[1]
    found = response(command, model, grid + 0.237)
    assert found == pytest.approx(wanted, abs=2e-3 * np.abs(wanted).max())


@pytest.mark.parametrize("servo", [False, True])
@pytest.mark.parametrize("integrators", [0, 2])
def test_a_rate_limit_is_that_of_small_euler_steps(servo, integrators):
    step, rate, lag = 1e-4, 3.0, 0.1
    grid, held, command = random_steps(1, 30_000, step)
    ramp, states = 0.0, [0.0]
    for value in held[:-1].tolist():
        ramp += min(max(value - ramp, -rate * step), rate * step)
        speed = (
            min(max((value - states[-1]) / lag, -rate), rate)
            if servo
            else (ramp - states[-1]) / lag
        )
        states.append(states[-1] + step * speed)
    for _ in range(integrators):
        states = np.cumsum(states) * step
    model = ProcessModel(0, (Lag(lag),), integrators, limits=CommandLimits(rate=rate, servo=servo))
    assert response(command, model, grid) == pytest.approx(states, abs=2e-3)


def test_the_noise_model_leaves_the_innovations():
    innovations = np.random.default_rng(0).normal(size=5000)
    disturbance = lfilter([1, -0.7], [1, -0.98], innovations)
    errors = fit_noise(disturbance, 0).whiten(disturbance)
    assert np.std(errors - innovations) < 0.08


def test_a_high_pass_forgets_a_level_and_a_slope():
    assert high_pass(10).whiten(np.ones(300))[-1] == pytest.approx(0, abs=1e-9)
    assert high_pass(10, 2).whiten(np.arange(300.0))[-1] == pytest.approx(0, abs=1e-9)
