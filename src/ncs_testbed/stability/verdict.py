"""The mean-square stability verdict."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.exact import exact_growth
from ncs_testbed.stability.growth.offsets import worst_offsets
from ncs_testbed.stability.growth.population import Population
from ncs_testbed.stability.paper_test import paper_spectrum
from ncs_testbed.timing.contexts import Contexts, contexts_of
from ncs_testbed.timing.distributions import Markov, Series, constant, shifted
from ncs_testbed.timing.sampler import OFFSET
from ncs_testbed.timing.stages import SENSOR_DELAYS, Timing

Verdict: TypeAlias = Literal["stable", "unstable", "inconclusive"]
Method: TypeAlias = Literal["exact", "sampled", "resampled"]

FEWEST_CYCLES = 50
FEWEST_INDEPENDENT_CYCLES = 10


@dataclass(frozen=True, eq=False)
class Stability:
    """`rho` is the factor by which the loop's mean square grows in a cycle, and `interval` holds
    it. `rho_iid` is the paper's figure, and `spectrum` the eigenvalues behind it."""

    verdict: Verdict
    rho: float
    interval: tuple[float, float]
    rho_iid: float | None
    method: Method
    explanation: str
    worst_offsets: Mapping[str, float] | None = None
    too_short: bool = False
    spectrum: Array = field(default_factory=lambda: np.zeros(0), repr=False)

    def as_data(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "spectrum"}


