"""A recording's delays and losses as a Timing, and an experiment on that timing."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup, plant_and_sensors
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.fitting.measurement_noise import with_recorded_noise
from ncs_testbed.fitting.schedule import (
    drifting_offsets,
    schedule_notes,
    scheduled_as,
    waits_for_tick,
    with_recorded_timer,
)
from ncs_testbed.fitting.unmeasured import SAMPLE_TO_CONTROLLER, caveats, unmeasured_legs
from ncs_testbed.recording.missed_bursts import stages_left_to_luck
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.distributions import Distribution, Series, constant
from ncs_testbed.timing.sampler import OFFSET
from ncs_testbed.timing.stages import (
    INTERVAL,
    LOSSES,
    MAX_DELAY_PERIODS,
    SENSOR_DELAYS,
    Timing,
    plain_timing,
    usual_deadline,
)
from ncs_testbed.timing.whole_runs import earliest_from_here

# A recording whose period is this much off the experiment's is of another loop.
_OTHER_PERIOD = 0.2
# An interval of more than this many periods is a pause, not jitter.
_PAUSE = 1.5


def setup_on_recording(
    experiment: Experiment,
    recording: Recording,
    configured: Timing | None = None,
    as_recorded: bool = False,
) -> tuple[Setup, list[str]]:
    """The experiment with its compensator designed on the recorded timing, and notes for the user.

    Where the periods differ, the experiment's holds, unless `as_recorded`.
    """
    experiment = with_recorded_timer(experiment, recording)
    period = experiment.period or recording.period
    notes = []
    if abs(period / recording.period - 1) > (1e-9 if recording.periodic else _OTHER_PERIOD):
        taken = "the recording's" if as_recorded else "the experiment's, with the recorded delays"
        notes.append(
            f"The recording's period is {recording.period * 1e3:.4g} ms and the experiment's is "
            f"{period * 1e3:.4g} ms. The controller is designed for the experiment's; the loop "
            f"runs at {taken}."
        )
    if as_recorded:
        period = recording.period
    if configured is None:
        plant, sensors = plant_and_sensors(experiment)
        configured = build_timing(experiment, len(sensors), len(plant.inputs), period)
    stated, deadline = experiment.timing.model_fields_set, experiment.timing.deadline
    timing = measured_timing(recording, configured, deadline, stated, period)
    if notes and not as_recorded and not timing.polled:
        timing = timing.with_stages({INTERVAL: (_intervals_at(period, recording),)})
    experiment, on_noise = with_recorded_noise(experiment, recording)
    notes = on_noise + notes
    return build_setup(experiment, timing), notes + schedule_notes(
        recording, timing
    ) + timing_notes(recording)


def measured_timing(
    recording: Recording,
    assumed: Timing | None = None,
    deadline: float | None = None,
    stated: Collection[str] = (),
    period: float | None = None,
) -> Timing:
    """Measured stages become series; the others, and drawn offsets, are taken from `assumed`.

    The trigger and the sensors' periods are those of `assumed`, unless someone else's recording
    shows a timer or several rates. `stated` names the stages that the experiment gives. Without a
    `deadline` it is that of the recorded run, or else follows from the arrivals. `period` defaults
    to the recording's.
    """
    events, period = recording.events, period or recording.period
    limit = MAX_DELAY_PERIODS * period
    sizes = (events.sample.shape[1], events.actuate.shape[1])
    described, assumed = assumed, assumed or plain_timing(period, *sizes)
    for what, recorded, wanted in zip(
        ("sensors", "actuators"), sizes, (assumed.sensors, assumed.actuators), strict=True
    ):
        if recorded not in (1, wanted):
            raise InputError(
                f"{recording.source}: it has {recorded} {what} and the experiment has {wanted}; "
                "they must match, or one recorded stands for all (`sensors:` groups the states)"
            )
    assumed = scheduled_as(recording, assumed, described is not None)
    run_deadline = recording.setup.timing.deadline if recording.setup else None
    values = _stage_values(recording, run_deadline or deadline, limit)
    if waits_for_tick(recording, assumed):
        del values["computation_delay"]
        recording = replace(recording, measured=recording.measured - {"computation_delay"})
    stages = dict(assumed.stages)
    for stage, columns in values.items():
        # Waiting and discarded commands count even where no column of the source shows them.
        implied = (columns > 0).any() and not assumed.longest(stage)
        if stage in recording.measured or stage == INTERVAL or implied:
            entries = tuple(_series(stage, column) for column in columns.T)
            stages[stage] = entries * (len(stages[stage]) // len(entries))
    for stage in SAMPLE_TO_CONTROLLER if events.sample.shape[1] > 1 else ():
        # What other sensors show of a stage does not replace the experiment's value for this one.
        unseen_at = [at for at in recording.unstamped if not (values[stage][:, at] > 0).any()]
        stages[stage] = tuple(
            assumed.stages[stage][at] if at in unseen_at else entry
            for at, entry in enumerate(stages[stage])
        )
    if recording.periodic or assumed.polled:
        stages[INTERVAL] = (constant(period),)
    # Where a run's offsets are known apart from its jitter, the next run may draw others.
    if events.offsets.any() and any(entry.high > entry.low for entry in assumed.stages[OFFSET]):
        stages[OFFSET] = assumed.stages[OFFSET]
    stages[OFFSET] = drifting_offsets(recording, stages[OFFSET], assumed)
    timing = Timing(
        period=period,
        deadline=np.inf,
        stages=stages,
        clock_errors=recording.clock_errors,
        clocks_known=all(np.isfinite(one.error_bound) for one in recording.clock_offsets.values()),
        caveats=(*caveats(recording, assumed), *_past_the_deadline(recording, deadline)),
        as_configured=stages_left_to_luck(recording, stages),
        withheld=(
            *recording.withheld,
            *_past_the_limit(recording, limit),
            *(_pauses(recording) if assumed.polled else ()),
        ),
        unmeasured=unmeasured_legs(recording, stated),
        trigger=assumed.trigger,
        sensor_periods=assumed.sensor_periods,
    )
    deadline = deadline or run_deadline
    if not deadline and (timing.on_timer or events.timer_offset is not None):
        deadline = usual_deadline(timing)
    if not deadline:
        arrivals = _awaited_arrivals(recording)[events.in_time[:, events.awaited]]
        unseen = [stage for stage in SENSOR_DELAYS if stage not in recording.measured]
        deadline = arrivals[arrivals <= limit].max(initial=0) + 1e-9
        deadline += assumed.longest(*unseen) if unseen else 0
        if not (values[LOSSES[0]][:, events.awaited] > 0).any():
            latest = timing.of_sensors(timing.awaited).longest(*SENSOR_DELAYS)
            deadline = max(deadline, latest, usual_deadline(timing))
    return replace(timing, deadline=min(deadline, limit))


def timing_notes(recording: Recording) -> list[str]:
    """What `measured_timing` had to change, as sentences."""
    notes = []
    for stage, delays in recording.events.delays().items():
        if count := int((delays < -1e-6).sum()):
            notes.append(
                f"{count:,} values of {stage} are negative, down to {np.nanmin(delays) * 1e3:.3g} "
                "ms, which points to a clock error. The model takes them as zero."
            )
    return notes


def _past_the_limit(recording: Recording, limit: float) -> list[str]:
    """A sentence for each kind of event that is too long to model."""
    events = recording.events
    nominal, grid = events.sensing()[0], events.grid[:, None]
    kinds = (
        (nominal, _arrivals(recording), "measurement(s) took", "takes them as lost"),
        (grid, _commands_took(recording), "command(s) took", "takes them as lost"),
        (grid[:-1], np.diff(grid, axis=0), "pause(s) of the loop lasted", "shortens them to that"),
    )
    sentences = []
    for starts, times, what, outcome in kinds:
        if count := int((times > limit).sum()):
            began = np.broadcast_to(starts, times.shape).flat[np.nanargmax(times)]
            cycle = int((events.grid[1:] <= began).sum())
            sentences.append(
                f"{count:,} {what} more than {MAX_DELAY_PERIODS} periods, the longest "
                f"{np.nanmax(times):.4g} s in cycle {cycle:,}, {events.grid[cycle]:.4g} s into "
                f"the recording. The model {outcome}."
            )
    return sentences


def _pauses(recording: Recording) -> list[str]:
    intervals = np.diff(recording.events.grid)
    if not (count := int((intervals > _PAUSE * recording.period).sum())):
        return []
    return [
        f"The loop paused {count:,} time(s), for up to {intervals.max():.4g} s. The model of a "
        "timer or of several rates has a fixed period, and leaves the pauses out."
    ]


def _past_the_deadline(recording: Recording, deadline: float | None) -> list[str]:
    events = recording.events
    used = _awaited_arrivals(recording)[events.in_time[:, events.awaited]]
    if deadline is None or recording.setup or not (count := int((used > deadline + 1e-9).sum())):
        return []
    return [
        f"{count:,} measurement(s) that the recorded controller used came after timing.deadline, "
        "so the model goes on without them."
    ]


def _intervals_at(period: float, recording: Recording) -> Distribution:
    """The intervals of the same loop at another period, with the recorded pauses kept."""
    recorded = np.append(np.diff(recording.events.grid), recording.period)
    pauses = np.where(recorded > _PAUSE * recording.period, recorded - recording.period, 0)
    if not pauses.any():
        return constant(period)
    return Series(np.minimum(period + pauses, MAX_DELAY_PERIODS * period))


def _arrivals(recording: Recording) -> Array:
    """(samples, sensors): from each sample's nominal time."""
    nominal, _, _, receive = recording.events.sensing()
    return np.asarray(receive - nominal)


