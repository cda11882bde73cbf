"""Overshoot, settling time and RMS error, from plain simulated runs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.risk.estimate import is_random
from ncs_testbed.simulation.monte_carlo import Runs, simulate
from ncs_testbed.stability.explanation import duration
from ncs_testbed.studies.requirement import Requirement, at_most, share_interval

# A requirement's name, the most that it allows, and each run's figure.
Figure = tuple[str, float, Array]

RUNS = 400
# A response is followed for so many cycles at most, since every run's signals are kept.
_LONGEST_RESPONSE = 2000


def response_requirements(setup: Setup, require: RequireSpec) -> Iterator[Requirement]:
    count, figures = RUNS if is_random(setup) else 1, list[Figure]()
    if require.rms_error is not None:
        figures += _rms_errors(setup, require, simulate(setup, count).runs)
    if require.overshoot is not None or require.settling_time is not None:
        shorter = replace(setup, cycles=_first_step(setup, require)[1])
        figures += _step_figures(setup, require, simulate(shorter, count).runs)
    for name, most, values in figures:
        key, _, output = name.partition(".")
        text = {"overshoot": "{:.1%}".format, "settling_time": duration}.get(key, "{:.4g}".format)
        found = float(np.quantile(values, require.in_runs, method="higher"))
        over = int((values > most).sum())
        shares = share_interval(over, values.size) if count > 1 else (over, over)
        size = text(found) if math.isfinite(found) else "without end"
        size += f" or less in {require.in_runs:.0%} of {values.size} runs" * (count > 1)
        sentence = f"The {key.replace('_', ' ')} of {output} is {size}; {text(most)} is allowed."
        yield Requirement(name, at_most(shares, 1 - require.in_runs), sentence, most, found)


def response_figures(setup: Setup, require: RequireSpec, runs: Runs) -> Iterator[Figure]:
    yield from _rms_errors(setup, require, runs)
    if require.overshoot is not None or require.settling_time is not None:
        yield from _step_figures(setup, require, runs)


def _rms_errors(setup: Setup, require: RequireSpec, runs: Runs) -> Iterator[Figure]:
    rms = np.sqrt(runs.squared_errors / (setup.cycles + 1))
    return _required(setup, require, "rms_error", dict(enumerate(rms)))


def _step_figures(setup: Setup, require: RequireSpec, runs: Runs) -> Iterator[Figure]:
    first, end, before, after = _first_step(setup, require)
    overshoots, settlings = {}, {}
    for output in np.flatnonzero(after != before).tolist():
        # The share of the step by which the output is past its reference.
        excess = runs.outputs[first : end + 1, output] - after[output]
        excess = np.nan_to_num(excess / (after[output] - before[output]), nan=np.inf)
        outside = np.abs(excess) > require.settling_band
        cycles = (len(outside) - outside[::-1].argmax(axis=0)) * outside.any(axis=0)
        overshoots[output] = excess.max(axis=0).clip(0)
        settlings[output] = np.where(outside[-1], np.inf, cycles * setup.period)
    yield from _required(setup, require, "overshoot", overshoots)
    yield from _required(setup, require, "settling_time", settlings)


def _first_step(setup: Setup, require: RequireSpec) -> tuple[int, int, Array, Array]:
    """Its first cycle, the cycle of the scenario's next change, and the outputs that it goes from
    and to. Without a step of the reference, it is the way from the initial state."""
    scenario, period = setup.scenario, setup.period
    start = setup.plant.output(setup.plant.initial_state)
    times = scenario.reference.times[scenario.reference.times < setup.cycles * period]
    at = float(times[0]) if times.size else 0.0
    before, after = scenario.reference.at(at - period) if at else start, scenario.reference.at(at)
    if (before == after).all():
        key = "settling_time" if require.overshoot is None else "overshoot"
        raise KeyMistake(f"require.{key}", "needs a step; give `scenario.reference` one")
    changes = np.r_[scenario.reference.times, scenario.disturbance.times]
    until = changes[changes > at + period].min(initial=math.inf) / period - 1
    first = math.ceil(at / period - 1e-9)
    end = math.ceil(min(until, setup.cycles, first + _LONGEST_RESPONSE) - 1e-9)
    return first, max(end, first + 1), before, after


def _required(
    setup: Setup, require: RequireSpec, key: str, by_output: dict[int, Array]
) -> Iterator[Figure]:
    allowed = require.by_output(key, setup.plant)
    if not isinstance(allowed, dict):
        allowed = {} if allowed is None else dict.fromkeys(by_output, allowed)
    for output, most in allowed.items():
        name = f"{key}.{setup.plant.outputs[output]}"
        if output not in by_output:
            raise KeyMistake(f"require.{name}", "the reference's first step does not move it")
        yield name, most, by_output[output]
