"""Find the places where a clock was stepped, so that a step is not taken for a delay or a gap.

Times are in nanoseconds, and messages in the order of writing. A step of the recorder's clock
shows in the receive times of all topics; one between two clocks shows in a topic's ages.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array

# Two times of one message that are further apart than this, in seconds, are on different clocks.
OTHER_CLOCK = 3600.0
# Seconds. A delay that never falls below this is more likely a clock's offset.
LONG_FOR_A_LINK = 1.0
_SMALLEST_STEP = 20_000_000
# A step is told from a stray message by this many messages on each side.
_NEIGHBOURS = 5
# And from jitter by this many.
_JITTER_WINDOW = 30
# More jumps than this in one topic are disorder or jitter.
_MOST_STEPS = 1000

# What a lasting change of a topic's age was taken for. "doubtful" is undone, like "clock".
Reading: TypeAlias = Literal["clock", "doubtful", "delay"]


@dataclass(frozen=True)
class TimeStep:
    """From the message `at` on, receive times (or ages) are greater by `size`."""

    at: int
    size: int
    reading: Reading = "clock"


def recorder_steps(
    receive: Array, topics: Sequence[Array], age_steps: Iterable[tuple[Array, TimeStep]]
) -> list[TimeStep]:
    """`topics` holds each topic's rows in `receive`; an age step comes with those of its ages."""
    busy = sorted((rows for rows in topics if rows.size >= 2 * _NEIGHBOURS), key=len)
    found: dict[int, TimeStep] = {}
    # Later entries win: the busiest topic knows the usual interval best, and stamps better still.
    jumps = [(rows, step) for rows in busy for step in _jumps(receive[rows])]
    for rows, step in (*jumps, *age_steps):
        first, last = rows[step.at - 1], rows[step.at]
        changes = np.diff(receive[first : last + 1])
        at = int(changes.argmax() if step.size > 0 else changes.argmin())
        # A step forward silences every topic, and a step back turns the order of all round.
        shown = changes[at] >= 0.9 * step.size if step.size > 0 else changes[at] < 0
        at += int(first) + 1
        # In a bag that was written topic by topic, few topics go on past any one place.
        going_on = sum(each[0] < at <= each[-1] for each in busy)
        if shown and step.reading != "delay" and 2 * going_on >= min(len(busy) + 1, 4):
            certain = at in found and found[at].reading == "clock"
            found[at] = TimeStep(at, step.size, "clock" if certain else step.reading)
    return sorted(found.values(), key=lambda step: step.at)


def without_steps(receive: Array, steps: Sequence[TimeStep]) -> Array:
    """The times as the clock that is furthest ahead would have read them."""
    offsets = _offsets(receive.size, steps)
    return np.asarray(receive - offsets + offsets.max())


def age_steps(receive: Array, ages: Array) -> list[TimeStep]:
    """The lasting changes of one topic's ages. A delay that comes and goes is not among them."""
    changes = np.diff(ages)
    if changes.size < 2 * _NEIGHBOURS or max(changes.max(), -changes.min()) < _SMALLEST_STEP:
        return []
    if np.abs(ages).min() > OTHER_CLOCK * 1e9:
        return []  # Simulated time stops and starts as it likes.
    # No delay makes stamps start over while the messages keep coming evenly.
    steps, stamps = [], receive - ages
    for jump in _jumps(stamps):
        if _fills_holes(stamps, jump.at) or not _shortest_age_rises(ages, jump):
            continue
        before, after = _levels(ages, jump.at)
        even = 0 <= receive[jump.at] - receive[jump.at - 1] < -jump.size
        if even and after - before > -jump.size / 2:
            # Either age may be the true one.
            doubtful = before >= 0 and after < LONG_FOR_A_LINK * 1e9
            steps.append(TimeStep(jump.at, after - before, "doubtful" if doubtful else "clock"))
    steps += _lasting_changes(ages - _offsets(ages.size, steps))
    return sorted(steps, key=lambda step: step.at)


def ages_across(ages: Array, recorder: Sequence[TimeStep]) -> Array:
    """The part of each age that is due to the steps of the recorder's clock, given by row."""
    due = np.zeros(ages.size, np.int64)
    for step in (step for step in recorder if 0 < step.at < ages.size):
        corrected = ages - due
        level = np.median(corrected[max(step.at - _NEIGHBOURS, 0) : step.at])
        carried = np.abs(corrected[step.at :] - level - step.size) < abs(step.size) / 2
        # Stamps from the same clock step too, but for the messages that were under way.
        for_good = carried[: 5 * _NEIGHBOURS].mean() > 0.5
        due[step.at : ages.size if for_good else step.at + int(carried.argmin())] += step.size
    return due


