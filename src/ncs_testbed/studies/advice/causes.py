"""What breaks an unstable loop: the network is made simpler, step by step, until it is stable."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.linear_loop import without_network
from ncs_testbed.stability.changed_delays import mean_end_to_end, on_timing
from ncs_testbed.stability.explanation import duration
from ncs_testbed.studies.advice.findings import rho_text
from ncs_testbed.studies.advice.ladders import COMPENSATOR_KEY, NO_COMPENSATOR
from ncs_testbed.studies.advice.trials import OFTEN_LATE, Trials, share_past_deadline
from ncs_testbed.timing.distributions import Distribution, Finite, Markov, Series, constant, moments
from ncs_testbed.timing.sampler import OFFSET
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, LOSSES, OFFSETS, Timing, usual_deadline

_MOST_VALUES = 256
# A rough ρ above this needs no verdict.
_SURELY_UNSTABLE = 1.1


class Cause(NamedTuple):
    """`dead_time` is the plant's, where it takes part."""

    name: str | None
    sentence: str
    dead_time: float | None = None


def cause_of(trials: Trials) -> Cause:
    setup = trials.setup
    cause = _without_network(setup) or _in_the_network(trials)
    if (late := share_past_deadline(setup.timing)) >= OFTEN_LATE:
        deadline = duration(setup.timing.deadline)
        more = f" {late:.0%} of the measurements come after the deadline of {deadline}."
        return cause._replace(sentence=cause.sentence + more)
    return cause


def _without_network(setup: Setup) -> Cause | None:
    """A compensator may make up for the dead time, so only a loop without one is blamed for it."""

    def stable_with(dead_time: float) -> bool:
        plant = replace(setup.plant, dead_time=dead_time)
        poles = without_network(replace(setup, plant=plant))[0]
        return bool(np.abs(poles).max(initial=0) < 1)

    dead_time = setup.plant.dead_time
    if stable_with(dead_time):
        return None
    if not dead_time or not stable_with(0.0):
        sentence = "The network is not to blame: the loop is not stable even without one"
        return Cause("controller", sentence + (", and without dead time." if dead_time else "."))
    if setup.controller.compensator.kind != NO_COMPENSATOR:
        return None
    sentence = (
        f"The plant's dead time of {duration(dead_time)} is too long for this controller. The "
        "network is not to blame: the loop is not stable even without one, unless the dead time "
        "goes too."
    )
    return Cause("controller", sentence, dead_time)


def _in_the_network(trials: Trials) -> Cause:
    setup = trials.setup
    last, timing = trials.stability, setup.timing
    if trials.measured and setup.controller.compensator.kind != NO_COMPENSATOR:
        last = trials.verdict(_designed_for(setup, timing))
        if last.verdict == "stable":
            sentence = "The compensator was designed for another timing: for this one it is stable"
            return Cause("compensator", f"{sentence} (ρ = {rho_text(last.rho)}).")
    steps = list(_simpler(trials))
    for name, sentence, timing in steps:
        loop = _designed_for(setup, timing)
        if timing is not steps[-1][2] and trials.rough_rho(loop) > _SURELY_UNSTABLE:
            continue
        last = trials.verdict(loop)
        if last.verdict == "stable":
            return Cause(name, f"{sentence} (ρ = {rho_text(last.rho)}).")
    steady = "with every delay constant at its mean and nothing lost"
    if last.verdict != "unstable":
        found = f"{steady}, it is not shown stable either (ρ = {rho_text(last.rho)})"
        return Cause(None, f"No one cause stands out: {found}.")
    found = f"{steady}, it is unstable (ρ = {rho_text(last.rho)})"
    if _stable_without_compensator(trials, timing):
        return Cause(
            "compensator", f"The compensator breaks it: {found}, and without one it is stable."
        )
    dead_time = setup.plant.dead_time or None
    on_top = f", on top of the plant's dead time of {duration(dead_time)}" if dead_time else ""
    mean = duration(mean_end_to_end(timing, 100) or 0)
    return Cause("mean_delay", f"The mean delay breaks it, {mean}{on_top}: {found}.", dead_time)


def _designed_for(setup: Setup, timing: Timing) -> Setup:
    """A compensator that expects loss or bursts may fail without them, so it is designed anew."""
    if setup.controller.compensator.kind != NO_COMPENSATOR:
        with suppress(InputError):
            return build_setup(validated(setup.experiment, Origin()), timing)
    return on_timing(setup, timing)


def _stable_without_compensator(trials: Trials, timing: Timing) -> bool:
    if trials.setup.controller.compensator.kind != NO_COMPENSATOR:
        with suppress(InputError):
            plain = trials.rebuild({COMPENSATOR_KEY: NO_COMPENSATOR})
            return trials.verdict(on_timing(plain, timing)).verdict == "stable"
    return False


def _simpler(trials: Trials) -> Iterator[tuple[str, str, Timing]]:
    """Each timing keeps the simplifications before it."""
    timing = trials.setup.timing
    # A constant delay past the deadline would lose every measurement, so that goes first.
    if share_past_deadline(timing):
        timing = replace(timing, deadline=max(timing.deadline, usual_deadline(timing)))
        yield (
            "deadline",
            "The deadline breaks it: waiting for all measurements, it is stable",
            timing,
        )
    if others := _at_other_offsets(timing):
        timing = min(others, key=lambda other: trials.rough_rho(on_timing(trials.setup, other)))
        yield "offset", "An offset breaks it: with luckier offsets it is stable", timing
    delays = [stage for stage in timing.stages if stage not in (*LOSSES, *OFFSETS)]
    steps: list[tuple[str, str, list[str], Callable[[Distribution], Distribution]]] = [
        (
            "bursts",
            "Bursts break it: with the same delays and losses in random order it is stable",
            [*delays, *LOSSES],
            _in_random_order,
        ),
        (
            "loss",
            "Loss breaks it: with nothing lost, and no bursts, it is stable",
            list(LOSSES),
            _none,
        ),
        (
            "jitter",
            "Jitter breaks it: with each delay at its mean, and nothing lost, it is stable",
            delays,
            _at_its_mean,
        ),
    ]
    for cause, sentence, names, simplify in steps:
        stages = {name: tuple(map(simplify, timing.stages[name])) for name in names}
        if any(stages[name] != timing.stages[name] for name in names):
            timing = timing.with_stages(stages)
            yield cause, sentence, timing


def _at_other_offsets(timing: Timing) -> list[Timing]:
    """With all sensors in step, and a timer at each quarter of the period."""
    in_step = timing.with_stages({OFFSET: (constant(0),) * timing.sensors})
    if not timing.on_timer:
        return [in_step] if timing.longest(OFFSET) else []
    ticks = np.arange(4) / 4 * timing.period
    return [in_step.with_stages({CONTROLLER_OFFSET: (constant(tick),)}) for tick in ticks]


def _in_random_order(entry: Distribution) -> Distribution:
    if isinstance(entry, Markov):
        return Finite(entry.values, entry.stationary)
    if not isinstance(entry, Series) or entry.high == entry.low:
        return entry
    values, counts = np.unique(entry.values, return_counts=True)
    if values.size > _MOST_VALUES:
        parts = np.array_split(np.sort(entry.values), _MOST_VALUES)
        values, counts = np.array([(part.mean(), part.size) for part in parts]).T
    return Finite(values, counts / counts.sum())


def _none(entry: Distribution) -> Distribution:
    return constant(0) if entry.high else entry


def _at_its_mean(entry: Distribution) -> Distribution:
    return constant(moments([entry])[0]) if entry.high > entry.low else entry
