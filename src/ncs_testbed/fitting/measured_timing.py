"""A recording's delays and losses as a Timing, and an experiment on that timing."""

from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup, plant_and_sensors
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.fitting.missed_bursts import stages_left_to_luck
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.distributions import Distribution, Series, constant
from ncs_testbed.timing.pipeline import earliest_from_here
from ncs_testbed.timing.sampler import OFFSET
from ncs_testbed.timing.stages import (
    DELAYS,
    INTERVAL,
    LONGEST_MESSAGE_PERIODS,
    LOSSES,
    SENSOR_DELAYS,
    Timing,
    plain_timing,
    usual_deadline,
)

# A recording whose period is this much off the experiment's is of another loop.
_OTHER_PERIOD = 0.2


def setup_on_recording(
    experiment: Experiment,
    recording: Recording,
    configured: Timing | None = None,
    as_recorded: bool = False,
) -> tuple[Setup, list[str]]:
    """The experiment with its compensator designed on the recorded timing, and notes for the user.

    Where the periods differ, the experiment's holds, unless `as_recorded`.
    """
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
    timing = measured_timing(recording, configured, experiment.timing.deadline)
    if notes and not as_recorded:
        timing = timing.with_stages({INTERVAL: (constant(period),)})
    timing = replace(timing, period=period)
    return build_setup(experiment, timing), notes + timing_notes(recording)


