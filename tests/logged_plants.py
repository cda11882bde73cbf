"""Seeded logs of plants with a known gain and response time. They share no code with the product.

Three in five are not of a first- or second-order or an integrating plant. For a nonlinear plant the
truth is its linearisation at the middle of the test.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter, tf2ss

from ncs_testbed.recording.signals.samples import LoopSignals, Signal

FAMILIES = (
    *("first_order", "second_order", "integrating", "first_order"),
    *("many_lags", "slow_tail", "diffusion", "zero", "curved_input", "curved_output"),
)
NOISES = ("quiet", "white", "coloured")


@dataclass(frozen=True)
class LoggedPlant:
    family: str
    noise: str
    closed_loop: bool
    well_excited: bool
    gain: float
    response_time: float
    signals: LoopSignals


def lags(*times):
    return reduce(np.polymul, ([time, 1] for time in times), [1.0])


def _transfer_function(family, rng):
    """With a gain of 1 and a main time constant of about 1."""
    if family == "second_order":
        return [1], [(0.5 / rng.uniform(0.25, 1.5)) ** 2, 1, 1]
    if family == "integrating":
        return [1], [1, 1, 0]
    if family == "many_lags":
        times = rng.uniform(0.3, 1, rng.integers(5, 9))
        return [1], lags(*(1.5 * times / times.sum()))
    if family == "slow_tail":
        share, slow = rng.uniform(0.1, 0.35), rng.uniform(4, 12)
        return [(1 - share) * slow, 1], lags(slow, 1, *rng.uniform(0.05, 0.4, 2))
    if family == "diffusion":
        # Heat through a wall: six modes, each a third as slow as the one before.
        times = 4.0 / 3 ** np.arange(6)
        shares = rng.uniform(0.5, 1.5, 6) * times**0.2
        parts = [share * lags(*np.delete(times, at)) for at, share in enumerate(shares)]
        return np.sum(parts, axis=0) / shares.sum(), lags(*times)
    if family == "zero":
        lead = rng.choice([rng.uniform(0.3, 0.8), -rng.uniform(0.2, 1.5)])
        return [lead, 1], np.polymul(lags(1, rng.uniform(0.1, 0.5)), [0.01, 0.12, 1])
    return [1], lags(1, *[rng.uniform(0.1, 0.5)] * family.startswith("curved"))


def _steps(rng, count, shortest, longest):
    """Random levels in ±1, each held for a random number of samples."""
    holds = rng.integers(max(int(shortest), 1), int(longest) + 2, count)
    return np.repeat(rng.uniform(-1, 1, count), holds)[:count]


def _noise(kind, rng, count, slowness):
    """For a signal with a standard deviation of about a half."""
    white = rng.normal(size=count)
    if kind == "white":
        return white * rng.uniform(0.01, 0.04)
    quiet = white * rng.uniform(0.0002, 0.002)
    if kind == "quiet":
        return quiet
    kept = np.exp(-1 / (rng.uniform(0.2, 2) * slowness))
    slow = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count))
    return quiet + slow * rng.uniform(0.005, 0.025)


def logged_plant(seed):
    rng = np.random.default_rng([seed, 22])
    family, noise = FAMILIES[seed % 10], NOISES[seed // 10 % 3]
    closed_loop, well_excited = bool(seed // 30 % 2), rng.random() < 0.85
    above, below = _transfer_function(family, rng)
    dead_time, step = rng.uniform(0.1, 2), 1 / rng.uniform(5, 20)
    total_lag = np.trim_zeros(below, "b")[-2]
    mean_delay = dead_time + total_lag - (above[-2] if len(above) > 1 else 0)
    slowness = max(mean_delay, dead_time + 1) / step
    count = int(slowness * (rng.uniform(40, 90) if well_excited else rng.uniform(5, 12)))
    unlogged = int(rng.choice([0, 5 * slowness]))
    targets = _steps(rng, count + unlogged, slowness, 5 * slowness)
    disturbances = _noise(noise, rng, targets.size, slowness)
    curve = rng.uniform(0.03, 0.12) * rng.choice([-1, 1])

    A, B, C, _ = tf2ss(above, below)
    generator = np.vstack([np.hstack([A, B]), np.zeros(len(A) + 1)])
    whole, fraction = int(dead_time // step), dead_time % step
    early, late = expm(generator * fraction), expm(generator * (step - fraction))
    kp, ki = (0.4 / (slowness * step), 0) if family == "integrating" else (0.2, 0.4 / slowness)
    state, integral = np.zeros(len(A) + 1), 0.0
    commands, outputs = np.zeros((2, targets.size))
    for k, target in enumerate(targets):
        output = C[0] @ state[:-1]
        outputs[k] = output + curve * output**2 * (family == "curved_output") + disturbances[k]
        integral += target - outputs[k]
        commands[k] = kp * (target - outputs[k]) + ki * integral if closed_loop else target
        state = early @ state
        acting = commands[k - whole] if k >= whole else 0.0
        state[-1] = acting - abs(curve) * np.sin(acting) ** 3 * (family == "curved_input")
        state = late @ state

    # In the units of some machine: from a motor to a heater.
    seconds, gain = 10 ** rng.uniform(-1.7, 2), 10 ** rng.uniform(-1, 1.5) * rng.choice([-1, 1])
    times = np.arange(count) * step * seconds
    command = Signal("u", times, commands[unlogged:])
    measurement = Signal("y", times, gain * (outputs[unlogged:] + rng.uniform(-5, 5)))
    signals = LoopSignals(f"log {seed}", (command,), (measurement,))
    gain /= seconds if family == "integrating" else 1
    return LoggedPlant(
        family, noise, closed_loop, well_excited, gain, mean_delay * seconds, signals
    )
