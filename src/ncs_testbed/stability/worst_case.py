"""The growth of a loop's worst part, at its worst offsets and over its clocks' errors."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import cycle

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.stability import explanation as words
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.offsets import Offsets, OffsetSearch, drawn_offsets, with_offsets
from ncs_testbed.stability.growth.periodic import periodic_growth, repeating_pattern
from ncs_testbed.stability.growth.radius import SHARPEST
from ncs_testbed.stability.growth.rate import Effort, GrowthEstimator
from ncs_testbed.stability.growth.recorded_steps import recorded_steps
from ncs_testbed.stability.operating_points import worst_of_growths
from ncs_testbed.stability.ringing import ringing_poles
from ncs_testbed.stability.splitting.parts import Part, split
from ncs_testbed.timing.contexts import Contexts, contexts_of
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, SENSOR_DELAYS, Timing

# A rough ρ has a sixteenth of the edges, and so four times the error.
_ROUGH_ERROR = 4
_MOST_RIVALS = 4
# The error of a merged chain: so many times its difference from a coarser one, and a share of ρ.
_MERGING_SAFETY, _LEAST_MERGING_ERROR = 2, 1e-3


def contexts_in(timing: Timing) -> Contexts | None:
    """The grouped cycles of the timing's measured series, if it has any."""
    measured = timing.series_length and not repeating_pattern(timing)
    return contexts_of(Pipeline(timing).drawn) if measured else None


@worst_of_growths
def worst_growth(
    setup: Setup,
    contexts: Contexts | None,
    effort: Effort,
    offsets: Offsets | None = None,
) -> tuple[Growth, Offsets]:
    """The growth, and the offsets that it is for. These are searched unless they are given."""
    timing = setup.timing
    if pattern := repeating_pattern(timing):
        return periodic_growth(LinearLoop(setup), pattern), ()
    growth, offsets = _over_parts(setup, contexts, effort, offsets)
    for shifts in timing.clock_errors:
        variant = replace(setup, timing=_with_clock_error(with_offsets(timing, offsets), shifts))
        other = _over_parts(variant, contexts, effort.halved, ())[0]
        growth = replace(growth, low=min(growth.low, other.low), high=max(growth.high, other.high))
    return growth, offsets


def configured_growth(setup: Setup, effort: Effort, offsets: Offsets | None = None) -> Growth:
    """With the stages whose bursts a run may have missed as they were configured."""
    timing = setup.timing.with_stages(setup.timing.as_configured)
    if drawn_offsets(timing).keys() != drawn_offsets(setup.timing).keys():
        offsets = None
    return worst_growth(replace(setup, timing=timing), contexts_in(timing), effort, offsets)[0]


def _over_parts(
    setup: Setup, contexts: Contexts | None, effort: Effort, offsets: Offsets | None
) -> tuple[Growth, Offsets]:
    fixed = with_offsets(setup.timing, offsets) if offsets else setup.timing
    pieces = split(replace(setup, timing=fixed))
    if pieces is None:
        return _over_offsets(setup, contexts, effort, offsets)
    known: dict[Hashable, tuple[Growth, Offsets]] = {}
    for part in pieces.parts:
        if part.fingerprint not in known:
            known[part.fingerprint] = _of_part(part, effort)
    results = [(part, *known[part.fingerprint]) for part in pieces.parts]
    results.sort(key=lambda result: result[1].rho)
    if offsets is None:
        # Where parts share an offset, the worst of them has the last word.
        values = {slot: entry.low for slot, entry in drawn_offsets(setup.timing).items()}
        for part, _, point in results:
            for (stage, at), value in zip(drawn_offsets(part.setup.timing), point, strict=True):
                values[stage, at if stage == CONTROLLER_OFFSET else part.sensors[at]] = value
        offsets = tuple(values.values())
    growths = [growth for _, growth, _ in results]
    notes = [*words.on_parts(len(results), results[-1][0].inputs), *growths[-1].notes]
    if pieces.open_loop_poles.size:
        poles = np.exp(setup.period * pieces.open_loop_poles)
        rho = float(np.abs(poles).max() ** 2)
        notes = [words.OPEN_LOOP_MODE, *growths[-1].notes] if rho > growths[-1].rho else notes
        bounds = (rho * (1 - SHARPEST), rho * (1 + SHARPEST))
        growths.append(Growth(rho, *bounds, exact=True, poles=tuple(map(complex, poles))))
    return _largest(growths, notes), offsets


