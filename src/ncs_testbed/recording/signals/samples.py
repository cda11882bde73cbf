"""A signal's samples, and a command and a measurement on one clock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.recording.signals.angles import (
    TURNS,
    follows_around,
    is_named_as_angle,
    wrapping_turn,
)
from ncs_testbed.recording.signals.publishers import alternates, two_publishers

FEWEST_SAMPLES, MOST_SAMPLES = 30, 5_000_000
# A command whose range is below this share of its size is as good as constant.
_LEAST_CHANGE = 0.02
# Seconds. No measurement that a loop acts on is always older than this.
_OLDEST_FRESH = 1.0
_CLOCK_WINDOW = 11


@dataclass(frozen=True, eq=False)
class Samples:
    """As recorded, in seconds since one origin. A stamp is NaN where a message has none.

    `layouts` numbers the kinds of message that held the values.
    """

    name: str
    receive: Array
    stamp: Array
    values: Array
    topic: str | None = None
    from_quaternion: bool = False
    layouts: Array | None = None

    def where(self, kept: Array) -> "Samples":
        layouts = None if self.layouts is None else self.layouts[kept]
        receive, stamp, values = self.receive[kept], self.stamp[kept], self.values[kept]
        return replace(self, receive=receive, stamp=stamp, values=values, layouts=layouts)

    def unstamped(self) -> "Samples":
        return replace(self, stamp=np.full(self.stamp.size, np.nan))


@dataclass(frozen=True, eq=False)
class Signal:
    """Finite values at rising times in seconds. `age` is the median time from a stamp to its
    receipt, or None if the times are not stamps. `recorded_age` is that time as the bag has it,
    before any clock was set right."""

    name: str
    times: Array
    values: Array
    age: float | None = None
    topic: str | None = None
    recorded_age: float | None = None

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
    """Commands at their receive times, measurements at their stamps. `notes` are sentences.

    `doubts` has, by a measurement's name, the reasons not to rely on a model of it. `namesakes`
    has the command that `[*]` gave the same item's name.
    """

    source: str
    commands: tuple[Signal, ...]
    measurements: tuple[Signal, ...]
    notes: tuple[str, ...] = ()
    doubts: Mapping[str, Sequence[str]] = field(default_factory=dict)
    namesakes: Mapping[str, str] = field(default_factory=dict)


def barely_varies(low: float, high: float) -> bool:
    return not high - low > _LEAST_CHANGE * max(abs(low), abs(high))


def on_one_clock(
    source: str, commands: Sequence[Samples], measurements: Sequence[Samples], notes: list[str]
) -> LoopSignals:
    every = [_finite(source, each, notes) for each in (*commands, *measurements)]
    every, count = _longest_stretch(source, every, notes), len(commands)
    # A set point that is reported beside its measurement holds at that message's stamp.
    reporting = {each.topic for each in measurements}
    every = [
        _usable_stamps(each, notes) if at >= count or each.topic in reporting else each.unstamped()
        for at, each in enumerate(every)
    ]
    ages = [float(np.median(each.receive - each.stamp)) for each in every]
    every = _on_recorder_or_stamp_clock(every, notes)
    every[:count] = map(_with_first_step, every[:count])
    doubts: dict[str, list[str]] = {each.name: [] for each in measurements}
    every[count:] = [_of_one_publisher(each, notes, doubts[each.name]) for each in every[count:]]
    signals = _unwrapped([_signal(each, notes) for each in every], every, count, notes)
    start = min(signal.times[0] for signal in signals)
    signals = [
        replace(signal, times=signal.times - start, recorded_age=None if np.isnan(age) else age)
        for signal, age in zip(signals, ages, strict=True)
    ]
    unique_notes = (*dict.fromkeys(notes),)
    return LoopSignals(source, (*signals[:count],), (*signals[count:],), unique_notes, doubts)


def _times(samples: Samples) -> Array:
    return samples.receive if np.isnan(samples.stamp[0]) else samples.stamp


def _on_recorder_or_stamp_clock(every: list[Samples], notes: list[str]) -> list[Samples]:
    other = next(filter(_on_other_clock, every), None)
    if other is None:
        return [_not_ahead(each, notes) for each in every]
    notes.append(
        f"The stamps of {other.name} are on another clock than the recorder's, such as "
        "simulated time. Times are on the stamps' clock, and include the measurement's age."
    )
    return [
        each
        if _on_other_clock(each)
        else replace(each.unstamped(), receive=_stamp_clock(other, each.receive))
        for each in every
    ]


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
    if not any(map(_repeats_times, every)):
        if any(each.topic is None and (np.diff(each.receive) < 0).any() for each in every):
            notes.append("The rows are not in the order of their times, and were sorted.")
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


def _repeats_times(samples: Samples) -> bool:
    """Whether its time goes back over ground that has samples. Late rows only fill gaps."""
    starts = np.flatnonzero(np.diff(samples.receive) < -_OLDEST_FRESH) + 1
    stretches = [np.sort(each) for each in np.split(samples.receive, starts) if each.size >= 10]
    for earlier, later in pairwise(stretches):
        reach = 0.6 * np.median(np.diff(earlier))
        near = np.searchsorted(earlier, later + reach) > np.searchsorted(earlier, later - reach)
        if near.sum() >= 3:
            return True
    return False


def _usable_stamps(samples: Samples, notes: list[str]) -> Samples:
    """The samples that have a stamp; or all, with no stamps at all."""
    known = np.isfinite(samples.stamp)
    if 2 * np.unique(samples.stamp[known]).size < known.size / 10 or known.mean() < 0.5:
        if samples.topic:
            notes.append(f"{samples.name} has no usable stamps, so its receive times were taken.")
        return samples.unstamped()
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


def _of_one_publisher(samples: Samples, notes: list[str], doubts: list[str]) -> Samples:
    if samples.topic is None:
        return samples
    samples = samples.where(np.argsort(_times(samples), kind="stable"))
    values = samples.values
    if turn := _turn(samples, values):
        values = np.unwrap(values, period=turn)
    cause = f"{samples.topic} seems to have two publishers"
    remedy = "Record with one of them stopped or remapped."
    found = two_publishers(_times(samples), values, samples.layouts)
    if found and found.lag is None:
        doubts.append(
            f"{cause}, which disagree on {samples.name}. The {found.kept.sum():,} samples of one "
            f"were used, and {(~found.kept).sum():,} left out; it may be the wrong one. {remedy}"
        )
    elif found and found.lag:
        notes.append(
            f"{cause}. One repeats {samples.name} {found.lag * 1e3:,.0f} ms late, and its "
            f"{(~found.kept).sum():,} samples were left out. A subscriber gets both."
        )
    elif alternates(values):
        doubts.append(f"{cause}: {samples.name} alternates between two series. {remedy}")
    return samples.where(found.kept) if found else samples


def _signal(samples: Samples, notes: list[str]) -> Signal:
    times, stamped = _times(samples), not np.isnan(samples.stamp[0])
    order = np.argsort(times, kind="stable")
    order = order[np.append(np.diff(times[order]) > 0, True)]
    if order.size < times.size:
        notes.append(
            f"{times.size - order.size:,} samples of {samples.name} repeat a time; the last of "
            "each was kept."
        )
    age = float(np.median(samples.receive - samples.stamp)) if stamped else None
    age = 0.0 if age is not None and _on_other_clock(samples) else age
    return Signal(samples.name, times[order], samples.values[order], age, samples.topic)


def _turn(samples: Samples, values: Array) -> float | None:
    return 2 * np.pi if samples.from_quaternion else wrapping_turn(samples.name, values)


def _unwrapped(
    signals: Sequence[Signal], every: Sequence[Samples], commands: int, notes: list[str]
) -> list[Signal]:
    """Commands jump by nature, so it takes more to unwrap one: its name, or its measurement."""
    done, angles = list(signals), list[tuple[Signal, float]]()
    for at, signal in reversed([*enumerate(signals)]):
        is_known, turn = every[at].from_quaternion, _turn(every[at], signal.values)
        if at < commands and not is_known:
            followed = (
                its_turn
                for angle, its_turn in angles
                if follows_around(_held(signal, angle.times), angle.values, its_turn)
            )
            turn = next(followed, turn if is_named_as_angle(signal.name) else None)
        if turn is None:
            continue
        done[at] = replace(signal, values=np.unwrap(signal.values, period=turn))
        angles += [(done[at], turn)] if at >= commands else []
        if not is_known:
            notes.append(
                f"{signal.name} jumps by {TURNS[turn]} as an angle does, and was unwrapped."
            )
    return done


def _held(command: Signal, times: Array) -> Array:
    return np.asarray(command.values[np.maximum(np.searchsorted(command.times, times) - 1, 0)])


def running_median(values: Array, width: int) -> Array:
    padded = np.pad(values, width // 2, mode="reflect" if values.size > 1 else "edge")
    return np.asarray(np.median(np.lib.stride_tricks.sliding_window_view(padded, width), axis=1))
