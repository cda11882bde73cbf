"""The mean-square stability verdict."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.ideal_loop import unmoved_poles
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import one_thread
from ncs_testbed.stability import explanation as words
from ncs_testbed.stability.changed_delays import on_timing, with_added
from ncs_testbed.stability.edge import EdgeSearch
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.offsets import Offsets, drawn_offsets
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.operating_points import worst_verdict
from ncs_testbed.stability.paper_test import paper_spectrum
from ncs_testbed.stability.single_event import outstanding_event, without
from ncs_testbed.stability.worst_case import configured_growth, contexts_in, worst_growth
from ncs_testbed.timing.contexts import Contexts
from ncs_testbed.timing.stages import CONTROLLER_OFFSET

Verdict: TypeAlias = Literal["stable", "unstable", "inconclusive"]
# Every timing state is listed; or continuous stages or offsets are sampled; or the timing is a
# measured series.
Method: TypeAlias = Literal["exact", "sampled", "resampled"]


@dataclass(frozen=True)
class RealLoop:
    """From so many `runs` of so many `seconds`, with the limits and nonlinearities. It is
    `misleading` to read the verdict alone if a stable loop `failed` to settle in some of them, or
    if an unstable one stayed bounded; only then is there a `headline`."""

    misleading: bool
    headline: str
    explanation: str
    runs: int
    failed: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Stability:
    """`rho` is the factor by which the loop's mean square grows in a cycle, and `interval` holds
    it. `growth_per_second` is ln ρ over the period. `rho_iid` is the paper's figure, and
    `spectrum` the eigenvalues behind it. `unmeasured_margin` is the delay that the loop bears on
    a leg that is neither measured nor stated."""

    verdict: Verdict
    rho: float
    interval: tuple[float, float]
    rho_iid: float | None
    method: Method
    explanation: str
    worst_offsets: Mapping[str, float] | None = None
    too_short: bool = False
    spectrum: Array = field(default_factory=lambda: np.zeros(0), repr=False)
    growth_per_second: float | None = None
    unmeasured_margin: float | None = None
    deciding_event: str | None = None
    # Of a nonlinear loop: the reference, states, inputs and outputs at which it was linearised.
    operating_point: Mapping[str, Any] | None = None
    # Of a shared channel: its load, its collisions and each sender's delays.
    channel: Mapping[str, Any] | None = None
    # Of a loop with limits or nonlinearities, where `studies.real_loop` has simulated it.
    real_loop: RealLoop | None = None
    # What a search that starts here needs besides ρ and its interval.
    details: Growth = field(default=Growth(0.0, 0.0, 0.0), repr=False)

    @property
    def growth(self) -> Growth:
        low, high = self.interval
        return replace(self.details, rho=self.rho, low=low, high=high)

    def as_data(self) -> dict[str, Any]:
        data = {key.name: getattr(self, key.name) for key in fields(self) if key.repr}
        return data | {"real_loop": self.real_loop and asdict(self.real_loop)}


def no_verdict(reason: str) -> Stability:
    """What stands in for the verdict of a loop that could not be tested."""
    return Stability("inconclusive", math.nan, (0.0, math.inf), None, "resampled", reason)


def verdict_of(growth: Growth) -> Verdict:
    """By the side of 1 on which its whole interval lies."""
    return "stable" if growth.high < 1 else "unstable" if growth.low > 1 else "inconclusive"


@worst_verdict
def check_stability(
    setup: Setup,
    *,
    effort: float = 1.0,
    paper_test: bool = True,
    exact: bool = True,
    eigenvalues: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Stability:
    """Whether E|state|² decays, at the worst offsets of the loop's worst independent part.

    `effort` scales the averaging; `exact=False` averages even where every timing state can be
    listed. Without `eigenvalues`, the paper's test finds only its largest.
    """
    timing, report = setup.timing, progress or (lambda _: None)
    thorough = Effort(effort, exact=exact)
    contexts = contexts_in(timing)
    with one_thread():
        spectrum = paper_spectrum(setup, eigenvalues) if paper_test else np.zeros(0)
        report(0.3)
        growth, offsets = worst_growth(setup, contexts, thorough)
        report(0.9)
        result = _on_what_is_known(setup, contexts, growth, offsets, thorough)
        if timing.open_question:
            result = _on_both_readings(setup, result, configured_growth(setup, thorough))
    names = [
        CONTROLLER_OFFSET if stage == CONTROLLER_OFFSET else setup.sensor_names[channel]
        for stage, channel in drawn_offsets(timing)
    ]
    worst = dict(zip(names, offsets, strict=True))
    rho_iid = float(abs(spectrum[0])) if spectrum.size else None
    sentences = [result.explanation, *([words.on_offsets(worst)] if worst else []), *growth.notes]
    if growth.high >= 1:
        sentences += unmoved_poles(setup.plant, setup.controller.primary, setup.period)
    if rho_iid is not None:
        sentences += words.on_the_papers_test(growth.rho, rho_iid, timing, bool(worst))
    if setup.timeout and setup.timeout.can_occur(timing):
        sentences.append(words.on_a_timeout(setup.timeout.seconds))
    if setup.plant.limited:
        sentences.append(words.LINEAR_ONLY)
    return replace(
        result,
        rho_iid=rho_iid,
        explanation=" ".join([*sentences, *words.on_cut_tails(timing), *timing.caveats]),
        worst_offsets=_with_fixed_sensors(setup, worst) if worst else None,
        spectrum=spectrum,
        channel=timing.channel.as_data() if timing.channel else None,
        details=growth,
        growth_per_second=math.log(growth.rho) / setup.period if growth.rho > 0 else None,
    )


def worst_point(setup: Setup, stability: Stability) -> Offsets:
    """A verdict's worst offsets, in the order of `drawn_offsets`."""
    worst = stability.worst_offsets or {}
    return tuple(
        worst[stage if stage == CONTROLLER_OFFSET else setup.sensor_names[channel]]
        for stage, channel in drawn_offsets(setup.timing)
    )


