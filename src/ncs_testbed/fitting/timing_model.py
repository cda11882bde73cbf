"""Fit every stage of a recording, keeping whatever dependence it shows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.table import MAX_ROWS
from ncs_testbed.fitting.independence import correlated_pairs
from ncs_testbed.fitting.schedule import drift_range
from ncs_testbed.fitting.stage_model import CONSTANT_WITHIN, FEWEST_VALUES, StageFit, fit_stage
from ncs_testbed.recording.recording import Recording
from ncs_testbed.recording.string_recording import refuse_string
from ncs_testbed.recording.tick_by_tick import tick_by_tick
from ncs_testbed.timing.distributions import Markov
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.regular_grid import regular_grid
from ncs_testbed.timing.stages import DELAYS, LOSS_OF, LOSSES, Timing
from ncs_testbed.timing.whole_runs import draw_stages, earliest_from_here

_COMMAND_LOSS = "actuation_message_loss"
_OFFSET = "sensing_offset"
_LATE_TIMER = 1e-3
_SAME_PERIOD = 0.02
_FEW_CYCLES = 500
_FEW_BURSTS = 30


@dataclass(frozen=True, eq=False)
class FittedTiming:
    """`stages` has one fit a channel, or one for all; it lacks those that were not measured."""

    recording: Recording
    period: float
    deadline: float | None
    stages: Mapping[str, tuple[StageFit, ...]]
    notes: tuple[str, ...]

    def channel_name(self, stage: str, channel: int) -> str:
        recording = self.recording
        names = recording.sensor_names if stage.startswith("sensing") else recording.actuator_names
        return names[channel] if len(self.stages[stage]) > 1 else ""


def fit_recording(recording: Recording, assumed: Timing | None = None) -> FittedTiming:
    """`assumed` supplies an unmeasured stage where a trace has to carry it, and drawn offsets."""
    refuse_string(recording)
    if recording.events.polled:
        recording = _as_described(recording, assumed)
    events = recording.events
    if events.cycles < FEWEST_VALUES:
        raise InputError(
            f"{recording.source}: has {events.cycles} cycles; a fit needs at least {FEWEST_VALUES}"
        )
    series = _stage_series(events)
    notes = [*recording.notes, *recording.withheld]
    measured, period = set(recording.measured), recording.period
    if not recording.periodic and not events.polled:
        period, series = _on_regular_grid(recording, series, notes)
    starts = series.pop("compute_start")
    waited = not np.delete(events.in_time, events.polled, axis=1).all()
    deadline = float(np.fmax.reduce(starts[:, 0], initial=0)) if waited else None
    rows = max(map(len, series.values()))
    drawn = draw_stages(assumed, rows, 0) if assumed and series.keys() - measured else {}
    # Skipped cycles and waiting count even where no column of the source shows them.
    measured |= {stage for stage, values in series.items() if (values > CONSTANT_WITHIN).any()}
    for stage in (drawn.keys() & series.keys()) - recording.measured:
        series[stage] = np.fmax(series[stage], drawn[stage][: len(series[stage])])
    for stage in DELAYS:
        if (least := np.fmin.reduce(series[stage], axis=None)) < -CONSTANT_WITHIN:
            notes.append(f"Negative values of {stage}, down to {least * 1e3:.3g} ms, became zero.")
        series[stage] = series[stage].clip(0)
    channels = {stage: _channels(stage, values, events) for stage, values in series.items()}
    stages = {
        stage: _fit_channels(channels[stage], period, stage in LOSSES)
        for stage in (*DELAYS, *LOSSES)
        if stage in measured
    }
    notes += _keep_drawn_offsets(stages, recording, assumed)
    for at in recording.drifting:
        offsets = list(stages[_OFFSET])
        offsets[at] = replace(offsets[at], model=drift_range(recording, at), reason="drifts")
        stages[_OFFSET] = tuple(offsets)
    _trace_correlated(stages)
    for link, loss in LOSS_OF.items():
        _trace_with_link(stages, channels, link, loss)
    ordered = {stage: stages[stage] for stage in (*DELAYS, *LOSSES) if stage in stages}
    fitted = FittedTiming(recording, period, deadline, ordered, ())
    return replace(fitted, notes=(*notes, *_cautions(fitted)))


def _as_described(recording: Recording, assumed: Timing | None) -> Recording:
    """A `timing:` block names neither a timer nor the sensors' periods. So it can hold each
    sensor's own messages only for an experiment that names them as they were recorded."""
    events = recording.events
    known = assumed or (recording.setup.timing if recording.setup else None)
    periods = [each.period for each in events.samples]
    on_timer = events.timer_offset is not None
    keys = ["`controller.trigger: timer`"] * on_timer + [
        f"a `period` of {period * 1e3:.6g} ms for the sensor of {name}"
        for name, period in zip(recording.sensor_names, periods, strict=True)
        if not math.isclose(period, recording.period)
    ]
    named = ", and ".join(keys)
    if known and (known.on_timer, known.sensors) == (on_timer, len(periods)):
        stated = [known.sensor_period(at) for at in range(known.sensors)]
        if np.allclose(stated, periods, rtol=_SAME_PERIOD, atol=0):
            note = f"The block is for an experiment with {named}."
            return replace(recording, notes=(*recording.notes, note))
    note = (
        "The block is for a controller that waits for sensors of its own period. It gives each "
        "command the ages that its measurements had here, so other offsets between the loop's "
        f"clocks are not tried. To have them tried, give an --experiment with {named}."
    )
    return replace(tick_by_tick(recording), notes=(*recording.notes, note))


