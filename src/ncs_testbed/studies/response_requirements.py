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
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.explanation import duration
from ncs_testbed.studies.requirement import Requirement, at_most, share_interval

RUNS = 400
# A response is followed for so many cycles at most, since every run's signals are kept.
_LONGEST_RESPONSE = 2000


def response_requirements(setup: Setup, require: RequireSpec) -> Iterator[Requirement]:
    runs = RUNS if is_random(setup) else 1
    if require.rms_error is not None:
        sums = simulate(setup, runs).runs.squared_errors
        rms = dict(enumerate(np.sqrt(sums / (setup.cycles + 1))))
        yield from _judged(setup, require, "rms_error", rms)
    if require.overshoot is None and require.settling_time is None:
        return
    first, end, before, after = _first_step(setup, require)
    outputs = simulate(replace(setup, cycles=end), runs).runs.outputs[first:]
    overshoots, settlings = {}, {}
    for output in np.flatnonzero(after != before).tolist():
        # The share of the step by which the output is past its reference.
        past = (outputs[:, output] - after[output]) / (after[output] - before[output])
        past = np.nan_to_num(past, nan=np.inf)
        outside = np.abs(past) > require.settling_band
        cycles = len(outside) - outside[::-1].argmax(axis=0)
        overshoots[output] = past.max(axis=0).clip(0)
        settlings[output] = np.where(
            outside[-1], np.inf, cycles * outside.any(axis=0) * setup.period
        )
    yield from _judged(setup, require, "overshoot", overshoots)
    yield from _judged(setup, require, "settling_time", settlings)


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


def _judged(
    setup: Setup, require: RequireSpec, key: str, figures: dict[int, Array]
) -> Iterator[Requirement]:
    """`figures` has each run's, by output."""
    allowed = require.by_output(key, setup.plant)
    if allowed is None:
        return
    text = {"overshoot": "{:.1%}".format, "settling_time": duration}.get(key, "{:.4g}".format)
    for output, most in (
        allowed if isinstance(allowed, dict) else dict.fromkeys(figures, allowed)
    ).items():
        name = setup.plant.outputs[output]
        if output not in figures:
            raise KeyMistake(f"require.{key}.{name}", "the reference's first step does not move it")
        values = figures[output]
        found, over = (
            float(np.quantile(values, require.in_runs, method="higher")),
            int((values > most).sum()),
        )
        shares = share_interval(over, values.size) if is_random(setup) else (over, over)
        size = text(found) if math.isfinite(found) else "without end"
        within = f" or less in {require.in_runs:.0%} of {values.size} runs" * (values.size > 1)
        explanation = (
            f"The {key.replace('_', ' ')} of {name} is {size}{within}; {text(most)} is allowed."
        )
        yield Requirement(
            f"{key}.{name}", at_most(shares, 1 - require.in_runs), explanation, most, found
        )