def _with_fixed_sensors(setup: Setup, worst: dict[str, float]) -> dict[str, float]:
    entries = zip(setup.sensor_names, setup.timing.stages["sensing_offset"], strict=True)
    return {name: entry.low for name, entry in entries} | worst


def _on_what_is_known(
    setup: Setup, contexts: Contexts | None, growth: Growth, offsets: Offsets, effort: Effort
) -> Stability:
    """The growth's verdict, unless it rests on one event or on something that nobody measured."""
    timing = setup.timing
    method: Method = "exact" if growth.exact else "resampled" if contexts else "sampled"
    too_short = contexts is not None and (
        contexts.cycles < words.FEWEST_CYCLES
        or contexts.effective < words.FEWEST_INDEPENDENT_CYCLES
    )
    result = partial(Stability, rho=growth.rho, rho_iid=None, method=method, too_short=too_short)
    found = words.on_growth(growth, setup.period, contexts is not None)
    if contexts and growth.high >= 1 and (event := outstanding_event(timing)):
        calm = replace(setup, timing=without(timing, event))
        other = worst_growth(calm, contexts_in(calm.timing), effort.halved, offsets)[0]
        if other.high < 1 or other.rho < 1 < growth.low:
            reason = (
                f"One event decides the verdict: {event.description}. Without it ρ is "
                f"{other.rho:.4g}, and one event cannot show how often stalls come or how long "
                "they last. Record for longer, or state them in the experiment."
            )
            interval = (min(growth.low, other.low), growth.high)
            return result(
                "inconclusive",
                interval=interval,
                explanation=reason,
                deciding_event=event.description,
            )
    doubts = list(timing.withheld)
    if growth.low > 1:
        explanation = " ".join([found, *doubts])
        return result("unstable", interval=(growth.low, growth.high), explanation=explanation)

    high, margin = growth.high, None
    if contexts and too_short:
        doubts.append(words.on_a_short_recording(contexts))
    if not timing.clocks_known:
        doubts.append(words.UNKNOWN_CLOCK)
    if timing.unmeasured:
        margin = _unmeasured_margin(setup, growth, offsets) if high < 1 else None
        doubts.append(words.on_unmeasured(timing.unmeasured, margin))
    if high < 1 and not doubts and timing.as_configured and not timing.open_question:
        other = configured_growth(setup, effort.halved)
        if other.high >= 1:
            high, too_short = other.high, True
            doubts.append(
                f"On the recorded cycles alone the loop is stable, but with "
                f"{', '.join(timing.as_configured)} as configured, ρ is {other.rho:.3f} "
                f"({verdict_of(other)}). The recording is too short to show the worst of this "
                "network; `ncs stability` tests the configured one."
            )
    if not doubts:
        return result(verdict_of(growth), interval=(growth.low, high), explanation=found)
    return result(
        "inconclusive",
        interval=(growth.low, max(high, 1.0)),
        explanation=" ".join(["The loop is not shown to be stable.", *doubts]),
        too_short=too_short,
        unmeasured_margin=margin,
    )


def _on_both_readings(setup: Setup, first: Stability, second: Growth) -> Stability:
    """A verdict stands only if a trace's second reading gives the same."""
    interval = (min(first.interval[0], second.low), max(first.interval[1], second.high))
    if first.verdict == verdict_of(second) != "inconclusive":
        sentence = f"On the trace's other reading ρ is {second.rho:.4g}, with the same verdict."
        return replace(first, interval=interval, explanation=f"{first.explanation} {sentence}")
    sentences = [
        first.explanation
        if first.verdict == "inconclusive"
        else "The verdict depends on the reading of a trace.",
        setup.timing.open_question,
        f"On the first reading ρ is {first.rho:.4g} ({first.verdict}), and on the second "
        f"{second.rho:.4g} ({verdict_of(second)}).",
    ]
    return replace(
        first, verdict="inconclusive", interval=interval, explanation=" ".join(sentences)
    )


def _unmeasured_margin(setup: Setup, growth: Growth, offsets: Offsets) -> float:
    """The least of what each unmeasured leg bears alone."""

    def bears(stage: str) -> float:
        def changed(seconds: float) -> Setup:
            return on_timing(setup, with_added(setup.timing, seconds, stage))

        return EdgeSearch(changed, 0.0, growth, offsets).outwards(setup.period / 4).stable or 0.0

    return min(map(bears, setup.timing.unmeasured))
