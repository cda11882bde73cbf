"""The values of one offset at which two events of the loop swap their order."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.outcomes import Slot
from ncs_testbed.timing.continuous import Continuous
from ncs_testbed.timing.distributions import Distribution, Series
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, CONTROLLER_OFFSET, SENSOR_DELAYS, Timing

_MOST_INSTANTS = 24
# As a share of the period: how far beside a swap the growth is taken.
BESIDE = 2e-6
# The events whose order matters, and what ρ does where they swap.
_JUMP, _KINKS = {"arrival", "start"}, ({"sample", "actuation"}, {"start"})


@dataclass(frozen=True, eq=False)
class _Instants:
    """It happens at one of the `instants`, give or take `blur`, and moves with one offset."""

    kind: str
    moves_with: Slot | None
    instants: Array
    blur: float = 0.0

    def after(self, kind: str, *delays: Distribution) -> "_Instants":
        event = replace(self, kind=kind)
        for delay in delays:
            values, blur = usual_values(delay)
            sums = _thinned(np.add.outer(event.instants, values).ravel(), _MOST_INSTANTS)
            event = replace(event, instants=sums, blur=math.hypot(event.blur, blur))
        return event


def swaps(
    timing: Timing,
    dead_time: float,
    offset: Slot,
    low: float,
    high: float,
    sharper_than: float,
    most: int,
) -> list[float]:
    """Each kink and both sides of each jump within low…high, `most` in all. A swap that jitter
    blurs over more than `sharper_than` makes no narrow peak, and is left out."""
    events, now = _events(timing, dead_time), timing.stages[offset[0]][offset[1]].low
    sides: list[Array] = []
    for moving in (event for event in events if event.moves_with == offset):
        for other in (event for event in events if event.moves_with != offset):
            blur = math.hypot(moving.blur, other.blur)
            pair = {moving.kind, other.kind}
            if blur < sharper_than and pair in (_JUMP, *_KINKS):
                places = now + np.subtract.outer(other.instants, moving.instants).ravel()
                every = in_range(places, timing.period, low, high)
                beside = max(blur, BESIDE * timing.period)
                sides += [every - beside, every + beside] if pair == _JUMP or blur else [every]
    values = np.concatenate([[now], *sides]).clip(low, high)
    return [float(value) for value in _thinned(values, most)]


def _events(timing: Timing, dead_time: float) -> list[_Instants]:
    stages, zero = timing.stages, np.zeros(1)
    events, starts = [], []
    for sensor, rate in enumerate(timing.rates):
        offset, jitter, *delays = (stages[stage][sensor] for stage in SENSOR_DELAYS)
        places = np.arange(rate.samples) / rate.samples * timing.period
        sample = _Instants("cycle", (SENSOR_DELAYS[0], sensor), places).after(
            "sample", offset, jitter
        )
        events += [sample, sample.after("arrival", *delays)]
        if sensor in timing.awaited:
            starts.append(sample.after("start", *delays))
    if timing.on_timer:
        cycle = _Instants("cycle", (CONTROLLER_OFFSET, 0), zero)
        starts.append(cycle.after("start", *stages[CONTROLLER_OFFSET]))
    elif timing.latest_start == timing.deadline:
        starts.append(_Instants("start", None, zero + timing.deadline))
    for start in starts:
        events.append(start)
        sent = replace(start, instants=start.instants + dead_time).after(
            "send", *stages["computation_delay"]
        )
        ways = set(zip(*(stages[stage] for stage in ACTUATOR_DELAYS), strict=True))
        events += [sent.after("actuation", *way) for way in ways]
    return events


def usual_values(entry: Distribution) -> tuple[Array, float]:
    """A delay's distinct values in rising order, or its middle one and how far others stray."""
    if isinstance(entry, Continuous):
        mean, spread = entry.moments()
        return np.array([mean]), 2 * spread
    values = np.unique(np.round(entry.values, 9))
    if isinstance(entry, Series) and values.size > min(_MOST_INSTANTS, entry.values.size / 4):
        low, middle, high = np.quantile(entry.values, [0.16, 0.5, 0.84])
        return np.array([middle]), float(high - low)
    return values, 0.0


def in_range(places: Array, period: float, low: float, high: float) -> Array:
    """Every place + k · period within low…high."""
    cycles = np.arange(math.ceil((high - low) / period) + 1) * period
    every = np.add.outer(low + (places - low) % period, cycles).ravel()
    return np.asarray(every[every <= high + BESIDE * period])


def _thinned(values: Array, most: int) -> Array:
    """The distinct values, or an even choice of them that keeps both ends."""
    values = np.unique(np.round(values, 11))
    return np.asarray(values[np.unique(np.linspace(0, values.size - 1, most).round().astype(int))])
