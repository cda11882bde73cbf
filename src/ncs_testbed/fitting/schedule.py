"""When a recorded loop samples and computes: the recording's word, and else the experiment's."""

from dataclasses import replace

import numpy as np

from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.distributions import Distribution, constant
from ncs_testbed.timing.stages import CONTROLLER_OFFSET, Timing, any_offset

_SAME_OFFSET = 0.05  # as a share of the period


def with_recorded_timer(experiment: Experiment, recording: Recording) -> Experiment:
    """A timer that someone else's bag shows need not be stated too."""
    controller = experiment.controller
    if not (controller and recording.trigger) or recording.events.timer_offset is None:
        return experiment
    on_timer = controller.model_copy(update={"trigger": "timer"})
    return experiment.model_copy(update={"controller": on_timer})


def scheduled_as(recording: Recording, assumed: Timing, described: bool) -> Timing:
    """`assumed` with the trigger and the sensors' periods to judge the recording by."""
    events = recording.events
    if recording.is_tick_by_tick:
        # Its rows have the waits for ticks and for slow sensors in them already.
        stages = {key: entry for key, entry in assumed.stages.items() if key != CONTROLLER_OFFSET}
        return replace(assumed, stages=stages, trigger="arrival", sensor_periods=())
    if not events.polled:
        return assumed
    if described and recording.setup:
        return _with_outside_timer(assumed, recording.setup.timing, events.timer_offset)
    periods = tuple(each.period for each in events.samples)
    timing = replace(assumed, sensor_periods=periods * (assumed.sensors // len(periods)))
    if not timing.several_rates:
        timing = replace(timing, sensor_periods=())
    if events.timer_offset is None and timing.awaited:
        return timing
    if timing.on_timer and 0 not in recording.drifting:
        return timing
    # A timer may tick elsewhere after the next start, so by default its offset is left open.
    offset = any_offset(timing.period)
    if not described and events.timer_offset is not None:
        offset = constant(float(np.clip(events.timer_offset, 0, timing.period)))
    return replace(timing.with_stages({CONTROLLER_OFFSET: (offset,)}), trigger="timer")


def _with_outside_timer(assumed: Timing, ran: Timing, tick: float | None) -> Timing:
    """A user's controller in one of our runs need not tick where the experiment said."""
    if tick is None or not assumed.on_timer:
        return assumed
    (given,), (then,) = assumed.stages[CONTROLLER_OFFSET], ran.stages[CONTROLLER_OFFSET]
    if (given.low, given.high) != (then.low, then.high) or then.low <= tick <= then.high:
        return assumed
    return assumed.with_stages({CONTROLLER_OFFSET: (constant(tick),)})


def drifting_offsets(
    recording: Recording, offsets: tuple[Distribution, ...], timing: Timing
) -> tuple[Distribution, ...]:
    """A sensor that drifts comes at every offset. A timer's own offset stands for the first's."""
    return tuple(
        drift_range(recording, at)
        if at in recording.drifting and (at or not timing.on_timer)
        else entry
        for at, entry in enumerate(offsets)
    )


def drift_range(recording: Recording, sensor: int) -> Distribution:
    """Offsets repeat with the sensor's own period, or sooner with the slowest of the others."""
    periods = [each.period for each in recording.events.samples]
    period = periods.pop(sensor)
    return any_offset(min(period, max([recording.period, *periods])))


def waits_for_tick(recording: Recording, timing: Timing) -> bool:
    """The bag fits both triggers and the experiment says timer. What looked like computation is
    then the wait for the tick, which the model adds by itself."""
    return bool(recording.trigger and not recording.trigger.shown and timing.on_timer)


def schedule_notes(recording: Recording, timing: Timing) -> list[str]:
    trigger = recording.trigger
    if trigger and trigger.shown and trigger.kind == "arrival" and timing.on_timer:
        return [
            "The recorded controller runs on arrival, but the verdict is for the experiment's, on "
            "a timer. Remove controller.trigger to judge the recorded one."
        ]
    recorded = recording.events.timer_offset
    if trigger and recorded is not None and timing.on_timer:
        (stated,), near = timing.stages[CONTROLLER_OFFSET], _SAME_OFFSET * timing.period
        if not stated.low - near <= recorded <= stated.high + near:
            return [
                "The verdict is for timing.controller_offset as stated, which leaves out the "
                f"{recorded * 1e3:.3g} ms of this recording."
            ]
    return []
