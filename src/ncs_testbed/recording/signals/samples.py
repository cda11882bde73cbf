"""A signal's samples, and a command and a measurement on one clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError

FEWEST_SAMPLES, MOST_SAMPLES = 30, 5_000_000
# A command whose range is below this share of its size is as good as constant.
_LEAST_CHANGE = 0.02
_ANGLE_NAME = re.compile(r"yaw|roll|pitch|heading|theta|angle|position", re.IGNORECASE)
# Seconds. No measurement that a loop acts on is always older than this.
_OLDEST_FRESH = 1.0
_CLOCK_WINDOW = 11


@dataclass(frozen=True, eq=False)
class Samples:
    """As recorded, in seconds since one origin. A stamp is NaN where a message has none."""

    name: str
    receive: Array
    stamp: Array
    values: Array
    topic: str | None = None

    def where(self, kept: Array) -> "Samples":
        return replace(
            self, receive=self.receive[kept], stamp=self.stamp[kept], values=self.values[kept]
        )


@dataclass(frozen=True, eq=False)
class Signal:
    """Finite values at rising times in seconds. `age` is the median time from a stamp to its
    receipt, or None if the times are not stamps."""

    name: str
    times: Array
    values: Array
    age: float | None = None
    topic: str | None = None

    @property
    def interval(self) -> float:
        """The usual time between samples; their mean where they come in bursts."""
        steps = np.diff(self.times)
        if not steps.size:
            return 0.0
        usual = float(np.median(steps))
        return usual if 3 * usual > np.quantile(steps, 0.9) else float(steps.mean())


@dataclass(frozen=True, eq=False)
class LoopSignals:
    """Commands at their receive times, measurements at their stamps. `notes` are sentences."""

    source: str
    commands: tuple[Signal, ...]
    measurements: tuple[Signal, ...]
    notes: tuple[str, ...] = ()


def barely_varies(low: float, high: float) -> bool:
    return not high - low > _LEAST_CHANGE * max(abs(low), abs(high))


def on_one_clock(
    source: str, commands: Sequence[Samples], measurements: Sequence[Samples], notes: list[str]
) -> LoopSignals:
    every = [_finite(source, each, notes) for each in (*commands, *measurements)]
    every = _longest_stretch(source, every, notes)
    commands, measurements = every[: len(commands)], every[len(commands) :]
    measurements = [_usable_stamps(each, notes) for each in measurements]
    if other := next(filter(_on_other_clock, measurements), None):
        notes.append(
            f"The stamps of {other.name} are on another clock than the recorder's, such as "
            "simulated time. Times are on the stamps' clock, and include the measurement's age."
        )
        commands = [replace(each, receive=_stamp_clock(other, each.receive)) for each in commands]
        measurements = [
            each
            if _on_other_clock(each)
            else replace(each, receive=_stamp_clock(other, each.receive), stamp=each.stamp * np.nan)
            for each in measurements
        ]
    else:
        measurements = [_not_ahead(each, notes) for each in measurements]
    signals = [_signal(_with_first_step(each), False, notes) for each in commands]
    signals += [_signal(each, not np.isnan(each.stamp[0]), notes) for each in measurements]
    start = min(signal.times[0] for signal in signals)
    signals = [replace(signal, times=signal.times - start) for signal in signals]
    count = len(commands)
    return LoopSignals(source, (*signals[:count],), (*signals[count:],), (*dict.fromkeys(notes),))


def _finite(source: str, samples: Samples, notes: list[str]) -> Samples:
    finite = np.abs(samples.values) < 1e100
    if not finite.any():
        raise InputError(f"{source}: {samples.name} has no finite value")
    if not finite.all():
        notes.append(f"{(~finite).sum():,} values of {samples.name} are not finite: left out.")
    return samples.where(finite)


def _longest_stretch(source: str, every: list[Samples], notes: list[str]) -> list[Samples]:
    """Where the recorder's clock was set back, times repeat, and only one stretch can be used."""
    stretches = [np.append(0, np.cumsum(np.diff(each.receive) < -_OLDEST_FRESH)) for each in every]
    counts = {int(stretch[-1]) for stretch in stretches}
    if counts == {0}:
        return every
    if len(counts) > 1:
        name = every[int(np.argmax([stretch[-1] for stretch in stretches]))].name
        raise InputError(
            f"{source}: the times of {name} go back by more than {_OLDEST_FRESH:g} s and those of "
            "another signal do not, so they cannot be aligned; use one part of the recording"
        )
    best = np.bincount(stretches[-1]).argmax()
    notes.append(
        f"The recorder's time goes back {counts.pop():,} time(s); the longest stretch was used."
    )
    return [each.where(stretch == best) for each, stretch in zip(every, stretches, strict=True)]


