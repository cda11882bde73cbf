"""Seeded loops to tune, and networks inside a budget."""

import numpy as np

from ncs_testbed.studies.budget.networks import on_network, outages


def random_loop(seed):
    """PID on a lag with dead time, or state feedback on a pendulum; with bursts or limits. The
    gains that it starts from are poor, and sometimes unstable."""
    rng = np.random.default_rng(seed)
    bursts = {"type": "gilbert_elliott", "good_to_bad": rng.uniform(0.01, 0.05), "bad_to_good": 0.6}
    timing = {"actuation_message_delay": f"{rng.integers(5, 60)} ms"}
    timing |= {"actuation_message_loss": bursts} if seed % 3 == 0 else {}
    limits = {"input_limits": {"min": -6, "max": 6}} if seed % 4 < 2 else {}
    off = 10 ** rng.uniform(-1, 1)
    if seed % 2:
        lags, dead = rng.uniform(0.1, 1, 2), f"{rng.integers(0, 150)} ms"
        denominator = np.polymul([lags[0], 1], [lags[1], 1]).tolist()
        plant = {"type": "transfer_function", "numerator": [1], "denominator": denominator}
        plant["dead_time"] = dead
        controller = {"type": "pid", "kp": off, "ki": off, "kd": 0.1, "derivative_filter": "40 ms"}
        scenario = {
            "reference": [{"at": 0, "value": 1}],
            "disturbance": [{"at": "1.5 s", "value": 1}],
        }
    else:
        plant = {"type": "state_space", "A": [[0, 1], [rng.uniform(-10, 6), 0]], "B": [[0], [1]]}
        plant["initial_state"] = [0.3, 0]
        controller, scenario = {"type": "gain", "K": [[10 * off, 3 * off]]}, {}
    return {
        "seed": seed,
        "period": "50 ms",
        "duration": "3 s",
        "plant": plant | limits,
        "controller": controller,
        "timing": timing,
        "scenario": scenario,
        "require": {"added_delay": f"{rng.integers(10, 50)} ms"},
    }


def network_inside(setup, budget, rng):
    """Any delay and loss up to the budget's, in outages of any one length up to its own."""
    length = int(rng.integers(1, max(round(budget.outage / setup.period), 1) + 1))
    shares = rng.random(2) ** 0.5
    return on_network(
        setup, shares[0] * budget.added_delay, outages(shares[1] * budget.loss, length)
    )
