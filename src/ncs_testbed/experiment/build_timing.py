"""Turn the `timing:` block into distributions."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.experiment.build_rates import with_rates
from ncs_testbed.experiment.build_traces import (
    INDEPENDENT_DRAWS,
    is_histogram,
    open_question,
    trace_distribution,
    with_lost_rows,
)
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.timing_spec import (
    ConstantSpec,
    DiscreteSpec,
    FamilySpec,
    GilbertElliottSpec,
    MarkovSpec,
)
from ncs_testbed.experiment.trace.keys import TraceKeys
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.timing.continuous import LEAST_KEPT
from ncs_testbed.timing.distributions import (
    Continuous,
    Distribution,
    Finite,
    Markov,
    bernoulli_loss,
    constant,
    gilbert_elliott_loss,
)
from ncs_testbed.timing.families import FAMILIES
from ncs_testbed.timing.stages import (
    CONTROLLER_OFFSET,
    DELAYS,
    INTERVAL,
    LOSS_OF,
    LOSSES,
    MAX_DELAY_PERIODS,
    PER_SAMPLE,
    SENSOR_DELAYS,
    Timing,
    any_offset,
    channel_count,
    plain_timing,
    usual_deadline,
)

# A distribution with no `max` is cut where this share of it is left.
_CUT_TAIL = 1e-6
# Room for a network that the experiment does not describe.
_UNKNOWN_NETWORK = 0.1
# In periods: the longest message of a trace that is kept as a delay, tried in this order.
_TRACE_LIMITS = (MAX_DELAY_PERIODS, 98, 95, 90, 80, 65, 49, 40)
_LONGEST_DEAD_TIME = 200  # periods


def build_timing(experiment: Experiment, sensors: int, actuators: int, period: float) -> Timing:
    """The experiment's stages for so many sensors and actuators. Reads its traces."""
    with located(experiment.origin):
        _check_dead_time(experiment, period)
        base = _with_trigger(experiment, plain_timing(period, sensors, actuators))
        base = with_rates(base, experiment)
        return _with_second_reading(experiment, base, _with_stages(experiment, base))


def _with_stages(experiment: Experiment, base: Timing, second_reading: bool = False) -> Timing:
    # Stages are drawn in this order, so it decides what a seed gives.
    stages = {stage: base.stages[stage] for stage in (INTERVAL, *LOSSES, *base.stages)}
    for stage in (*LOSSES, *DELAYS):
        built: dict[tuple[int, float], Distribution] = {}
        channels = []
        for key, spec, period in _entries(experiment, base, stage):
            if (id(spec), period) not in built:
                folder = experiment.origin.folder
                built[id(spec), period] = distribution_of(key, spec, folder, period, second_reading)
            channels.append(built[id(spec), period])
        stages[stage] = tuple(channels)
    base = replace(base, stages=stages)
    # Traces keep their delays, as far as all the stages together stay within the limit.
    for periods in _TRACE_LIMITS:
        timing = with_deadline(experiment, with_lost_rows(base, periods))
        if _longest(timing) <= MAX_DELAY_PERIODS * base.period or not timing.series_length:
            break
    check_length(timing)
    return timing


def _with_second_reading(experiment: Experiment, base: Timing, timing: Timing) -> Timing:
    """Where a trace can be read in two ways, the verdict has to hold for both."""
    folder, questions, stages = experiment.origin.folder, {}, set()
    for stage in DELAYS:
        for key, spec, period in _entries(experiment, base, stage):
            if not isinstance(spec, TraceKeys):
                continue
            if is_histogram(spec, folder, period) and INDEPENDENT_DRAWS not in timing.caveats:
                timing = replace(timing, caveats=(*timing.caveats, INDEPENDENT_DRAWS))
            if question := open_question(key, spec, folder, period):
                questions[key] = question
                stages |= {stage, LOSS_OF.get(stage, stage)}
    if not questions:
        return timing
    question = " ".join(questions.values())
    try:
        second = _with_stages(experiment, base, second_reading=True)
    except KeyMistake as error:
        doubt = f"{question} The second reading cannot be tried ({error.key}: {error})."
        return replace(timing, withheld=(*timing.withheld, doubt))
    return replace(
        timing,
        deadline=max(timing.deadline, second.deadline),
        as_configured={stage: second.stages[stage] for stage in sorted(stages)},
        open_question=question,
    )


def _check_dead_time(experiment: Experiment, period: float) -> None:
    """Every command on its way through the dead time is a state of the loop."""
    for key in ("plant", "model"):
        periods = getattr(getattr(experiment, key), "dead_time", 0.0) / period
        if periods > _LONGEST_DEAD_TIME * (1 + 1e-9):
            raise KeyMistake(
                f"{key}.dead_time",
                f"is {periods:.4g} periods, and the limit is {_LONGEST_DEAD_TIME}; "
                "take a longer `period`",
            )


