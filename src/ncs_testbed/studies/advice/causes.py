"""What breaks an unstable loop: the network is made simpler, step by step, until it is stable."""

from collections.abc import Callable, Iterator

import numpy as np

from ncs_testbed.simulation.linear_loop import without_network
from ncs_testbed.stability.changed_delays import on_timing
from ncs_testbed.studies.advice.findings import Trials
from ncs_testbed.timing.distributions import Distribution, Finite, Markov, Series, constant, moments
from ncs_testbed.timing.sampler import OFFSET
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, LOSSES, OFFSETS, Timing

NO_NETWORK = "controller"
_MOST_VALUES = 256


def cause_of(trials: Trials) -> tuple[str | None, str]:
    setup = trials.setup
    if np.abs(without_network(setup)[0]).max(initial=0) >= 1:
        return NO_NETWORK, "The network is not to blame: the loop is not stable even without one."
    last = trials.stability
    for cause, sentence, timing in _simpler(trials):
        last = trials.verdict(on_timing(setup, timing))
        if last.verdict == "stable":
            return cause, f"{sentence} (ρ = {last.rho:.4g})."
    if last.verdict != "unstable":
        return None, "No one cause stands out: even at constant delays the loop is at the edge."
    return "mean_delay", (
        "The mean delay breaks it: with every delay constant at its mean and nothing lost, it is "
        f"unstable (ρ = {last.rho:.4g})."
    )


def _simpler(trials: Trials) -> Iterator[tuple[str, str, Timing]]:
    """Each timing keeps the simplifications before it."""
    timing = trials.setup.timing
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
