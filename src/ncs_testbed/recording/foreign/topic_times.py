"""When each message of a bag was stamped, published and received."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.bags import Bag, StoredTopic, stamps
from ncs_testbed.recording.foreign import clock_steps
from ncs_testbed.recording.foreign.clock_steps import OTHER_CLOCK, Reading, TimeStep
from ncs_testbed.recording.signals.bag_types import px4_stamp_reader


def is_date(nanoseconds: Array | float) -> Array:
    """A time before 2001 is no date: it counts from the start of a simulation or a computer."""
    return np.asarray(nanoseconds) > 10**18


@dataclass(frozen=True)
class ClockStep:
    """A step of the recorder's clock, or else of a topic's ages. Both figures are in seconds, and
    `after` counts from the bag's first message."""

    after: float
    size: float
    reading: Reading
    of_recorder: bool


@dataclass(frozen=True, eq=False)
class TopicTimes:
    """Nanoseconds, in the order of receipt, with the steps of the clocks taken out.

    The `untimed` messages, which were recorded at time 0 for want of a clock, are left out.
    """

    topic: StoredTopic
    receive: Array
    publish: Array | None  # None unless the bag holds real ones
    stamp: Array | None  # NO_STAMP where a message's is unreadable
    stamp_place: stamps.Place
    position: Array  # among all the bag's messages, in the order of writing
    stamp_as_written: Array | None = None
    publish_is_copy: bool = False
    untimed: int = 0
    steps: tuple[ClockStep, ...] = ()

    @property
    def count(self) -> int:
        return self.receive.size + self.untimed

    @property
    def stamped(self) -> Array:
        """Which messages have a stamp that is readable and not zero."""
        return np.zeros(self.receive.size, bool) if self.stamp is None else self.stamp > 0

    @property
    def intervals(self) -> Array:
        return np.asarray(np.diff(self.receive) / 1e9)

    @property
    def ages(self) -> Array:
        """Receive time minus stamp in seconds, of the stamped messages."""
        if self.stamp is None:
            return np.empty(0)
        return np.asarray((self.receive - self.stamp)[self.stamped] / 1e9)

    @property
    def transport(self) -> Array:
        """Receive time minus publish time in seconds, where the two are on one clock."""
        if self.publish is None:
            return np.empty(0)
        elapsed = (self.receive - self.publish)[self.publish > 0] / 1e9
        return np.asarray(elapsed[np.abs(elapsed) <= OTHER_CLOCK])


@dataclass(frozen=True, eq=False)
class _Columns:
    """One entry a message, in the order of writing."""

    receive: Array
    publish: Array | None
    stamp: Array
    header_like: Array


def read_topic_times(
    bag: Bag, names: Collection[str] | None = None, doubtful: Reading = "doubtful"
) -> dict[str, TopicTimes]:
    """Read the bag once, keeping 40 bytes a message whatever its size.

    `doubtful` says how to read a change of age that may be a clock's step or a delay.
    """
    columns, rows_of = _read_columns(bag, names)
    topics = dict(sorted(bag.topics.items()))
    wanted = [name for name in topics if names is None or name in names]
    inner = _inner_stamps(bag, [topics[name] for name in wanted if name in rows_of])
    for name, found in inner.items():
        rows = rows_of[name]
        columns.stamp[rows] = found if len(found) == rows.size else stamps.NO_STAMP
    no_rows = np.empty(0, np.int64)
    raw = {name: _as_written(topics[name], columns, rows_of.get(name, no_rows)) for name in wanted}
    # All topics have a say on the recorder's clock, wanted or not.
    timed = [rows[_untimed(columns.receive, rows) :] for rows in rows_of.values()]
    ages = {name: _age_steps(times, doubtful) for name, times in raw.items()}
    shown = [(raw[name].position[raw[name].stamped], step) for name in raw for step in ages[name]]
    steps = clock_steps.recorder_steps(columns.receive, timed, shown)
    receive = clock_steps.without_steps(columns.receive, steps) if steps else columns.receive
    return {
        name: _in_order(_mended(times, receive, steps, doubtful) if steps or ages[name] else times)
        for name, times in raw.items()
    }


def _read_columns(bag: Bag, needed: Collection[str] | None) -> tuple[_Columns, dict[str, Array]]:
    """The times of all messages, and each topic's rows in them."""
    numbers: dict[str, int] = {}
    topics = bag.topics
    no_times = np.empty(0, np.int64)
    batches = [(np.empty(0, np.int32), no_times, no_times, no_times, np.empty(0, bool))]
    has_publish = False
    for heads in bag.heads(needed):
        if not topics.keys() >= set(heads.names):
            topics = bag.topics
        number = np.array([numbers.setdefault(n, len(numbers)) for n in heads.names], np.int32)
        is_cdr = np.array([topics[name].encoding == "cdr" for name in heads.names])
        has_publish |= heads.publish is not None
        publish = heads.receive if heads.publish is None else heads.publish
        leading = stamps.leading_stamps(heads.start, is_cdr[heads.topic])
        batches.append((number[heads.topic], heads.receive, publish, *leading))
    number, receive, publish, stamp, header_like = map(np.concatenate, zip(*batches, strict=True))
    del batches
    order = np.argsort(number, kind="stable")
    edges = np.searchsorted(number[order], np.arange(len(numbers) + 1))
    rows_of = {name: order[edges[at] : edges[at + 1]] for name, at in numbers.items()}
    return _Columns(receive, publish if has_publish else None, stamp, header_like), rows_of