def _channels(stage: str, values: Array, events: EventTimes) -> list[Array]:
    """A sensor with its own period has its own number of values."""
    if events.samples and stage.startswith("sensing"):
        return [values[: each.grid.size, at] for at, each in enumerate(events.samples)]
    return list(values.T)


def _stage_series(events: EventTimes) -> dict[str, Array]:
    """Each stage as (cycles, channels), including what an experiment has no key for."""
    delays, losses = events.delays(), events.losses()
    # A modelled controller starts at its last measurement, so waiting after that is computation.
    if events.timer_offset is None:
        heard, arrivals = (
            np.delete(each, events.polled, axis=1)
            for each in (events.in_time, events.controller_receive)
        )
        ready = np.where(heard.all(axis=1), arrivals.max(axis=1), events.compute_start)
    else:
        ready = events.grid + events.timer_offset
    delays["computation_delay"] = (events.controller_send - ready)[:, None]
    # A modelled actuator drops only a command that a newer one overtakes; any other is a loss.
    due = events.actuator_receive + np.fmax.reduce(delays["actuation_delay"], axis=0, initial=0)
    losses[_COMMAND_LOSS] |= earliest_from_here(events.actuate) > due + _LATE_TIMER
    return {
        **delays,
        **{stage: 1.0 * lost for stage, lost in losses.items()},
        "compute_start": (ready - events.grid)[:, None],
    }


def _on_regular_grid(
    recording: Recording, series: dict[str, Array], notes: list[str]
) -> tuple[float, dict[str, Array]]:
    grid = regular_grid(recording.events.grid)
    slots = int(grid.slots[-1]) + 1
    if slots > max(MAX_ROWS, grid.slots.size):
        raise InputError(
            f"{recording.source}: with its pauses it spans more than the limit of {MAX_ROWS:,} "
            "periods; fit a part without the pauses"
        )
    late = series["sensing_offset"] + series["sensing_jitter"] + grid.jitter[:, None]
    offsets = np.nan_to_num(np.fmin.reduce(late, axis=0))
    series = {
        **series,
        "sensing_offset": np.broadcast_to(offsets, late.shape),
        "sensing_jitter": late - offsets,
        "compute_start": series["compute_start"] + grid.jitter[:, None],
    }
    spread = {}
    for stage, values in series.items():
        blank = float(stage == _COMMAND_LOSS) if stage in LOSSES else np.nan
        spread[stage] = np.full((slots, values.shape[1]), blank)
        spread[stage][grid.slots] = values
    skipped = slots - grid.slots.size
    notes.append(
        f"An experiment has a fixed period, so the cycles were laid on a grid of "
        f"{grid.period * 1e3:.6g} ms, with their irregularity as sensing_jitter"
        + (f" and {skipped:,} skipped cycle(s) as lost commands." if skipped else ".")
    )
    return grid.period, spread