def _with_trigger(experiment: Experiment, timing: Timing) -> Timing:
    spec, key = experiment.timing.controller_offset, f"timing.{CONTROLLER_OFFSET}"
    if experiment.controller is None or experiment.controller.trigger != "timer":
        unused = f"{key} is not used, since the controller runs on arrival and not on a timer."
        return timing if spec is None else replace(timing, caveats=(unused,))
    period, folder = timing.period, experiment.origin.folder
    offset = any_offset(period) if spec is None else distribution_of(key, spec, folder, period)
    if offset.high > period * (1 + 1e-9):
        cause = f"must lie within the period of {period * 1e3:g} ms"
        raise KeyMistake(key, f"{cause}, but can be {offset.high * 1e3:.6g} ms")
    return replace(timing.with_stages({CONTROLLER_OFFSET: (offset,)}), trigger="timer")


def with_deadline(experiment: Experiment, timing: Timing) -> Timing:
    deadline = usual_deadline(timing)
    if experiment.real_network:
        deadline += max(timing.period, _UNKNOWN_NETWORK) - timing.period / 2
    return replace(timing, deadline=experiment.timing.deadline or deadline)


def _longest(timing: Timing) -> float:
    return max(timing.latest_actuation, timing.longest(*SENSOR_DELAYS))


def check_length(timing: Timing) -> None:
    """Raise KeyMistake if the stages can add up to more periods than the model holds."""
    longest = _longest(timing)
    if longest > MAX_DELAY_PERIODS * timing.period * (1 + 1e-9):
        stage = max(DELAYS, key=timing.longest)
        waiting = timing.latest_start > timing.longest(*DELAYS[:4]) + timing.longest(stage)
        raise KeyMistake(
            "timing.deadline" if waiting else f"timing.{stage}",
            f"the delays can add up to {longest:.4g} s, which is {longest / timing.period:.0f} "
            f"periods; the limit is {MAX_DELAY_PERIODS} (a long tail can be cut with `max`)",
        )


def _entries(experiment: Experiment, base: Timing, stage: str) -> list[tuple[str, Any, float]]:
    """For each channel of a stage: its key, its block, and the time between its messages."""
    spec, key = getattr(experiment.timing, stage), f"timing.{stage}"
    channels = channel_count(stage, base.sensors, base.actuators)
    periods = [
        base.sensor_period(at) if stage in PER_SAMPLE else base.period for at in range(channels)
    ]
    if not isinstance(spec, list):
        return [(key, spec, period) for period in periods]
    if len(spec) != channels:
        what = {"sensing": "sensor", "actuation": "actuator"}.get(stage.split("_")[0], "controller")
        raise KeyMistake(key, f"a list needs one entry a {what}: {channels}, not {len(spec)}")
    return [(f"{key}[{at}]", entry, periods[at]) for at, entry in enumerate(spec)]


def distribution_of(
    key: str, spec: Any, folder: Path, period: float, second_reading: bool = False
) -> Distribution:
    """One stage's block as numbers. A trace in `folder` gives a value for each `period`."""
    if "_offset" in key and isinstance(spec, MarkovSpec | TraceKeys):
        raise KeyMistake(key, f"is drawn once a run, so it cannot be of the type {spec.type}")
    match spec:
        case ConstantSpec():
            return constant(spec.value)
        case FamilySpec():
            return _truncated(key, spec)
        case DiscreteSpec():
            weights = np.array(spec.probabilities or np.ones(len(spec.values)))
            return Finite(np.array(spec.values), weights / weights.sum())
        case MarkovSpec():
            rows = np.array(spec.transitions)
            return Markov(np.array(spec.values), rows / rows.sum(axis=1)[:, None], spec.shared)
        case GilbertElliottSpec() if not spec.good_to_bad:
            return bernoulli_loss(spec.loss_good)
        case GilbertElliottSpec():
            return gilbert_elliott_loss(
                spec.good_to_bad, spec.bad_to_good, spec.loss_good, spec.loss_bad, spec.shared
            )
        case TraceKeys():
            return trace_distribution(key, spec, folder, period, second_reading)
    return bernoulli_loss(spec) if "_loss" in key else constant(spec)


def _truncated(key: str, spec: FamilySpec) -> Distribution:
    if spec.min == spec.max:
        return constant(spec.min)
    high = math.inf if spec.max is None else spec.max
    mean, std, shift = FAMILIES[spec.type].placed(dict(spec))
    if std <= 1e-9 * mean:
        if not spec.min <= mean + shift <= high:
            raise KeyMistake(f"{key}.mean", "lies outside min and max, and std is 0")
        return constant(mean + shift)
    whole = Continuous(spec.type, mean, std, spec.min, high, shift=shift)
    if whole.kept < LEAST_KEPT:
        raise KeyMistake(
            key, f"less than {LEAST_KEPT:.1%} of this distribution lies between min and max"
        )
    if spec.max is not None:
        return whole
    candidates = shift + mean + std * np.geomspace(0.1, 1e6, 800)
    tails = whole.survival(candidates)
    cut = min(int((tails > _CUT_TAIL).sum()), tails.size - 1)
    return replace(whole, high=float(candidates[cut]), cut_tail=float(tails[cut]))