def measured_timing(
    recording: Recording, assumed: Timing | None = None, deadline: float | None = None
) -> Timing:
    """Measured stages become series; the others, and drawn offsets, are taken from `assumed`.

    Without a `deadline` it is that of the recorded run, or else follows from the arrivals.
    """
    events, period = recording.events, recording.period
    sizes = (events.sample.shape[1], events.actuate.shape[1])
    assumed = assumed or plain_timing(period, *sizes)
    for what, recorded, wanted in zip(
        ("sensors", "actuators"), sizes, (assumed.sensors, assumed.actuators), strict=True
    ):
        if recorded not in (1, wanted):
            raise InputError(
                f"{recording.source}: it has {recorded} {what} and the experiment has {wanted}; "
                "they must match, or one recorded stands for all (`sensors:` groups the states)"
            )
    own_deadline = recording.setup.timing.deadline if recording.setup else None
    values = _stage_values(recording, own_deadline or deadline)
    stages = dict(assumed.stages)
    for stage, columns in values.items():
        # Waiting and discarded commands count even where no column of the source shows them.
        implied = columns.any() and not assumed.longest(stage)
        if stage in recording.measured or stage == INTERVAL or implied:
            entries = tuple(_series(stage, column) for column in columns.T)
            stages[stage] = entries * (len(stages[stage]) // len(entries))
    if recording.periodic:
        stages[INTERVAL] = (constant(period),)
    # Where a run's offsets are known apart from its jitter, the next run may draw others.
    if events.offsets.any() and any(entry.high > entry.low for entry in assumed.stages[OFFSET]):
        stages[OFFSET] = assumed.stages[OFFSET]
    known = all(np.isfinite(clock.error_bound) for clock in recording.clock_offsets.values())
    caveats, as_configured = _caveats(recording, assumed), stages_left_to_luck(recording, stages)
    timing = Timing(period, np.inf, stages, recording.clock_errors, known, caveats, as_configured)
    if not (deadline or own_deadline):
        waited = _arrivals(recording)[events.in_time].max(initial=0)
        unseen = [stage for stage in SENSOR_DELAYS if stage not in recording.measured]
        deadline = waited + (assumed.longest(*unseen) if unseen else 0) + 1e-9
        if not values[LOSSES[0]].any():
            deadline = max(deadline, usual_deadline(timing))
    longest = LONGEST_MESSAGE_PERIODS * period
    return replace(timing, deadline=min(deadline or own_deadline or longest, longest))


def timing_notes(recording: Recording) -> list[str]:
    """What `measured_timing` had to change, as sentences."""
    notes, limit = [], LONGEST_MESSAGE_PERIODS * recording.period
    for stage, delays in recording.events.delays().items():
        if count := int((delays < -1e-6).sum()):
            notes.append(
                f"{count:,} values of {stage} are negative, down to {np.nanmin(delays) * 1e3:.3g} "
                "ms, which points to a clock error. The model takes them as zero."
            )
        if count := int((delays > limit).sum()):
            notes.append(
                f"{count:,} values of {stage} are longer than {LONGEST_MESSAGE_PERIODS} periods. "
                "The model takes those messages as lost."
            )
    if count := int((np.diff(recording.events.grid) > limit).sum()):
        notes.append(
            f"The loop stood still {count:,} time(s) for more than {LONGEST_MESSAGE_PERIODS} "
            "periods. The model shortens each such pause to that length."
        )
    return notes


def _caveats(recording: Recording, assumed: Timing) -> tuple[str, ...]:
    caveats = []
    unseen = [stage for stage in (*DELAYS[2:], *LOSSES) if stage not in recording.measured]
    if zero := [stage for stage in unseen if not assumed.longest(stage)]:
        caveats.append(f"Not measured, and taken as zero: {', '.join(zero)}.")
    if given := [stage for stage in unseen if stage not in zero]:
        caveats.append(f"Not measured, and taken from the experiment: {', '.join(given)}.")
    if recording.clock_errors:
        caveats.append("The interval covers the error of the clock offsets.")
    outside = recording.setup.experiment.get("external", ()) if recording.setup else ()
    if replaced := [node for node in ("controller", "plant") if node in outside]:
        names = " and ".join(replaced)
        caveats.append(
            f"Your own {names} ran, but the verdict is for the {names} of the experiment file; "
            "a small replay error shows that they are the same."
        )
    return tuple(caveats)


def _arrivals(recording: Recording) -> Array:
    return np.asarray(recording.events.controller_receive - recording.events.grid[:, None])


def _stage_values(recording: Recording, deadline: float | None) -> dict[str, Array]:
    """Every stage as (cycles, channels), with a usual value where a message was lost."""
    events, limit = recording.events, LONGEST_MESSAGE_PERIODS * recording.period
    delays, arrivals = events.delays(), _arrivals(recording)
    unheard = ~(arrivals <= limit)
    if deadline is None:
        unheard |= ~events.in_time
        deadline = arrivals[~unheard].max(initial=0)
    # The model starts at the last arrival; any time that the controller took to notice counts too.
    ready = np.fmin(np.where(unheard, np.nan, arrivals).max(axis=1), deadline)
    start = earliest_from_here(events.grid + ready)
    delays["computation_delay"] = (events.controller_send - start)[:, None]
    unapplied = ~(events.actuate - start[:, None] <= limit)
    values = {LOSSES[0]: unheard.astype(float), LOSSES[1]: unapplied.astype(float)}
    for stage, columns in delays.items():
        unknown = ~(columns <= limit)
        if stage != OFFSET and stage.endswith("_delay"):
            lost = unheard if stage in SENSOR_DELAYS else unapplied
            unknown |= lost if lost.shape == unknown.shape else lost.all(axis=1, keepdims=True)
        usual = [
            np.median(column[~gaps]) if (~gaps).any() else 0.0
            for column, gaps in zip(columns.T, unknown.T, strict=True)
        ]
        # Whole nanoseconds, so that a constant delay is still one after the subtractions.
        values[stage] = np.maximum(np.where(unknown, usual, columns), 0).round(9)
    intervals = np.append(np.diff(events.grid), recording.period)
    values[INTERVAL] = intervals.clip(1e-9, limit)[:, None]
    return values


def _series(stage: str, values: Array) -> Distribution:
    if stage == OFFSET or (stage in LOSSES and not values.any()):
        return constant(float(values[0]))
    return Series(np.ascontiguousarray(values))