def _largest(growths: list[Growth], notes: list[str]) -> Growth:
    """Of independent parts. The errors are those of the part that sets the upper bound."""
    highest = max(growths, key=lambda growth: growth.high)
    poles = [pole for growth in growths for pole in growth.poles]
    return replace(
        highest,
        rho=max(growth.rho for growth in growths),
        low=max(growth.low for growth in growths),
        exact=all(growth.exact for growth in growths),
        poles=tuple(sorted(dict.fromkeys(poles), key=abs, reverse=True)),
        notes=tuple(dict.fromkeys([*notes, *highest.notes])),
    )


def _of_part(part: Part, effort: Effort) -> tuple[Growth, Offsets]:
    contexts = contexts_in(part.setup.timing)
    growth, point = _over_offsets(part.setup, contexts, effort, None)
    if part.coarser is None:
        return growth, point
    coarser = _over_offsets(replace(part.setup, timing=part.coarser), contexts, effort, point)[0]
    error = _MERGING_SAFETY * abs(coarser.rho - growth.rho) + _LEAST_MERGING_ERROR * growth.rho
    widened = replace(growth, low=max(growth.low - error, 0), high=growth.high + error)
    return replace(widened, exact=False, notes=(*growth.notes, words.MERGED_CHAINS)), point


def _over_offsets(
    setup: Setup, contexts: Contexts | None, effort: Effort, offsets: Offsets | None
) -> tuple[Growth, Offsets]:
    timing, free = setup.timing, drawn_offsets(setup.timing)
    recorded = recorded_steps(Pipeline(timing).drawn, contexts) if contexts else None
    estimator = GrowthEstimator(LinearLoop(setup), recorded, effort)
    if offsets is not None or not free:
        return estimator.growth(with_offsets(timing, offsets or ())), offsets or ()
    latest = tuple(entry.high for entry in free.values())
    fine = estimator.lists_quickly(with_offsets(timing, latest))
    ringing = float(ringing_poles(setup).imag.max(initial=0))
    search = OffsetSearch(timing, setup.plant.dead_time, ringing, estimator.rough, fine)
    search.run()
    ranked = search.worst_first()
    worst, point = _worst_in_full(timing, estimator, ranked, fine, effort)
    if search.exhaustive:
        return worst, point
    unsearched = max(search.ceiling - ranked[0][1], 0)
    return replace(
        worst,
        high=worst.high + unsearched,
        exact=False,
        unsearched=unsearched,
        notes=(*worst.notes, words.on_the_search(len(ranked), search.complete)),
    ), point


def _worst_in_full(
    timing: Timing,
    estimator: GrowthEstimator,
    ranked: list[tuple[Offsets, float]],
    fine: bool,
    effort: Effort,
) -> tuple[Growth, Offsets]:
    """The rough figures may have ranked the offsets wrongly. A rival that could change the verdict
    is tested in full, and the interval covers the others."""
    (point, rough), *rivals = ranked
    worst = estimator.growth(with_offsets(timing, point))
    seen_error = 0 if fine else abs(worst.rho - rough)
    doubt, high = max(_ROUGH_ERROR * worst.scatter, seen_error), worst.high
    allowance = worst.rho - rough + math.hypot(worst.high - worst.rho, doubt)
    for place, (rival, rough) in enumerate(rivals if doubt else ()):
        bound = rough + allowance
        if place == _MOST_RIVALS * effort.refine or not high < 1 <= bound:
            high = max(high, bound)
            break
        other = estimator.growth(with_offsets(timing, rival))
        high = max(high, other.high)
        if other.rho > worst.rho:
            worst, point = other, rival
    error = worst.averaging_error + high - worst.high
    return replace(worst, high=high, averaging_error=error), point


def _with_clock_error(timing: Timing, shifts: Mapping[str, Array]) -> Timing:
    stages = {
        stage: tuple(
            entry.shifted(seconds) for entry, seconds in zip(timing.stages[stage], cycle(by))
        )
        for stage, by in shifts.items()
    }
    # The deadline is read on the controller's clock, so it moves with the arrivals.
    later = sum(float(np.max(shifts[stage])) for stage in SENSOR_DELAYS if stage in shifts)
    return replace(timing.with_stages(stages), deadline=timing.deadline + max(later, 0))