def _fit_channels(channels: list[Array], period: float, is_loss: bool) -> tuple[StageFit, ...]:
    if len(set(map(len, channels))) > 1:
        return tuple(fit_stage(channel, period) for channel in channels)
    values = np.column_stack(channels)
    common = np.fmax.reduce(values, axis=1)
    alike = np.fmax.reduce(common[:, None] - values, axis=None, initial=0) <= 0.02 * period
    if values.shape[1] > 1 and (not np.ptp(values, axis=1).any() if is_loss else alike):
        fit = fit_stage(common, period, shared=True)
        if isinstance(fit.model, Markov):
            return (fit,)
    return tuple(fit_stage(channel, period) for channel in values.T)


def _keep_drawn_offsets(
    stages: dict[str, tuple[StageFit, ...]], recording: Recording, assumed: Timing | None
) -> list[str]:
    """A run shows one draw of the offsets, and a loop may be stable at that draw alone."""
    known = assumed or (recording.setup.timing if recording.setup else None)
    drawn = known.stages[_OFFSET] if known and recording.periodic else ()
    if _OFFSET in stages and any(entry.high > entry.low for entry in drawn):
        stages[_OFFSET] = tuple(
            replace(fit, model=entry, reason="from the experiment")
            for fit, entry in zip(stages[_OFFSET], drawn, strict=True)
        )
    elif len({fit.model.high for fit in stages.get(_OFFSET, ())}) > 1:
        return [
            "The sensing offsets are those of this one run. If they change from start to start, "
            "give their range instead: other offsets can change the verdict."
        ]
    return []


def _trace_correlated(stages: dict[str, tuple[StageFit, ...]]) -> None:
    """Traces are read at one position, so they alone keep the ties between stages."""
    tested = {
        (stage, channel): fit.tested
        for stage, fits in stages.items()
        for channel, fit in enumerate(fits)
        if fit.tested is not None
    }
    # Only stages of one period have rows that belong together.
    for size in {values.size for values in tested.values()}:
        varying = [
            key for key, values in tested.items() if 0 <= values.size - size <= 0.01 * size + 2
        ]
        pairs = correlated_pairs([tested[key][:size] for key in varying])
        for one, other in (*pairs, *(pair[::-1] for pair in pairs)):
            stage, channel = varying[one]
            partner = "another channel" if varying[other][0] == stage else varying[other][0]
            _trace(stages, stage, channel, f"correlated with {partner}")


def _trace_with_link(
    stages: dict[str, tuple[StageFit, ...]], series: Mapping[str, list[Array]], link: str, loss: str
) -> None:
    """An experiment replays losses only as the lost rows of their link's trace."""
    if not any(fit.model.rows for fit in stages.get(loss, ())):
        return
    for stage in (link, loss):
        if len(stages.get(stage, ())) != len(series[stage]):
            stages[stage] = tuple(fit_stage(np.nan_to_num(each), 1.0) for each in series[stage])
    for channel, fit in enumerate(stages[loss]):
        if fit.independence:
            _trace(stages, loss, channel, "replayed with the other channels")
            _trace(stages, link, channel, "carries its link's losses")


def _trace(stages: dict[str, tuple[StageFit, ...]], stage: str, channel: int, reason: str) -> None:
    fits = list(stages[stage])
    if not fits[channel].model.rows:
        fits[channel] = fits[channel].as_trace(reason)
    stages[stage] = tuple(fits)


def _cautions(fitted: FittedTiming) -> list[str]:
    recording, notes = fitted.recording, []
    if recording.events.cycles < _FEW_CYCLES:
        notes.append(
            f"{recording.events.cycles} cycles are few: the tests may miss dependence, and rare "
            "long delays may not have occurred. Record for longer before trusting a verdict."
        )
    for stage, fits in fitted.stages.items():
        for fit in fits:
            if isinstance(fit.model, Markov):
                leaving = fit.model.stationary * (1 - np.diag(fit.model.transitions))
                if (visits := round(fit.seen.size * leaving.min())) < _FEW_BURSTS:
                    notes.append(
                        f"A state of {stage} was entered only {visits} time(s), so the length of "
                        f"its bursts is uncertain by about {max(visits, 1) ** -0.5:.0%}."
                    )
    if recording.clock_errors:
        notes.append(
            "The block holds the middle of the clock offsets' bounds. Only `ncs analyze` carries "
            "the bounds into its verdict."
        )
    return notes