def check_stability(
    setup: Setup,
    *,
    effort: float = 1.0,
    paper_test: bool = True,
    exact: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Stability:
    """`effort` scales the sampling; `exact=False` samples even where an exact test is possible."""
    timing, report = setup.timing, progress or (lambda _: None)
    contexts = contexts_of(timing) if timing.series_length else None
    with threadpool_limits(1):
        growth, offsets = _worst_growth(setup, contexts, effort, exact, report)
        fixed = _with_offsets(timing, offsets)
        for shifts in timing.clock_errors:
            variant = replace(setup, timing=_with_clock_error(fixed, shifts))
            other, _ = _worst_growth(variant, contexts, effort / 2, exact, lambda _: None)
            growth = replace(
                growth, low=min(growth.low, other.low), high=max(growth.high, other.high)
            )
        spectrum = paper_spectrum(setup) if paper_test else np.zeros(0)
    too_short = contexts is not None and (
        contexts.cycles < FEWEST_CYCLES or contexts.effective < FEWEST_INDEPENDENT_CYCLES
    )
    if too_short or not timing.clocks_known:
        growth = replace(growth, high=max(growth.high, 1.0))
    drawn = any(entry.high > entry.low for entry in timing.stages[OFFSET])
    result = Stability(
        "stable" if growth.high < 1 else "unstable" if growth.low > 1 else "inconclusive",
        growth.rho,
        (growth.low, growth.high),
        float(abs(spectrum[0])) if spectrum.size else None,
        "exact" if growth.exact else "resampled" if contexts else "sampled",
        "",
        dict(zip(setup.sensor_names, offsets.tolist(), strict=True)) if drawn else None,
        too_short,
        spectrum,
    )
    result = replace(result, explanation=" ".join(_explain(result, setup, contexts)))
    if result.verdict == "stable" and timing.as_configured:
        return _unless_lucky(result, setup, effort / 2)
    return result


def _unless_lucky(stable: Stability, setup: Setup, effort: float) -> Stability:
    stages = setup.timing.as_configured
    timing = replace(setup.timing.with_stages(stages), as_configured={})
    other = check_stability(replace(setup, timing=timing), effort=effort, paper_test=False)
    if other.verdict == "stable":
        return stable
    return replace(
        stable,
        verdict="inconclusive",
        interval=(stable.interval[0], other.interval[1]),
        explanation=(
            f"On the recorded cycles alone the loop is stable, but with {', '.join(stages)} as "
            f"configured, ρ is {other.rho:.3f} ({other.verdict}). The recording is too short to "
            "show the worst of this network; `ncs stability` tests the configured one."
        ),
        too_short=True,
    )


def _worst_growth(
    setup: Setup,
    contexts: Contexts | None,
    effort: float,
    exact: bool,
    progress: Callable[[float], None],
) -> tuple[Growth, Array]:
    loop, timing = Loop(setup, linear=True), setup.timing
    entries = timing.stages[OFFSET]
    offsets, rival = np.array([entry.high for entry in entries]), 1.0
    drawn = any(entry.high > entry.low for entry in entries)
    growth = exact_growth(loop, _with_offsets(timing, offsets)) if exact else None
    if growth and not drawn:
        return growth, offsets
    population = Population(loop, timing, contexts, effort)

    def rate(offsets: Array, report: Callable[[float], None] = lambda _: None) -> Growth:
        known = growth and exact_growth(loop, _with_offsets(timing, offsets))
        return known or population.growth(offsets, report)

    if drawn and growth:
        offsets, rival = worst_offsets(entries, lambda columns: list(map(rate, columns.T)), 5)
    elif drawn:
        offsets, rival = worst_offsets(entries, population.screen, 1)
    progress(0.4)
    worst = rate(offsets, lambda share: progress(0.4 + 0.5 * share))
    return replace(worst, high=worst.high * rival), offsets


def _with_offsets(timing: Timing, offsets: Array) -> Timing:
    return timing.with_stages({OFFSET: tuple(map(constant, offsets))})


def _with_clock_error(timing: Timing, shifts: Mapping[str, Array]) -> Timing:
    stages = {
        stage: tuple(map(shifted, timing.stages[stage], np.resize(by, len(timing.stages[stage]))))
        for stage, by in shifts.items()
    }
    # The deadline is read on the controller's clock, so it moves with the arrivals.
    later = sum(float(np.max(shifts[stage])) for stage in SENSOR_DELAYS if stage in shifts)
    return replace(timing.with_stages(stages), deadline=timing.deadline + max(later, 0))


def _explain(result: Stability, setup: Setup, contexts: Contexts | None) -> list[str]:
    change = abs(result.rho - 1)
    amount = f"{100 * change:.2g}%" if change < 0.995 else f"a factor of {result.rho:.3g}"
    sentences = {
        "stable": [f"The mean square of any error shrinks by {amount} a cycle in the long run."],
        "unstable": [f"The mean square of an error grows by {amount} a cycle in the long run."],
        "inconclusive": ["The interval holds 1, so the loop is not shown to be stable."],
    }[result.verdict]
    if result.too_short and contexts:
        sentences.append(
            f"The measured timing is too short to show stability: {contexts.cycles:,} cycles, "
            f"worth {contexts.effective:.0f} independent ones, where {FEWEST_CYCLES} and "
            f"{FEWEST_INDEPENDENT_CYCLES} are the least."
        )
    elif not setup.timing.clocks_known:
        sentences.append(
            "A clock's offset is unknown, so the delays may be longer than measured by any "
            "amount; synchronise the clocks and record again."
        )
    elif result.verdict == "inconclusive":
        sentences.append(
            "The measured timing is too short to tell this close to the edge; record for longer."
            if contexts
            else "It is at the edge of stability, or closer to it than the estimate can resolve."
        )
    if result.worst_offsets:
        listed = ", ".join(f"{name} {at * 1e3:.3g} ms" for name, at in result.worst_offsets.items())
        sentences.append(f"This is for the worst sensing offsets found: {listed}.")
    if result.rho_iid is not None:
        sentences += _on_the_papers_test(result, result.rho_iid, setup.timing)
    if setup.plant.limited:
        sentences.append("The verdict is for the linear loop: it leaves out the input limits.")
    return [*sentences, *setup.timing.caveats]


def _on_the_papers_test(result: Stability, rho_iid: float, timing: Timing) -> list[str]:
    if (rho_iid < 1) == (result.rho < 1):
        return []
    every = [entry for stage in timing.stages.values() for entry in stage]
    if result.worst_offsets:
        ignored = "offsets stay fixed for a whole run"
    elif any(isinstance(entry, Markov | Series) for entry in every):
        ignored = "each cycle's timing depends on the last"
    else:
        ignored = "neighbouring cycles share their instants"
    says = "stable" if rho_iid < 1 else "unstable"
    return [
        f"The paper's test says {says} ({rho_iid:.3f}), but it takes the cycles as independent, "
        f"while here {ignored}."
    ]
