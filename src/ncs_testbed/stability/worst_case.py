"""The growth of a loop at its worst offsets, and over the errors that its clocks may have."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.offsets import OffsetSearch, Point, drawn_offsets, with_offsets
from ncs_testbed.stability.growth.rate import Effort, GrowthEstimator
from ncs_testbed.stability.growth.recorded_steps import recorded_steps
from ncs_testbed.timing.contexts import Contexts, contexts_of
from ncs_testbed.timing.distributions import shifted
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.stages import SENSOR_DELAYS, Timing

# A rough rate has a sixteenth of the edges, and so four times the error.
_ROUGH_ERROR = 4
_MOST_RIVALS = 4


def contexts_in(timing: Timing) -> Contexts | None:
    return contexts_of(Pipeline(timing).drawn) if timing.series_length else None


def _rate_of(setup: Setup, contexts: Contexts | None, effort: Effort) -> GrowthEstimator:
    recorded = recorded_steps(Pipeline(setup.timing).drawn, contexts) if contexts else None
    return GrowthEstimator(LinearLoop(setup), recorded, effort)


def worst_growth(
    setup: Setup,
    contexts: Contexts | None,
    effort: Effort,
    offsets: Point | None = None,
) -> tuple[Growth, Point]:
    """The offsets are searched unless they are given."""
    timing, rate = setup.timing, _rate_of(setup, contexts, effort)
    if offsets is None and drawn_offsets(timing):
        growth, offsets = _over_offsets(setup, rate, effort)
    else:
        offsets = offsets or ()
        growth = rate.growth(with_offsets(timing, offsets))
    for shifts in timing.clock_errors:
        variant = replace(setup, timing=_with_clock_error(with_offsets(timing, offsets), shifts))
        other = _rate_of(variant, contexts, effort.halved).growth(variant.timing)
        growth = replace(growth, low=min(growth.low, other.low), high=max(growth.high, other.high))
    return growth, offsets


def configured_growth(setup: Setup, effort: Effort, offsets: Point | None = None) -> Growth:
    """With the stages whose bursts a run may have missed as they were configured."""
    timing = setup.timing.with_stages(setup.timing.as_configured)
    if drawn_offsets(timing).keys() != drawn_offsets(setup.timing).keys():
        offsets = None
    return worst_growth(replace(setup, timing=timing), contexts_in(timing), effort, offsets)[0]


def _over_offsets(setup: Setup, rate: GrowthEstimator, effort: Effort) -> tuple[Growth, Point]:
    timing = setup.timing
    search = OffsetSearch(timing, setup.plant.dead_time, lambda at: rate.rough(at).rho)
    fine = rate.lists_quickly(with_offsets(timing, search.highest))
    search.grid(fine)
    for start in search.worst_first()[: 2 if fine else 1]:
        search.climb(start, fine)
    point, *rivals = search.worst_first()
    worst = rate.growth(with_offsets(timing, point))
    # The rough rates may have ranked the offsets wrongly. A rival that could change the verdict
    # is tested in full, and the interval covers the others.
    seen_error = 0 if fine else abs(worst.rho - search.tried[point])
    doubt, high = max(_ROUGH_ERROR * worst.scatter, seen_error), worst.high
    allowance = worst.rho - search.tried[point] + math.hypot(worst.high - worst.rho, doubt)
    for place, rival in enumerate(rivals if doubt else ()):
        bound = search.tried[rival] + allowance
        if place == _MOST_RIVALS * effort.refine or not high < 1 <= bound:
            high = max(high, bound)
            break
        other = rate.growth(with_offsets(timing, rival))
        high = max(high, other.high)
        if other.rho > worst.rho:
            worst, point = other, rival
    error = worst.averaging_error + high - worst.high
    return replace(worst, high=high, averaging_error=error), point


def _with_clock_error(timing: Timing, shifts: Mapping[str, Array]) -> Timing:
    stages = {
        stage: tuple(map(shifted, timing.stages[stage], np.resize(by, len(timing.stages[stage]))))
        for stage, by in shifts.items()
    }
    # The deadline is read on the controller's clock, so it moves with the arrivals.
    later = sum(float(np.max(shifts[stage])) for stage in SENSOR_DELAYS if stage in shifts)
    return replace(timing.with_stages(stages), deadline=timing.deadline + max(later, 0))
