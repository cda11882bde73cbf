"""Lay a loop with a timer or several rates on regular grids, one for each of its clocks.

The loop is then known apart from the phases at which its clocks happened to start, and can be
judged at others. Clocks drift, so each grid follows its own clock's slow wander.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.events import EventTimes, SampleTimes
from ncs_testbed.timing.rates import nearest_rates
from ncs_testbed.timing.regular_grid import regular_grid
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS

_FEWEST_BEATS = 10
# A sensor's period is rounded by the first of these shares that makes the samples fall in the same
# places again within so many cycles. The verdict's time grows steeply with that number.
_ROUNDINGS, _LONGEST_PATTERN = (0.002, 0.01), 10
_OFFSETS_TRIED = 32
# Shares of a period: the jitter of 99 in 100 ticks, the slide of a phase that counts as drift,
# and how much older the measurements that were used may be than the newest ones.
_STEADY, _DRIFT, _OLDER = 0.25, 0.05, 0.1


class Irregular(Exception):
    """The loop fits no regular grids. The argument says why."""


@dataclass(frozen=True, eq=False)
class MultirateLoop:
    """`drifting` lists the sensors whose phase slides against the controller's. Under a timer,
    all but the first are compared with the first."""

    events: EventTimes
    period: float
    drifting: tuple[int, ...]
    skipped_cycles: int


@dataclass(frozen=True, eq=False)
class _Beat:
    """Event i belongs to `slots[i]`. `nominal` has a time for every slot, empty or not."""

    period: float
    slots: Array
    nominal: Array

    def spread(self, values: Array) -> Array:
        """A row for each slot, NaN where it is empty."""
        rows = np.full((self.nominal.size, *values.shape[1:]), np.nan)
        rows[self.slots] = values
        return rows


def on_regular_grids(
    cycles: EventTimes, streams: Sequence[Array], names: Sequence[str], pacing: int | None
) -> MultirateLoop:
    """`cycles` has a row for each command, with NaN for a sensor that had nothing new. A stream,
    (3, messages), holds a sensor's sample, send and receive times. The controller runs when the
    sensor `pacing` arrives, or on a timer if that is None. Raises Irregular."""
    starts = cycles.compute_start if pacing is None else cycles.sample[:, pacing]
    beat = _beat(starts, "the controller")
    period, pauses = beat.period, np.diff(beat.slots)
    if pauses.max() > MAX_DELAY_PERIODS:
        raise Irregular(f"the controller pauses for over {MAX_DELAY_PERIODS} periods")
    if pacing is None and np.quantile(starts - beat.nominal[beat.slots], 0.99) > _STEADY * period:
        raise Irregular("the controller's ticks are uneven")
    streams = [stream[:, np.unique(stream[0], return_index=True)[1]] for stream in streams]
    beats = [
        beat if at == pacing else _beat(stream[0], name)
        for at, (stream, name) in enumerate(zip(streams, names, strict=True))
    ]
    periods = _in_simple_ratios(period, [each.period for each in beats])
    for at, name in enumerate(names):
        if pacing not in (None, at) and math.isclose(periods[at], period):
            raise Irregular(f"the controller does not wait for {name}, which has its period")

    tick = _timer_offset(beat, beats, periods) if pacing is None else None
    grid = beat.nominal - (tick or 0.0)
    held = _held(cycles)
    samples, offsets, drifting = [], [], []
    for at, sensor in enumerate(beats):
        stream = held[:, :, at] if at == pacing else streams[at]
        each, offset = _samples(sensor, stream, periods[at], grid[0], grid[-1] + period)
        samples.append(each)
        offsets.append(offset)
        clock, between = (samples[0].grid, periods[0]) if at and pacing is None else (grid, period)
        drifting += [at] * _drifts(each, clock, between, period)
        if at != pacing:
            _require_newest(each, cycles.compute_start, held[0, :, at], period, names[at])

    times = [beat.spread(part) for part in held]
    events = EventTimes(
        grid=grid,
        sample=times[0],
        sensor_send=times[1],
        controller_receive=times[2],
        compute_start=beat.spread(cycles.compute_start),
        controller_send=beat.spread(cycles.controller_send),
        actuator_receive=beat.spread(cycles.actuator_receive),
        actuate=beat.spread(cycles.actuate),
        offsets=np.array(offsets),
        samples=tuple(samples),
        polled=tuple(at for at in range(len(streams)) if at != pacing),
        timer_offset=tick,
    )
    return MultirateLoop(events, period, tuple(drifting), grid.size - cycles.cycles)


def worst_added_age(ticks: Array, streams: Sequence[Array], period: float) -> float:
    """By how many seconds a sensor's measurements would be older, on average, had a timer started
    at its worst offset. Next to nothing, if the ticks meet each sensor at all phases anyway."""
    shifted = ticks - period * np.arange(_OFFSETS_TRIED)[:, None] / _OFFSETS_TRIED
    more = 0.0
    for sample, send, receive in streams:
        rows = SampleTimes(period, sample, sample, send, receive).newest(shifted)
        known = (rows >= 0).all(axis=0)
        if known.any():
            ages = (shifted - sample[rows])[:, known].mean(axis=1)
            more = max(more, float(ages.max() - ages[0]))
    # The worst offset may lie between two that were tried.
    return more + period / _OFFSETS_TRIED if more > _DRIFT * period else 0.0


def _in_simple_ratios(period: float, recorded: list[float]) -> list[float]:
    for rounding in _ROUNDINGS:
        rates = nearest_rates(period, recorded, rounding)
        periods = [period * rate.cycles / rate.samples for rate in rates]
        short = math.lcm(*(rate.cycles for rate in rates)) <= _LONGEST_PATTERN
        if short and np.allclose(periods, recorded, rtol=_ROUNDINGS[-1], atol=0):
            return periods
    raise Irregular(f"its sensors' samples make no pattern of {_LONGEST_PATTERN} cycles or fewer")


def _beat(times: Array, name: str) -> _Beat:
    if times.size < _FEWEST_BEATS or not (np.diff(times) > 0).all():
        raise Irregular(f"{name} has too few messages, or they are out of order")
    usual, span = np.median(np.diff(times)), times[-1] - times[0]
    if span > 10 * usual * times.size:
        raise Irregular(f"{name} is silent for most of the time")
    found = regular_grid(times)
    nominal = np.interp(np.arange(found.slots[-1] + 1), found.slots, times - found.jitter)
    wander = np.abs(np.diff(nominal) / found.period - 1).max()
    if found.jitter.max() >= found.period or wander > 0.1:
        raise Irregular(f"{name} keeps no steady period")
    return _Beat(found.period, found.slots, nominal)


def _timer_offset(timer: _Beat, sensors: list[_Beat], periods: list[float]) -> float:
    """From a sample of the first sensor to the tick. Where its samples fall in several places of
    a cycle, take the one at which the others sample too, as at an experiment's time 0."""
    rates, tick = nearest_rates(timer.period, periods), timer.nominal[0]
    steps = np.array([timer.period / rate.samples for rate in rates])
    nearby = [each.nominal[np.abs(each.nominal - tick).argmin()] for each in sensors]
    offsets = (tick - nearby[0]) % steps[0] + steps[0] * np.arange(rates[0].samples)
    apart = np.abs((tick - offsets[:, None] - nearby + steps / 2) % steps - steps / 2).sum(axis=1)
    return float(offsets[np.argmax(apart < apart.min() + _DRIFT * steps.min())])


