"""The same loop on a slower or faster network."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.control.designer import Designer
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build_timing import check_length
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.timing.distributions import Distribution
from ncs_testbed.timing.stages import DELAYS, Timing, usual_deadline
from ncs_testbed.timing.whole_runs import events_of, pooled_stages

# These move the instant of the sample; the others come after it.
JITTER_STAGES = ("sensing_offset", "sensing_jitter")
DELAY_STAGES = tuple(stage for stage in DELAYS if stage not in JITTER_STAGES)
# No compensator can see a delay here, so it is the least favourable place to add one.
ADDED_STAGE = "actuation_message_delay"


def with_scaled(timing: Timing, factor: float, stages: Sequence[str] = DELAY_STAGES) -> Timing:
    """Multiply some stages, and the clocks' errors in them."""
    errors = tuple(
        {stage: shift * (factor if stage in stages else 1) for stage, shift in error.items()}
        for error in timing.clock_errors
    )
    timing = replace(timing, clock_errors=errors)
    return _changed(timing, stages, lambda entry: entry.scaled(factor))


def with_added(timing: Timing, seconds: float, stage: str = ADDED_STAGE) -> Timing:
    """Add a constant to every channel of one stage."""
    return _changed(timing, [stage], lambda entry: entry.shifted(seconds))


def _changed(
    timing: Timing, stages: Sequence[str], change: Callable[[Distribution], Distribution]
) -> Timing:
    """The deadline moves with the latest measurement, or soon every one would miss it."""
    new = timing.with_stages({stage: tuple(map(change, timing.stages[stage])) for stage in stages})
    before, after = usual_deadline(timing), usual_deadline(new)
    moved = (
        timing.deadline + after - before if after > before else timing.deadline * (after / before)
    )
    as_configured = {
        stage: tuple(map(change, entries)) if stage in stages else entries
        for stage, entries in timing.as_configured.items()
    }
    return checked(replace(new, deadline=moved, as_configured=as_configured))


def checked(timing: Timing) -> Timing:
    """The same timing; InputError if its delays are longer than the package supports."""
    try:
        check_length(timing)
    except KeyMistake as error:
        raise InputError(f"{error.key}: {error}") from None
    return timing


def on_timing(setup: Setup, timing: Timing) -> Setup:
    """The loop with its design held fixed."""
    controller, step = setup.controller, setup.controller.compensator
    if timing.deadline > setup.timing.deadline and step.kind in COMPENSATORS:
        loop = Designer(setup.model, setup.sensors, controller.primary, timing, setup.scenario)
        step = COMPENSATORS[step.kind].for_later_deadline(step, loop)
        controller = replace(controller, compensator=step)
    return replace(setup, timing=timing, controller=controller)


def mean_end_to_end(timing: Timing, cycles: int = 20_000) -> float | None:
    """From a sample to its cycle's first actuation; None if nothing ever gets through."""
    delays = events_of(timing, pooled_stages(timing, cycles)).end_to_end
    known = delays[np.isfinite(delays)]
    return round(float(known.mean()), 9) if known.size else None