def levelled(ages: Array, due: Array, steps: Sequence[TimeStep]) -> Array:
    """The ages without their steps, at the level at which the clocks agree best."""
    due = due + _offsets(ages.size, [step for step in steps if step.reading != "delay"])
    levels, counts = np.unique(due, return_counts=True)
    medians = {
        int(level): float(np.median(ages[due == level]))
        for level in levels[counts >= min(_NEIGHBOURS, counts.max())]
    }
    # An age of a few milliseconds is likelier than as many below zero.
    best = min(medians, key=lambda level: max(medians[level], -10 * medians[level]))
    return np.asarray(ages - due + best)


def read_as(steps: Iterable[TimeStep], doubtful: Reading) -> list[TimeStep]:
    """The steps, with each doubtful one given the reading `doubtful`."""
    return [replace(one, reading=doubtful) if one.reading == "doubtful" else one for one in steps]


def _jumps(times: Array) -> Iterator[TimeStep]:
    """Where one topic's times go back, or on by over an hour, and then carry on as before."""
    intervals = np.diff(times)
    places = np.flatnonzero((intervals < 0) | (intervals > OTHER_CLOCK * 1e9))
    if not 0 < places.size <= _MOST_STEPS:
        return
    usual = int(np.median(intervals))
    for at in places.tolist():
        size = int(intervals[at]) - usual
        before = intervals[max(at - _NEIGHBOURS, 0) : at]
        after = intervals[at + 1 : at + 1 + _NEIGHBOURS]
        if not (before.size and after.size) or -_SMALLEST_STEP < size <= 1000 * usual:
            continue
        others = np.concatenate([before, after])
        # A message that is out of order makes up for its jump at once.
        if others.min() >= 0 and others.max() - usual < abs(size) / 2:
            yield TimeStep(at + 1, size)


def _fills_holes(stamps: Array, at: int) -> bool:
    """Whether the stamps from `at` on fit between those before, as overtaken messages' do.

    A clock that is set back passes the same times a second time.
    """
    earlier = np.sort(stamps[max(at - _JITTER_WINDOW, 0) : at])
    holes = np.diff(earlier)
    places = np.searchsorted(earlier, stamps[at : at + _NEIGHBOURS])
    inside = places[(places > 0) & (places < earlier.size)]
    return inside.size > 0 and bool((holes[inside - 1] > 1.5 * np.quantile(holes, 0.25)).all())


def _shortest_age_rises(ages: Array, jump: TimeStep) -> bool:
    """Jitter makes single ages long, and leaves the shortest where it was."""
    before, after = ages[max(jump.at - _JITTER_WINDOW, 0) : jump.at], ages[jump.at :]
    return bool(after[:_JITTER_WINDOW].min() - before.min() > -jump.size / 2)


def _lasting_changes(ages: Array) -> Iterator[TimeStep]:
    """Sudden changes after which no age is as short as before, or before which none was."""
    changes = np.diff(ages)
    least_so_far = np.minimum.accumulate(ages)[:-1]
    least_to_come = np.minimum.accumulate(ages[::-1])[::-1][1:]
    kept = np.where(changes > 0, least_to_come - ages[:-1], least_so_far - ages[1:])
    smallest = max(_SMALLEST_STEP, 10 * float(np.median(np.abs(changes))))
    places = np.flatnonzero((np.abs(changes) > smallest) & (kept > 0.5 * np.abs(changes))) + 1
    for at in places[(places >= _NEIGHBOURS) & (places <= ages.size - _NEIGHBOURS)].tolist():
        before, after = _levels(ages, at)
        size, change = after - before, int(changes[at - 1])
        if abs(size - change) > abs(change) / 4:
            continue
        if min(before, after) < -_SMALLEST_STEP / 2 or abs(size) > OTHER_CLOCK * 1e9:
            yield TimeStep(at, size)
        else:
            is_long = abs(size) >= 0.9e9 * LONG_FOR_A_LINK
            yield TimeStep(at, size, "doubtful" if is_long else "delay")


def _levels(ages: Array, at: int) -> tuple[int, int]:
    """The median age just before a message, and from it on."""
    before, after = ages[max(at - _NEIGHBOURS, 0) : at], ages[at : at + _NEIGHBOURS]
    return int(np.sort(before)[before.size // 2]), int(np.sort(after)[after.size // 2])


def _offsets(count: int, steps: Sequence[TimeStep]) -> Array:
    offsets = np.zeros(count, np.int64)
    for step in steps:
        offsets[step.at] += step.size
    return np.cumsum(offsets)
