"""The integrator, derivatives and rate limits, against closed forms."""

import numpy as np
import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.model.equations import EquationDynamics
from ncs_testbed.model.flow import Switches
from ncs_testbed.model.jacobian import NoDerivative, jacobian
from ncs_testbed.model.runge_kutta import Integrator
from tests.loops import setup_from


def scalar(slope):
    return EquationDynamics(("x",), ("u",), ("u",), [("x", slope)], [("x", "x")], [], {})


def advanced(dynamics, x, seconds):
    x = np.array(x, dtype=float)
    return dynamics.advance(np.array([x, 0 * x, 0 * x]), seconds + 0 * x)[0]


def test_a_run_that_blows_up_is_nan_and_leaves_the_others_alone():
    found = advanced(scalar("x^2 + u"), [0.5, 2, np.nan, -3], 1.0)
    assert found == pytest.approx([1, np.nan, np.nan, -0.75], rel=1e-7, nan_ok=True)
    assert found[0] == pytest.approx(advanced(scalar("x^2 + u"), [0.5], 1.0)[0], rel=1e-14)


@pytest.mark.parametrize("kinks_known", [True, False])
def test_a_kink_anywhere_in_the_step(kinks_known):
    dynamics, start = scalar("clip(u - 5 * x, -0.4, 0.4)"), np.linspace(0.08, 0.1, 2001)
    integrator = Integrator(dynamics.derivatives, dynamics.with_kinks if kinks_known else None, 1)
    zeros = np.zeros((2, start.size))
    found = integrator.advance(start[None], zeros, zeros[0], zeros[0] + 0.05)[0]
    assert found == pytest.approx(0.08 * np.exp(-5 * (0.05 - (start - 0.08) / 0.4)), rel=1e-6)


def test_a_jump_is_crossed_but_sticking_at_it_is_refused():
    assert advanced(scalar("u - 2 - sign(x)"), [3], 2.0) == pytest.approx([-1], rel=1e-7)
    with pytest.raises(InputError, match=r"too stiff.*tanh"):
        advanced(scalar("u - 0.5 - sign(x)"), [1], 2.0)


@pytest.mark.parametrize(
    ("function", "at", "slope"),
    [
        (np.sin, 1.0, np.cos(1)),
        (lambda x: np.tanh(1e6 * x), 0.0, 1e6),
        (lambda x: 1e-12 / x, 1e-6, -1),
        (lambda x: np.sqrt(x - 1e5), 2e5, 0.5 / 1e5**0.5),
        (lambda x: x * np.abs(x), 0.0, 0),
        (lambda x: x**3, 0.0, 0),
        (lambda x: x - np.clip(x, -1e-6, 1e-6), 0.0, 0),
        (lambda x: np.abs(x - 1e-7), 0.0, -1),
    ],
)
def test_slopes_at_any_scale(function, at, slope):
    assert jacobian(function, np.array([at]))[0, 0] == pytest.approx(slope, rel=1e-6, abs=1e-12)


@pytest.mark.parametrize(
    "function",
    [
        np.abs,
        np.sign,
        np.sqrt,
        np.cbrt,
        lambda x: 1e-9 * np.sign(x) - x,
        lambda x: x + abs(x) / 1e3,
    ],
)
def test_no_slope_at_a_kink_or_a_jump(function):
    with pytest.raises(NoDerivative):
        jacobian(function, np.zeros(1))


@pytest.mark.parametrize("span", [None, 1.0])
@pytest.mark.parametrize(
    "plant",
    [
        {"type": "state_space", "A": [[0]], "B": [[1, 1]], "inputs": ["a", "b"]},
        {"type": "equations", "inputs": ["a", "b"], "derivatives": {"x": "a + b"}},
    ],
)
def test_a_rate_limit_turns_back_when_its_command_does(plant, span):
    """a ramps up for 0.3 s, then down to −0.2, which it reaches at 0.7 s. b has no limit."""
    file = {"period": "1 s", "plant": plant | {"rate_limits": {"a": 2}}}
    dynamics = setup_from(file | {"controller": {"type": "gain", "K": [1, 1]}}).plant.dynamics(span)
    start = np.array([[0.0, 0, 0, 1, 5, 0, 0]]).T
    back = Switches(slice(3, 5), np.full((1, 2, 1), 0.3), np.array([[[-1.2], [-5]]]))
    found = dynamics.advance(start, np.ones(1), [back])[:, 0]
    assert found == pytest.approx([0.09 + 0.08 - 0.06 + 1.5, -0.2, 0])
