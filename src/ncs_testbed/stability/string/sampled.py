"""The least time gap of the law as it is computed, tick by tick. It checks the formula in `gain`,
which is for the continuous law and errs when the period is long.

With z = e^(jωT) and m = (1 + 1/z) / 2, and P, V and A from a command to the sampled position,
speed and acceleration, one step of the law reads

    (m·(1 + kp·P + kd·V) + h·((1 − 1/z)/T + m·(kp·V + kd·A)))·u = (m·(kp·P₋ + kd·V₋) + D)·u₋.

That is linear in h, so |Γ| = 1 is a quadratic equation at each frequency.
"""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.string.setup import Vehicle
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant


def sampled_least_gap(
    ahead: Vehicle, follower: Vehicle, period: float, latency: float, rates: Array, D: Array
) -> float:
    """`D` leads from the commands ahead to what the ticks hear of them, at `rates` in rad/s."""
    s = 1j * rates
    back, kp, kd = np.exp(-s * period), follower.law.kp, follower.law.kd
    mean = (1 + back) / 2
    P, V, A = _motion(follower.plant, latency, period, rates)
    P_ahead, V_ahead, _ = _motion(ahead.plant, latency, period, rates)
    fixed = mean * (1 + kp * P + kd * V)
    with_gap = (1 - back) / period + mean * (kp * V + kd * A)
    passed = mean * (kp * P_ahead + kd * V_ahead) + D * np.exp(-s * latency)
    passed *= follower.engine(s) / ahead.engine(s)
    a, b, c = abs(with_gap) ** 2, (fixed * with_gap.conj()).real, abs(fixed) ** 2 - abs(passed) ** 2
    crossing = b**2 >= a * c
    roots = (np.sqrt((b**2 - a * c)[crossing]) - b[crossing]) / a[crossing]
    return float(roots.max(initial=0))


def _motion(plant: Plant, latency: float, period: float, rates: Array) -> Array:
    """(3, rates), of x⁺ = Φ·x + Γ_new·u[k − whole] + Γ_old·u[k − whole − 1]."""
    whole, part = divmod(plant.dead_time + latency, period)
    full, rest = discretise(plant.A, plant.B, np.array([period, period - part]))
    z = np.exp(1j * rates * period)[:, None, None]
    new, old = rest[:, 3:], full[:, 3:] - rest[:, 3:]
    motion = np.linalg.solve(z * np.eye(3) - full[:, :3], (new + old / z) / z**whole)
    return np.asarray(motion[..., 0].T)
