"""With no network, each type of controller gives python-control's responses and poles."""

import control
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linear_sum_assignment

from ncs_testbed import api
from ncs_testbed.simulation.monte_carlo import simulate
from tests.loops import setup_from

T, STEPS = 0.1, 30
METHODS = {"tustin": "tustin", "zoh": "zoh", "backward_euler": "backward_diff"}


def random_system(rng, states, outputs, inputs, direct=0.0):
    A = rng.normal(size=(states, states)) - np.eye(states)
    B, C = rng.normal(size=(states, inputs)), rng.normal(size=(outputs, states))
    return control.ss(A, B, C, direct * rng.normal(size=(outputs, inputs)))


def sampled(system, method):
    return control.c2d(control.ss(system, dt=0), T, METHODS[method])


def on_error(system):
    """From [r; y] to u."""
    count = system.ninputs
    return system * control.ss([], [], [], np.hstack([np.eye(count), -np.eye(count)]), T)


def feedforward(plant, K):
    zeros = np.zeros((plant.nstates, plant.noutputs))
    rest = np.block([[plant.A, plant.B], [plant.C, plant.D]])
    target = np.linalg.solve(rest, np.vstack([zeros, np.eye(plant.noutputs)]))
    return np.hstack([K, np.eye(plant.ninputs)]) @ target


def pid(rng, method):
    plant = control.tf(rng.normal(size=2), [1, *rng.uniform(0.5, 3, 3)])
    kp, ki, kd, lag, b, c = rng.uniform(0.1, 1, 6)
    block = {"type": "pid", "kp": kp, "ki": ki, "kd": kd, "derivative_filter": f"{lag} s"}
    block |= {"setpoint_weight": b, "derivative_setpoint_weight": c}
    terms = {(b, -1): control.tf(kp, 1), (1, -1): control.tf(ki, [1, 0])}
    terms[c, -1] = control.tf([kd, 0], [lag, 1])
    parts = [
        sampled(term, method) * control.ss([], [], [], [row], T) for row, term in terms.items()
    ]
    return plant, block, control.parallel(*parts)


def transfer_function(rng, method):
    given = control.tf(rng.normal(size=rng.integers(1, 4)), [rng.uniform(1, 2), *rng.random(2)])
    return random_system(rng, 3, 1, 1), given, on_error(sampled(given, method))


def state_space(rng, method):
    given = random_system(rng, 3, 2, 3, direct=1)
    return random_system(rng, 4, 3, 2), given, on_error(sampled(given, method))


def discrete(rng, method):
    plant, given, expected = rng.choice([transfer_function, state_space])(rng, method)
    return plant, control.c2d(given, T, METHODS[method]), expected


def observer(rng, method):
    plant = random_system(rng, 4, 2, 2)
    A, B, C = plant.A, plant.B, plant.C
    K, L = control.lqr(A, B, np.eye(4), np.eye(2))[0], control.lqe(A, B, C, *[np.eye(2)] * 2)[0]
    N = feedforward(plant, K)
    whole = control.ss(A - B @ K - L @ C, np.hstack([B @ N, L]), -K, np.hstack([N, 0 * N]))
    return plant, {"type": "observer", "K": K, "L": L}, sampled(whole, method)


def discrete_observer(rng, _method):
    plant = random_system(rng, 3, 1, 1)
    A, B, C, _ = control.ssdata(sampled(plant, "zoh"))
    K, L = control.dlqr(A, B, np.eye(3), 1)[0], control.dlqe(A, np.eye(3), C, np.eye(3), 1)[0]
    N = feedforward(plant, K)
    whole = control.ss(A - B @ K - L @ C, np.hstack([B @ N, L]), -K, np.hstack([N, 0 * N]), T)
    return plant, {"type": "observer", "K": K, "L": L, "discrete": True}, whole


def lqg(rng, _method):
    plant = random_system(rng, 4, 2, 2)
    A, B, C, _ = control.ssdata(sampled(plant, "zoh"))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    pushes = [expm(plant.A * T * (1 + node) / 2) @ plant.B for node in nodes]
    noise = sum(3 * T / 2 * w * push @ push.T for w, push in zip(weights, pushes, strict=True))
    K = control.dlqr(A, B, 2 * np.eye(4), 0.5 * np.eye(2))[0]
    # dlqe gives the predictor's gain, which is Φ times the filter's.
    L = np.linalg.solve(A, control.dlqe(A, np.eye(4), C, (noise + noise.T) / 2, np.eye(2) / 5)[0])
    N, kept, moved = feedforward(plant, K), np.eye(4) - L @ C, A - B @ K
    inputs = np.hstack([B @ N, moved @ L])
    whole = control.ss(moved @ kept, inputs, -K @ kept, np.hstack([N, -K @ L]), T)
    block = {"type": "lqg", "Q": 2, "R": 0.5, "process_noise": 3, "measurement_noise": 0.2}
    return plant, block, whole


@pytest.mark.parametrize(
    "kind", [pid, transfer_function, state_space, discrete, observer, discrete_observer, lqg]
)
@pytest.mark.parametrize("seed", range(6))
def test_step_responses_and_poles(kind, seed):
    rng, method, waiting = np.random.default_rng(seed), list(METHODS)[seed % 3], seed % 2
    plant, controller, expected = kind(rng, method)
    count, reference = plant.noutputs, rng.normal(size=plant.noutputs)
    file = {"period": f"{T} s", "duration": f"{STEPS * T} s", "plant": plant}
    file |= {"controller": controller, "scenario": {"reference": [{"value": reference}]}}
    changes = {"plant.dead_time": f"{waiting * T} s"}
    if kind in (pid, transfer_function, state_space, observer):
        changes["controller.discretisation"] = method
    experiment = api.load(file, changes)

    if waiting:
        unit = np.eye(plant.ninputs)
        expected = control.ss(0 * unit, unit, unit, 0 * unit, T) * expected
    back = np.vstack([np.zeros((count, count)), np.eye(count)])
    closed = control.feedback(sampled(plant, "zoh") * expected, back, sign=1)
    steps = np.outer([*reference, *np.zeros(count)], np.ones(STEPS + 1))
    response = np.array(control.forced_response(closed, U=steps, squeeze=False).outputs).T
    ours = simulate(setup_from(experiment), 1).runs.outputs[:, :, 0]
    assert ours == pytest.approx(response, abs=1e-9 * max(np.abs(response).max(), 1), rel=0)

    distances = np.abs(api.design(experiment).ideal_poles[:, None] - closed.poles())
    assert distances.shape[0] == distances.shape[1]
    assert distances[linear_sum_assignment(distances)].max() < 1e-9