def _held(cycles: EventTimes) -> Array:
    """(3, cycles, sensors): the times of the newest measurement that each cycle had."""
    rows = np.where(np.isfinite(cycles.sample), np.arange(cycles.cycles)[:, None], 0)
    times = np.array([cycles.sample, cycles.sensor_send, cycles.controller_receive])
    return np.take_along_axis(times, np.maximum.accumulate(rows)[None], axis=1)


def _samples(
    beat: _Beat, stream: Array, period: float, start: float, end: float
) -> tuple[SampleTimes, float]:
    """Those from `start` to `end`, and their offset. Any after the sensor fell silent are lost."""
    missing = np.arange(1, max((end - beat.nominal[-1]) / period, 1))
    nominal = np.append(beat.nominal, beat.nominal[-1] + missing * period)
    times = np.vstack([beat.spread(stream.T), np.full((missing.size, 3), np.nan)])
    # A last few may have been on their way when the recording ended.
    on_their_way = math.ceil(np.max(stream[2] - stream[0]) / period) + 1
    kept = (nominal >= start - 1e-9) & (nominal < end)
    kept[beat.nominal.size :] &= missing.size > on_their_way
    if kept.sum() < _FEWEST_BEATS:
        raise Irregular("a sensor has too few messages while the controller runs")
    offset = max(float(nominal[kept][0] - start), 0.0) % period
    return SampleTimes(period, nominal[kept] - offset, *times[kept].T), offset


def _drifts(samples: SampleTimes, beats: Array, between: float, period: float) -> bool:
    places = np.arange(samples.grid.size) * samples.period / between
    inside = places <= beats.size - 1
    slide = samples.grid[inside] - np.interp(places[inside], np.arange(beats.size), beats)
    return bool(np.ptp(slide) > _DRIFT * min(period, samples.period))


def _require_newest(
    samples: SampleTimes, starts: Array, used: Array, period: float, name: str
) -> None:
    rows = samples.newest(starts)
    older = (samples.sample[rows] - used)[(rows >= 0) & np.isfinite(used)]
    if not older.size or older.mean() > _OLDER * min(period, samples.period):
        raise Irregular(f"the controller does not take the newest message of {name}")