def _inner_stamps(bag: Bag, topics: list[StoredTopic]) -> dict[str, list[int]]:
    readers = {topic.name: _stamp_reader(topic) for topic in topics}
    inside = {name: reader for name, reader in readers.items() if reader}
    found: dict[str, list[int]] = {name: [] for name in inside}
    for name, _, _, data in bag.messages(inside) if inside else ():
        found[name].append(inside[name](data))
    return found


def _stamp_reader(topic: StoredTopic) -> Callable[[bytes], int] | None:
    """For stamps that a message's first bytes do not give."""
    if px4_stamps := px4_stamp_reader(topic):
        return px4_stamps
    return partial(stamps.inner_stamp, topic) if stamps.stamp_place(topic) == "inside" else None


def _untimed(receive: Array, rows: Array) -> int:
    """How many first messages a recorder on simulated time wrote before it heard of the time."""
    if not rows.size or receive[rows[0]]:
        return 0
    later = np.trim_zeros(receive[rows], "f")
    count = rows.size - later.size
    if later.size < 2:
        return count if count > 1 or receive[receive > 0].min(initial=2**62) > 10**9 else 0
    # A simulation may also start at 0 with its first messages.
    usual = np.ptp(later) / (later.size - 1)
    return 0 if count == 1 and later[0] <= 2 * usual else count


def _as_written(topic: StoredTopic, columns: _Columns, rows: Array) -> TopicTimes:
    place = stamps.stamp_place(topic) if rows.size else "none"
    place = "inside" if rows.size and px4_stamp_reader(topic) else place
    untimed = _untimed(columns.receive, rows)
    rows = rows[untimed:]
    receive, stamp = columns.receive[rows], columns.stamp[rows]
    has_stamps = place in ("first", "inside") or (
        place == "unknown"
        and rows.size > 0
        and stamps.behaves_like_stamps(stamp, columns.header_like[rows], receive)
    )
    publish = receive if columns.publish is None else columns.publish[rows]
    is_real = ((publish != receive) & (publish > 0)).sum() > rows.size / 2
    return TopicTimes(
        topic,
        receive,
        publish if is_real else None,
        stamp if has_stamps else None,
        place,
        position=rows,
        stamp_as_written=stamp if has_stamps else None,
        publish_is_copy=columns.publish is not None and rows.size > 0 and not is_real,
        untimed=untimed,
    )


def _age_steps(times: TopicTimes, doubtful: Reading) -> list[TimeStep]:
    if times.stamp is None:
        return []
    known = slice(None) if times.stamped.all() else times.stamped
    receive = times.receive[known]
    found = clock_steps.age_steps(receive, receive - times.stamp[known])
    return clock_steps.read_as(found, doubtful)


def _mended(
    times: TopicTimes, all_receive: Array, recorder: Sequence[TimeStep], doubtful: Reading
) -> TopicTimes:
    """`all_receive` holds the receive times of the whole bag, without the `recorder`'s steps."""
    receive, start = all_receive[times.position], all_receive[all_receive > 0].min(initial=2**62)

    def reported(step: TimeStep, at: int, of_recorder: bool) -> ClockStep:
        return ClockStep(int(at - start) / 1e9, step.size / 1e9, step.reading, of_recorder)

    def mend(earlier: Array | None) -> tuple[Array | None, list[ClockStep]]:
        if earlier is None or not (known := earlier > 0).any():
            return earlier, []
        ages, rows, heard = (times.receive - earlier)[known], times.position[known], receive[known]
        by_row = [replace(step, at=int(np.searchsorted(rows, step.at))) for step in recorder]
        due = clock_steps.ages_across(ages, by_row)
        of_topic = clock_steps.read_as(clock_steps.age_steps(heard, ages - due), doubtful)
        mended = earlier.copy()
        mended[known] = np.maximum(heard - clock_steps.levelled(ages, due, of_topic), 1)
        return mended, [reported(step, heard[step.at], False) for step in of_topic]

    stamp, of_topic = mend(times.stamp)
    steps = [reported(step, all_receive[step.at], True) for step in recorder if receive.size]
    publish = mend(times.publish)[0]
    return replace(times, receive=receive, publish=publish, stamp=stamp, steps=(*steps, *of_topic))


def _in_order(times: TopicTimes) -> TopicTimes:
    if (times.receive[1:] >= times.receive[:-1]).all():
        return times
    order = np.argsort(times.receive, kind="stable")
    columns = ("receive", "publish", "stamp", "position", "stamp_as_written")
    present = {name: getattr(times, name) for name in columns}
    return replace(times, **{k: each[order] for k, each in present.items() if each is not None})
