"""The verdict on a string: of each vehicle's own loop, and of the wave that passes down it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.parallel import one_thread
from ncs_testbed.stability.string.gain import Gain, gains, jitter_margin
from ncs_testbed.stability.verdict import Stability, Verdict, check_stability
from ncs_testbed.timing.distributions import constant, moments

FEWEST_BEACONS = 50
_SHARE_OF_JITTER_MARGIN = 0.5
_WORST_FIRST = ("unstable", "inconclusive", "stable")


@dataclass(frozen=True, eq=False)
class StringStability:
    """`vehicle_loop` is the verdict on the loop of vehicle `worst_vehicle` alone. `gains` has an
    entry for each follower; they mean nothing if that loop is unstable."""

    verdict: Verdict
    explanation: str
    vehicle_loop: Stability
    worst_vehicle: int
    gains: tuple[Gain, ...]

    @property
    def has_gain(self) -> bool:
        return self.vehicle_loop.verdict != "unstable"

    @property
    def min_time_gap(self) -> float:
        """The least time gap that would do for every follower."""
        return max(gain.min_time_gap for gain in self.gains) if self.has_gain else math.nan

    @property
    def critical(self) -> int:
        """The follower with the least time gap to spare, counted from 0."""
        spare = [gain.time_gap - gain.min_time_gap for gain in self.gains]
        return spare.index(min(spare))

    @property
    def peak(self) -> Gain:
        return max(self.gains, key=lambda gain: gain.peak_gain)

    def as_data(self) -> dict[str, Any]:
        def figures(peak: Gain, among: tuple[Gain, ...]) -> dict[str, Any]:
            known = {
                "peak_gain": peak.peak_gain,
                "peak_frequency": peak.peak_frequency,
                "min_time_gap": max(gain.min_time_gap for gain in among),
                "min_time_gap_interval": [max(g.interval[end] for g in among) for end in (0, 1)],
            }
            shares = {"fallback_share": max(gain.fallback_share for gain in among)}
            return {**(known if self.has_gain else dict.fromkeys(known)), **shares}

        return {
            "verdict": self.verdict,
            **figures(self.peak, self.gains),
            "explanation": self.explanation,
            "followers": [
                {"vehicle": at, "time_gap": gain.time_gap, **figures(gain, (gain,))}
                for at, gain in enumerate(self.gains, start=2)
            ],
        }


def check_string(setup: StringSetup, paper_test: bool = True) -> StringStability:
    """String stability, |Γ(jω)| ≤ 1 for each follower, given that every vehicle's loop is
    stable."""
    worst_vehicle, vehicle_loop = worst_vehicle_loop(setup, paper_test)
    with one_thread():
        found = tuple(gains(setup, clock_error=setup.clock_error))
        verdict, doubts = verdict_of(found), doubts_on(setup, found)
    if vehicle_loop.verdict == "unstable":
        verdict = "unstable"
        doubts = [
            f"The own loop of vehicle {worst_vehicle + 1} is unstable, so no time gap can help."
        ]
    elif vehicle_loop.verdict != "stable":
        doubts.append(f"The own loop of vehicle {worst_vehicle + 1} is not shown to be stable.")
    if doubts and verdict == "stable":
        verdict = "inconclusive"
    result = StringStability(verdict, "", vehicle_loop, worst_vehicle, found)
    sentences = [_finding(result), *doubts, *_scope(setup)] if result.has_gain else doubts
    return replace(result, explanation=" ".join(sentences))


def worst_vehicle_loop(setup: StringSetup, paper_test: bool) -> tuple[int, Stability]:
    """The index of the follower with the worst verdict, and of those the highest ρ; and its
    verdict."""
    verdicts = {
        at: check_stability(loop_to_judge(setup, at), paper_test=paper_test)
        for at in setup.unlike_followers()
    }
    return min(
        verdicts.items(), key=lambda item: (_WORST_FIRST.index(item[1].verdict), -item[1].rho)
    )


def loop_to_judge(setup: StringSetup, at: int) -> Setup:
    """A measured latency that moves far too little to matter is replaced by its mean, which takes
    an exact test and a fraction of the time."""
    loop, vehicle = setup.loops[at], setup.vehicles[at]
    if 0 < vehicle.latency.high < _SHARE_OF_JITTER_MARGIN * jitter_margin(vehicle, setup.period):
        mean = constant(moments([vehicle.latency])[0])
        return replace(loop, timing=loop.timing.with_stages({"computation_delay": (mean,)}))
    return loop


def verdict_of(found: Sequence[Gain]) -> Verdict:
    if any(gain.time_gap < gain.interval[0] for gain in found):
        return "unstable"
    return "stable" if all(gain.time_gap >= gain.interval[1] for gain in found) else "inconclusive"


def doubts_on(setup: StringSetup, found: Sequence[Gain]) -> list[str]:
    """Each is a reason not to call the string stable."""
    v2v, doubts = setup.v2v, list(setup.withheld)
    if v2v is None:
        return doubts
    doubts += v2v.withheld
    entries = (*v2v.stages[DELAY], *v2v.stages[LOSS])
    sizes = [entry.rows for entry in entries if entry.rows]
    if min(sizes, default=FEWEST_BEACONS) < FEWEST_BEACONS:
        doubts.append(
            f"A link was measured on {min(sizes)} beacons, and {FEWEST_BEACONS} are the least "
            "that can show stability."
        )
    if v2v.as_configured and verdict_of(found) == "stable":
        configured = gains(replace(setup, v2v=v2v.with_stages(v2v.as_configured)))
        if verdict_of(configured) != "stable":
            needed = f"{max(gain.min_time_gap for gain in configured):.3f} s"
            doubts.append(
                f"{v2v.open_question} The second reading needs a time gap of {needed}."
                if v2v.open_question
                else "The recorded beacons alone would do, but the links as configured need "
                f"{needed}: the recording is too short to show their worst."
            )
    return doubts


def _finding(result: StringStability) -> str:
    gain, peak = result.gains[result.critical], result.peak
    alike = all(other is gain for other in result.gains)
    who = "A follower" if alike else f"Vehicle {result.critical + 2}, with the least to spare,"
    low, high = (f"{end:.3f}" for end in gain.interval)
    bounds = "" if low == high else f" ({low} to {high})"
    needs = (
        f"{who} needs a time gap of {gain.min_time_gap:.3f} s{bounds} and has {gain.time_gap:g} s."
    )
    if verdict_of(result.gains) == "inconclusive":
        return (
            f"{needs} That is too close to the edge to tell: the interval holds what is not known "
            "of the link, and what sampling changes."
        )
    if peak.peak_gain == 1:
        return f"{needs} No wave grows from one vehicle to the next."
    return (
        f"{needs} A wave of {peak.peak_frequency:.3g} Hz grows by "
        f"{100 * (peak.peak_gain - 1):.3g}% from one vehicle to the next."
    )


def _scope(setup: StringSetup) -> list[str]:
    sentences = []
    if setup.v2v:
        sentences.append(
            "This is for the mean response, over the link's delays and losses; a single run can "
            "be worse."
        )
    if any(vehicle.plant.limited for vehicle in setup.vehicles):
        sentences.append("It leaves out the input limits.")
    return sentences