def _awaited_arrivals(recording: Recording) -> Array:
    """(cycles, awaited sensors)"""
    events = recording.events
    return np.asarray(events.controller_receive[:, events.awaited] - events.grid[:, None])


def _commands_took(recording: Recording) -> Array:
    return np.asarray(recording.events.actuate - recording.events.compute_start[:, None])


def _stage_values(recording: Recording, deadline: float | None, limit: float) -> dict[str, Array]:
    """Every stage as (samples or cycles, channels), with a usual value where a message was lost.
    A slower sensor's column ends in NaN."""
    events = recording.events
    delays, unheard = events.delays(), ~(_arrivals(recording) <= limit)
    # The model starts at the tick or the last arrival; any time that the controller took to notice
    # counts as computation.
    if events.awaited:
        arrivals = _awaited_arrivals(recording)
        missed = ~(arrivals <= limit)
        if deadline is None:
            missed |= ~events.in_time[:, events.awaited]
            deadline = arrivals[~missed].max(initial=0)
        unheard[: events.cycles, events.awaited] = missed
        ready = np.fmin(np.where(missed, np.nan, arrivals).max(axis=1), deadline)
        start = earliest_from_here(events.grid + ready)
    else:
        start = events.grid + (events.timer_offset or 0.0)
    delays["computation_delay"] = (events.controller_send - start)[:, None]
    unapplied = ~np.isfinite(events.actuate) | (_commands_took(recording) > limit)
    values = {LOSSES[0]: unheard.astype(float), LOSSES[1]: unapplied.astype(float)}
    for stage, measured in delays.items():
        unknown = np.isnan(measured)
        if stage != OFFSET and stage.endswith("_delay"):
            lost = unheard if stage in SENSOR_DELAYS else unapplied
            unknown |= lost if lost.shape == unknown.shape else lost.all(axis=1, keepdims=True)
        # Only a jitter or a wait for a message past the limit, which is reported, is left to cut.
        columns = np.minimum(measured, limit)
        usual = [
            np.median(column[~gaps]) if (~gaps).any() else 0.0
            for column, gaps in zip(columns.T, unknown.T, strict=True)
        ]
        # Whole nanoseconds, so that a constant delay is still one after the subtractions.
        values[stage] = np.maximum(np.where(unknown, usual, columns), 0).round(9)
    for stage in (*SENSOR_DELAYS, LOSSES[0]):
        values[stage][np.isnan(events.sensing()[0])] = np.nan
    intervals = np.append(np.diff(events.grid), recording.period)
    values[INTERVAL] = intervals.clip(1e-9, limit)[:, None]
    return values


def _series(stage: str, values: Array) -> Distribution:
    values = values[~np.isnan(values)]
    if stage == OFFSET or (stage in LOSSES and not values.any()):
        return constant(float(values[0]))
    return Series(np.ascontiguousarray(values))
