"""Nonlinear loops beside SciPy: `python -m benchmarks.machines [accuracy] [speed]`."""

import math
import sys
import time

import numpy as np
from scipy.integrate import solve_ivp

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.simulation.monte_carlo import simulate_runs
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import uniform
from tests.machines import CAR, error_against_solve_ivp

LOOPS, RUNS, BASELINE_RUNS = 100, 1000, 5
JITTER = {
    "timing.sensing_jitter": uniform(0, 10),
    "timing.sensing_message_delay": uniform(20, 60),
    "timing.actuation_message_delay": uniform(15, 45),
    "timing.actuation_message_loss": 0.05,
    "sensors": [["offset", "heading"]],
}


def accuracy():
    errors = np.array([error_against_solve_ivp(seed) for seed in range(LOOPS)])
    for name, part in (("smooth", errors[::2]), ("with kinks", errors[1::2])):
        print(f"{part.size} loops, {name}: median {np.median(part):.1e}, worst {part.max():.1e}")
    print(f"{(errors <= 1e-6).sum()} of {LOOPS} within 1e-6")


def car_by_solve_ivp(setup, events):
    """J of one run, at the simulator's tolerances, with the car written out in plain Python."""

    def slope(_, x, steer):
        rate = min(max((steer - x[2]) / 0.2, -0.4), 0.4)
        return 10 * math.sin(x[1]), 10 / 2.7 * math.tan(x[2]), rate

    grid = np.arange(setup.cycles + 1) * setup.period
    kinds = (grid, events.sample[:, 0], events.actuate[:, 0])
    happenings = [(t, kind, k) for kind, times in enumerate(kinds) for k, t in enumerate(times)]
    x, now, steer, cost, commands = setup.plant.initial_state, 0.0, 0.0, 0.0, {}
    for instant, kind, cycle in sorted(each for each in happenings if each[0] <= grid[-1]):
        if instant > now + 1e-12:
            x = solve_ivp(slope, (now, instant), x, args=(steer,), rtol=1e-8, atol=1e-12).y[:, -1]
            now = instant
        if kind == 0:
            cost += x[0] ** 2 + x[1] ** 2
        elif kind == 1:
            aim = -math.asin(min(max(x[0] / 6, -1), 1)) - x[1]
            commands[cycle] = min(max(math.atan(0.9 * math.sin(aim)), -0.5), 0.5)
        else:
            steer = commands[cycle]
    return cost


def speed():
    """In CPU time. Neither side runs the ideal loop, which `ncs simulate` adds."""
    for name, changes in (("constant delays", {}), ("jitter and loss", JITTER)):
        setup = build_setup(api.load(CAR, changes))
        begin = time.process_time()
        ours = np.median(simulate_runs(setup, RUNS, bound=1e6).costs)
        middle = time.process_time()
        drawn = [draw_events(setup.timing, setup.cycles, seed) for seed in range(BASELINE_RUNS)]
        theirs = np.median([car_by_solve_ivp(setup, events) for events in drawn])
        baseline = (time.process_time() - middle) * RUNS / BASELINE_RUNS
        print(
            f"{RUNS:,} runs of the car, {name}: {middle - begin:.2f} s against {baseline:.0f} s, "
            f"{baseline / (middle - begin):.0f} times as fast; median J {ours:.4f}, {theirs:.4f}"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed}[part]()