def _usable_stamps(samples: Samples, notes: list[str]) -> Samples:
    """The samples that have a stamp; or all, with no stamps at all."""
    known = np.isfinite(samples.stamp)
    if 2 * np.unique(samples.stamp[known]).size < known.size / 10 or known.mean() < 0.5:
        if samples.topic:
            notes.append(f"{samples.name} has no usable stamps, so its receive times were taken.")
        return replace(samples, stamp=np.full(known.size, np.nan))
    ages = samples.receive[known] - samples.stamp[known]
    # Simulated time may drift from the recorder's, but a stamp far from its neighbours' is wrong.
    known[known] = np.abs(ages - running_median(ages, _CLOCK_WINDOW)) < 10 * _OLDEST_FRESH
    if not known.all():
        notes.append(
            f"{(~known).sum():,} samples of {samples.name} have no usable stamp: left out."
        )
    return samples.where(known)


def _on_other_clock(samples: Samples) -> bool:
    ages = samples.receive - samples.stamp
    if np.isnan(ages[0]):
        return False
    freshest = [part.min() for part in np.array_split(ages, min(ages.size, 5))]
    return bool(np.abs(freshest).max() > _OLDEST_FRESH)


def _stamp_clock(samples: Samples, times: Array) -> Array:
    order = np.argsort(samples.receive)
    ages = running_median((samples.receive - samples.stamp)[order], _CLOCK_WINDOW)
    return np.asarray(times - np.interp(times, samples.receive[order], ages))


def _not_ahead(samples: Samples, notes: list[str]) -> Samples:
    ages = samples.receive - samples.stamp
    if not np.median(ages) < -1e-6:
        return samples
    ahead = -float(np.quantile(ages, 0.01))
    notes.append(
        f"The stamps of {samples.name} lie in the future. They were moved back by "
        f"{ahead * 1e3:,.1f} ms, so that the freshest have no age."
    )
    return replace(samples, stamp=samples.stamp - ahead)


def _with_first_step(command: Samples) -> Samples:
    """Two first rows with one time give the command before a step at that time, and after it."""
    times, values = command.receive, command.values
    if times.size < 2 or times[0] != times[1] or values[0] == values[1]:
        return command
    return replace(command, receive=np.append(times[0] - 1e-6, times[1:]))


def _signal(samples: Samples, stamped: bool, notes: list[str]) -> Signal:
    times = samples.stamp if stamped else samples.receive
    order = np.argsort(times, kind="stable")
    order = order[np.append(np.diff(times[order]) > 0, True)]
    if order.size < times.size:
        notes.append(
            f"{times.size - order.size:,} samples of {samples.name} repeat a time; the last of "
            "each was kept."
        )
    values = samples.values[order]
    if samples.name.endswith((".roll", ".yaw")):
        values = np.unwrap(values) if np.ptp(values) < 2.001 * np.pi else values
    elif _wraps(samples.name, values):
        notes.append(f"{samples.name} jumps by 2π as an angle does, and was unwrapped.")
        values = np.unwrap(values)
    age = float(np.median(samples.receive - samples.stamp)) if stamped else None
    age = 0.0 if age is not None and _on_other_clock(samples) else age
    return Signal(samples.name, times[order], values, age, samples.topic)


def _wraps(name: str, values: Array) -> bool:
    jumps = np.abs(np.diff(values)) > 1.8 * np.pi
    return bool(_ANGLE_NAME.search(name) and np.ptp(values) < 2.001 * np.pi and jumps.any())


def running_median(values: Array, width: int) -> Array:
    padded = np.pad(values, width // 2, mode="reflect" if values.size > 1 else "edge")
    return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(padded, width), axis=1))
