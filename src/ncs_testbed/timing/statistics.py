"""What the event times of a run say about its timing."""

import math
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.stages import SAME_INSTANT
from ncs_testbed.timing.whole_runs import earliest_from_here


@dataclass(frozen=True)
class Statistics:
    """Seconds, over all channels; NaN where unknown. `lag1` is from one cycle to the next."""

    n: int = 0
    mean: float = math.nan
    std: float = math.nan
    min: float = math.nan
    p50: float = math.nan
    p99: float = math.nan
    max: float = math.nan
    lag1: float = math.nan


def statistics(values: Array) -> Statistics:
    """Of values (cycles, channels), leaving out NaN."""
    known = np.isfinite(values)
    seen = values[known]
    if not seen.size:
        return Statistics()
    means = np.where(known, values, 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, values - means, 0)
    variance, pairs = (centred**2).sum() / seen.size, int((known[1:] & known[:-1]).sum())
    varies = pairs > 1 and variance > SAME_INSTANT**2
    lag1 = (centred[1:] * centred[:-1]).sum() / pairs / variance if varies else math.nan
    figures = [seen.mean(), seen.std(), *np.quantile(seen, [0, 0.5, 0.99, 1]), np.clip(lag1, -1, 1)]
    return Statistics(seen.size, *map(float, figures))


def actuation_intervals(events: EventTimes) -> Array:
    """(cycles − 1, 1): from one cycle's first actuation to the next's."""
    return np.diff(np.fmin.reduce(events.actuate, axis=1, keepdims=True), axis=0)


def integer_delays(events: EventTimes) -> dict[int, float]:
    """The paper's N: how often a sample is that many actuation intervals old when it acts."""
    first = np.fmin.reduce(earliest_from_here(events.actuate), axis=1)
    cycle, sensor = np.nonzero(np.isfinite(events.end_to_end))
    before = np.searchsorted(first, events.sample[cycle, sensor] - SAME_INSTANT) - 1
    lags, counts = np.unique(np.maximum(cycle - before, 1)[before >= 0], return_counts=True)
    return dict(zip(lags.tolist(), (counts / max(counts.sum(), 1)).tolist(), strict=True))


def message_counts(events: EventTimes) -> dict[str, int]:
    """How many messages were lost, late or discarded, and how many steps lacked a measurement."""
    received, delivered = (
        np.isfinite(events.controller_receive),
        np.isfinite(events.actuator_receive),
    )
    counted = {
        "lost_measurements": events.losses()["sensing_message_loss"],
        "late_measurements": received & ~events.in_time,
        "incomplete_steps": ~events.in_time.all(axis=1),
        "lost_commands": ~delivered,
        "discarded_commands": delivered & np.isnan(events.actuate),
    }
    return {name: int(happened.sum()) for name, happened in counted.items()}


def ordering_violations(events: EventTimes) -> dict[str, int]:
    """How often each of the paper's five assumptions fails. A discarded command is out of order."""
    discarded = np.isfinite(events.actuator_receive) & np.isnan(events.actuate)
    return {
        "sensor_order": sum(_overlaps(column[:, None]) for column in events.sensing()[1].T),
        "sample_overlap": _overlaps(events.sample[:, events.awaited]),
        "computation_order": _overlaps(events.compute_start[:, None]),
        "actuator_order": int(discarded.sum())
        + sum(_overlaps(column[:, None]) for column in events.actuate.T),
        "actuation_overlap": _overlaps(events.actuate),
    }


def _overlaps(times: Array) -> int:
    """Cycles whose last event is not before the first of the next cycle that has one."""
    times = times[np.isfinite(times).any(axis=1)]
    if len(times) < 2:
        return 0
    return int((np.fmax.reduce(times[:-1], axis=1) >= np.fmin.reduce(times[1:], axis=1)).sum())
