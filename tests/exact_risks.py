"""Seeded loops whose risk is known exactly: an integrator with noise, lost commands, or both.

    x[k + 1] = x[k] + T·(u[k] + drift) + noise, with u[k] = −K·x[k], or 0 if that command is lost

The actuator times out after one period. The chance of staying within the limits is carried on a
grid of x for each state of the link, which is the integral equation of the first passage.
"""

import numpy as np
from scipy.special import ndtr

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.risk.estimate import RiskEffort
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.studies.check import check_loop
from ncs_testbed.studies.requirement import share_interval

PERIOD = 0.1
KINDS = ("losses", "noise", "both")


def exact_risk(case, limit):
    enter, leave, cycles = case["enter"], case["leave"], case["cycles"]
    link = np.array([[1 - enter, enter], [leave, 1 - leave]])
    start = np.array([leave, enter]) / (enter + leave)
    if not case["spread"]:
        return _burst_risk(link, start, int(limit / PERIOD), cycles)
    # Gauss–Legendre nodes, from far below to the limit.
    lowest = -limit if case["two_sided"] else -12 * case["spread"] * 3
    nodes, weights = np.polynomial.legendre.leggauss(
        int(min(60 + 3 * (limit - lowest) / case["spread"], 500))
    )
    x, weights = lowest + (nodes + 1) * (limit - lowest) / 2, weights * (limit - lowest) / 2
    sources = np.append(x, 0.0)
    means = np.outer([1 - case["gain"] * PERIOD, 1], sources) + PERIOD * case["drift"]
    z = (x[:, None] - means[:, None, :]) / case["spread"]
    moves = weights[:, None] * np.exp(-(z**2) / 2) / (case["spread"] * np.sqrt(2 * np.pi))
    fails = ndtr((means - limit) / case["spread"])
    fails += case["two_sided"] * ndtr((-limit - means) / case["spread"])
    density, risk = np.zeros((2, sources.size)), 0.0
    density[:, -1] = start
    for _ in range(cycles):
        risk += (fails * density).sum()
        moved = np.einsum("sij,sj->si", moves, density)
        density = np.pad(link.T @ moved, ((0, 0), (0, 1)))
    return risk


def _burst_risk(link, start, losses, cycles):
    """x rests at T under deadbeat control, and each loss adds T. At first it rests at 0."""
    # By how many steps of T the state is out, and whether the next command is lost.
    shares, risk = np.zeros((losses + 1, 2)), 0.0
    shares[0] = start
    for _ in range(cycles):
        risk += shares[-1, 1]
        moved = np.zeros(shares.shape)
        moved[1] = shares[:, 0].sum() * link[0]
        moved[1:] += shares[:-1, 1:] * link[1]
        shares = moved
    return risk


def random_case(seed):
    """The experiment, and its exact risk, which lies between about 1e-9 and 1e-2."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % 3]
    target, lossy = 10 ** rng.uniform(-9, -2), kind != "noise"
    case = {
        "cycles": int(rng.choice([100, 1000, 6000])),
        "enter": max(10 ** rng.uniform(-7, -1.3), target / 20) * lossy,
        "leave": rng.uniform(0.25, 0.8),
        "gain": 10.0 if kind == "losses" else float(rng.choice([0.5, 2, 6, 10, 15])),
        "spread": 0.0 if kind == "losses" else rng.uniform(0.04, 0.15),
        "drift": {"losses": 1.0, "noise": 0.0, "both": float(rng.choice([0, 0.5]))}[kind],
        "two_sided": kind != "losses" and bool(rng.integers(2)),
    }
    low, high = 0.15, 9.0
    for _ in range(7):
        middle = float(np.sqrt(low * high))
        short = case | {"cycles": 100}
        too_risky = exact_risk(short, middle) * case["cycles"] / 100 > target
        low, high = (middle, high) if too_risky else (low, middle)
    limit = round(low, 1) + 0.05 if kind == "losses" else low
    bursts = {"type": "gilbert_elliott", "good_to_bad": case["enter"], "bad_to_good": case["leave"]}
    file = {
        "seed": seed,
        "period": "100 ms",
        "duration": f"{case['cycles'] * 100} ms",
        "plant": {"type": "state_space", "A": [[0]], "B": [[1]], "states": ["x"]},
        "controller": {"type": "gain", "K": [[case["gain"]]]},
        "actuators": {"timeout": "100 ms"},
        "scenario": {"disturbance": [{"at": 0, "value": case["drift"]}]},
        "noise": {"process": case["spread"] ** 2 / PERIOD},
        "timing": {"actuation_message_loss": bursts} if lossy else {},
        "require": {
            "limits": {"x": {"max": limit} | ({"min": -limit} if case["two_sided"] else {})}
        },
    }
    return file, exact_risk(case, limit)


def estimated(file, share=1.0):
    experiment = api.load(file)
    effort = RiskEffort(share=share, tell_story=False)
    return check_loop(build_setup(experiment), experiment.require, effort).risk


def saturated_case(seed, runs=10_000):
    """A pendulum on a lossy link with jitter and offsets, whose limit one run in some hundred
    breaks; and the interval of that risk from plain runs."""
    rng, nonlinear = np.random.default_rng(seed), seed % 2
    matrices = {"type": "state_space", "A": [[0, 1], [9.81, 0]], "B": [[0], [1]]}
    equations = {
        "type": "equations",
        "derivatives": {"angle": "rate", "rate": "9.81 * sin(angle) + u"},
    }
    names = {"states": ["angle", "rate"], "inputs": ["u"], "input_limits": {"min": -4, "max": 4}}
    bursts = {
        "type": "gilbert_elliott",
        "good_to_bad": rng.uniform(0.005, 0.03),
        "bad_to_good": 0.4,
    }
    file = {
        "seed": seed,
        "period": "40 ms",
        "duration": "3 s" if nonlinear else "8 s",
        "plant": (equations if nonlinear else matrices) | names,
        "controller": {"type": "gain", "K": [[30, 8]]},
        "compensator": ("none", "none", "3sfsp")[seed % 3],
        "noise": {"process": rng.uniform(0.02, 0.1) * (not nonlinear), "measurement": 0.03},
        "timing": {
            "sensing_offset": {"type": "uniform", "max": f"{rng.choice([1, 15])} ms"},
            "sensing_message_delay": {
                "type": "lognormal",
                "mean": "10 ms",
                "std": "6 ms",
                "max": "70 ms",
            },
            ("actuation_message_loss", "sensing_message_loss")[seed // 2 % 2]: bursts,
        },
    }
    # The limit comes from other runs than the count does.
    first, second = (
        simulate(build_setup(api.load(file, {"seed": seed + 100 * part})), count).runs.highest[0]
        for part, count in ((1, runs // 10), (2, runs))
    )
    limit = float(np.quantile(first.clip(max=1), 0.99))
    failed = int((second > limit).sum())
    return file | {"require": {"limits": {"angle": {"max": limit}}}}, share_interval(failed, runs)
