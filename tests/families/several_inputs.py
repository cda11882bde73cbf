"""Coupled plants with two to four inputs and up to twelve states, each input on its own link."""

import numpy as np
from scipy.linalg import solve_discrete_are

from tests.hard_loops import Case, plant_keys, stage_keys, time_text
from tests.jump_linear import Chain, JumpLoop, Sensor, held_step


def several_inputs_loop(seed):
    """Every other loop has a timer, dead time and integrators. Units lie up to 10⁴ apart."""
    rng = np.random.default_rng([21, seed])
    period = float(f"{10 ** rng.uniform(-3, 0):.2g}")
    order = int(rng.integers(4, 13))
    inputs, timer = int(rng.integers(2, 5)), bool(seed % 2)
    A = rng.normal(size=(order, order)) * rng.uniform(0.1, 0.5) / order**0.5
    A -= (np.linalg.eigvals(A).real.max() - rng.uniform(-0.05, 0.35)) * np.eye(order)
    B = rng.normal(size=(order, inputs)) / order**0.5
    integrators = int(timer and order < 10)
    K, Ki = _gains(A, B, integrators, 10 ** rng.uniform(-1.5, 0.8))
    units = 10 ** rng.uniform(-2, 2, order)

    bursty = rng.permutation(inputs)[:2]
    links = [_link(rng, at in bursty) for at in range(inputs)]
    sensing = rng.uniform(0, 0.3)
    tick, dead_time = (rng.uniform(sensing, 0.6), rng.uniform(0, 0.3)) if timer else (None, 0.0)
    names = [f"x{index + 1}" for index in range(order)]
    controller = {"type": "gain", "K": (K / units).tolist()}
    if integrators:
        controller |= {"Ki": (Ki / units[0]).tolist(), "integrate": names[:1]}
    timing = {
        "sensing_message_delay": time_text(sensing, period),
        "actuation_message_delay": [stage_keys(delay, period) for delay, _ in links],
        "actuation_message_loss": [stage_keys(loss, period) for _, loss in links],
    }
    if timer:
        controller["trigger"], timing["controller_offset"] = "timer", time_text(tick, period)
    plant = plant_keys(A * units[:, None] / units, B * units[:, None], period)
    file = {
        "period": f"{period} s",
        "plant": plant | {"dead_time": time_text(dead_time, period)},
        "sensors": {"all": names},
        "controller": controller,
        "timing": timing,
    }

    def step(sums, x, _arrived):
        return Ki @ sums - K @ x, sums - x[:integrators]

    sensors = [Sensor([Chain.independent((sensing,))]) for _ in names]
    first, *further = links
    loop = JumpLoop(
        A, B, np.eye(order), step, integrators, sensors, first, dead_time, tick, 0.9, order, further
    )
    return Case(file, loop, period)


def _gains(A, B, integrators, effort):
    order, inputs = B.shape
    Phi, Gamma = np.hsplit(held_step(A, B, 1), [order])
    summing = -np.eye(integrators, order)
    Phi = np.block([[Phi, np.zeros((order, integrators))], [summing, np.eye(integrators)]])
    Gamma = np.vstack([Gamma, np.zeros((integrators, inputs))])
    Q, R = np.diag([1] * order + [0.02] * integrators), effort * np.eye(inputs)
    P = solve_discrete_are(Phi, Gamma, Q, R)
    gain = np.linalg.solve(R + Gamma.T @ P @ Gamma, Gamma.T @ P @ Phi)
    return gain[:, :order], -gain[:, order:]


def _link(rng, bursty):
    """Its chains of delay and of loss."""
    delay, loss = Chain.independent((rng.uniform(0, 0.5),)), Chain.independent((0,))
    if bursty:
        enter, leave = 10 ** rng.uniform(-5, -1), 10 ** rng.uniform(-1.5, -0.05)
        rows = ((1 - enter, enter), (leave, 1 - leave))
        if rng.random() < 0.6:
            loss = Chain((0, np.inf), rows)
        else:
            delay = Chain((delay.values[0], rng.uniform(0.5, 1)), rows)
    return [delay, loss]
