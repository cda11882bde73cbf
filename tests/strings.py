"""Vehicle strings for tests and benchmarks."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ncs_testbed.experiment.load import load_experiment, validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.string.build import build_string
from ncs_testbed.simulation.string.chain import random_transit, ticks
from ncs_testbed.simulation.string.runs import is_random
from ncs_testbed.stability.string.gain import gains
from ncs_testbed.stability.string.verdict import worst_vehicle_loop

CACC = Path(__file__).parent / "data" / "cacc"


def string(*settings, name="cacc"):
    return build_string(load_experiment(CACC / f"{name}.yaml", settings))


def random_string(seed, periods=(10, 20, 25, 50)):
    """Alike or unlike vehicles, on any kind of link, whose own loops are well damped."""
    rng = np.random.default_rng(seed)
    while True:
        setup = build_string(validated(_random_file(rng, periods), Origin()))
        if worst_vehicle_loop(setup, paper_test=False)[1].rho < np.exp(-0.3 * setup.period):
            return setup


def _random_file(rng, periods):
    count, unlike, period = int(rng.integers(2, 6)), rng.random() < 0.5, int(rng.choice(periods))

    def each(low, high, size, unit=""):
        values = [round(float(value), 3) for value in rng.uniform(low, high, size)]
        values = [f"{value} {unit}" if unit else value for value in values]
        return values if unlike else values[0]

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    delay = rng.uniform(5, 200)
    controller = {
        "type": one_of("acc", "cacc", "cacc", "cacc", "cacc"),
        "time_gap": each(0.3, 1.5, count - 1, "s"),
        "kp": each(0.1, 0.6, count - 1),
        "kd": each(0.5, 1.4, count - 1),
        "fallback_after": one_of(None, None, "250 ms", "600 ms"),
    }
    markov = {"values": ["10 ms", f"{2 * delay} ms"], "transitions": [[0.9, 0.1], [0.3, 0.7]]}
    link = {
        "period": f"{one_of(50, 100, 100, 130, 200)} ms",
        "delay": one_of(
            f"{delay} ms",
            {"type": "uniform", "max": f"{2 * delay} ms"},
            {"type": "lognormal", "mean": f"{delay} ms", "std": f"{delay / 2} ms", "max": "1 s"},
            {"type": "markov", **markov},
        ),
        "loss": one_of(
            0,
            float(rng.uniform(0, 0.5)),
            {"type": "gilbert_elliott", "good_to_bad": 0.05, "bad_to_good": rng.uniform(0.2, 0.6)},
        ),
    }
    return {
        "period": f"{period} ms",
        "plant": {
            "type": "vehicle_string",
            "vehicles": count,
            "engine_lag": each(0.05, 0.5, count, "s"),
            "dead_time": each(0, 0.3, count, "s"),
        },
        "controller": controller,
        "compensator": {"type": one_of("none", "timestamp")},
        "v2v": link,
        "scenario": {"leader": {"type": "sinusoid", "frequency": 1 / int(rng.integers(2, 21))}},
    }


def amplitude_ratios(setup, runs=1, settle=25.0):
    """From each vehicle to the next, of the mean acceleration at the leader's frequency."""
    frequency, runs = setup.leader.wave.frequency, runs if is_random(setup) else 1
    first = round(settle / setup.period)
    window = round(np.ceil(10 * frequency) / frequency / setup.period)
    setup = replace(setup, cycles=first + window - 1)
    means = [
        tick.states[2].mean(axis=1) for tick in ticks(setup, runs, random_transit(setup, runs))
    ]
    turns = np.exp(-2j * np.pi * frequency * setup.period * np.arange(window))
    amplitudes = np.abs(turns @ np.array(means[first:]))
    return amplitudes[1:] / amplitudes[:-1]


def formula_error(setup):
    """The largest over the followers. Where a quick simulation leaves doubt, more runs and a
    longer wait decide: far down a string, the start can still outweigh the wave."""
    formula = [gain.at(setup.leader.wave.frequency) for gain in gains(setup)]
    for runs, settle in ((100, 25), (1500, 90)):
        error = float(np.abs(amplitude_ratios(setup, runs, settle) - formula).max())
        if error < 0.005:
            break
    return error
