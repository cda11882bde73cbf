"""The timing of each topic in a bag, and what is odd about its clocks."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.bags.stamps import NO_STAMP
from ncs_testbed.recording.foreign.clock_findings import steps_sentence, untimed_sentence
from ncs_testbed.recording.foreign.clock_steps import OTHER_CLOCK
from ncs_testbed.recording.foreign.topic_times import TopicTimes, is_date, read_topic_times

GAP_FACTOR = 1.5
Kind: TypeAlias = Literal[
    "zero_stamps",
    "simulated_time",
    "other_clock",
    "negative_ages",
    "stamps_go_backwards",
    "unreadable_stamps",
    "no_definition",
    "latched",
    "bursts",
    "publish_time_copied",
    "publish_time_other_clock",
    "time_zero",
    "clock_step",
    "equal_times",
]


@dataclass(frozen=True)
class TopicSummary:
    """Seconds and hertz; None where the bag does not tell. `findings` are whole sentences."""

    type: str
    count: int
    rate: float | None
    interval_p50: float | None
    interval_p99: float | None
    interval_max: float | None
    jitter: float | None
    gaps: int | None
    age_p50: float | None
    age_p99: float | None
    age_min: float | None
    # False when the stamps are zero or on another clock: the ages are then mere differences.
    age_is_delay: bool
    transport_p50: float | None
    transport_p99: float | None
    zero_stamps: int
    negative_ages: int
    stamp_backsteps: int
    findings: dict[Kind, str]


@dataclass(frozen=True, eq=False)
class BagSummary:
    source: str
    times: dict[str, TopicTimes]
    topics: dict[str, TopicSummary]
    duration: float
    notes: list[str]

    @property
    def messages(self) -> int:
        return sum(topic.count for topic in self.topics.values())

    def as_dict(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "messages": self.messages,
            "duration": self.duration,
            "topics": {name: asdict(topic) for name, topic in self.topics.items()},
            "notes": self.notes,
        }


def summarise_bag(bag: Bag) -> BagSummary:
    times = read_topic_times(bag)
    ends = [
        int(end) for each in times.values() if each.receive.size for end in each.receive[[0, -1]]
    ]
    notes = list(bag.notes)
    if not any(each.count for each in times.values()):
        notes.append("The bag holds no messages.")
    elif any(each.topic.encoding == "ulog" for each in times.values()):
        notes.append(
            "In a ULog, a message counts as received at its `timestamp`, and as stamped at its "
            "`timestamp_sample`. The logger may keep fewer messages than were published."
        )
    elif not is_date(float(max(ends, default=0))):
        notes.append(
            "The receive times are not dates: the recorder used simulated time, or its clock was "
            "never set."
        )
    duration = (max(ends) - min(ends)) / 1e9 if ends else 0.0
    topics = {name: _summary(each) for name, each in times.items()}
    return BagSummary(str(bag.path), times, topics, duration, notes)


def _summary(times: TopicTimes) -> TopicSummary:
    intervals, ages = times.intervals, times.ages
    stamps = np.empty(0, np.int64) if times.stamp is None else times.stamp
    counts = {
        "zero_stamps": int((stamps == 0).sum()),
        "negative_ages": int((ages < 0).sum()),
        "stamp_backsteps": int((np.diff(stamps[stamps > 0]) < 0).sum()),
    }
    findings = dict(_stamp_findings(times, stamps, ages, **counts))
    age_is_delay = ages.size > 0 and not findings.keys() & {"simulated_time", "other_clock"}
    if not ages.size and counts["zero_stamps"]:
        ages = times.receive[stamps == 0] / 1e9
    usual, interval_p99, longest = _quantiles(intervals, 0.5, 0.99, 1)
    age_min, age_p50, age_p99 = _quantiles(ages, 0, 0.5, 0.99)
    transport_p50, transport_p99 = _quantiles(times.transport, 0.5, 0.99)
    in_bursts = usual is not None and 3 * usual <= intervals.mean()
    findings.update(_topic_findings(times, in_bursts, transport_p50 is not None))
    return TopicSummary(
        type=times.topic.type,
        count=times.count,
        rate=float(1 / intervals.mean()) if intervals.any() else None,
        interval_p50=usual,
        interval_p99=interval_p99,
        interval_max=longest,
        jitter=float(intervals.std()) if intervals.size > 1 else None,
        gaps=None if usual is None or in_bursts else int((intervals > GAP_FACTOR * usual).sum()),
        age_p50=age_p50,
        age_p99=age_p99,
        age_min=age_min,
        age_is_delay=age_is_delay,
        transport_p50=transport_p50,
        transport_p99=transport_p99,
        findings=findings,
        **counts,
    )


def _quantiles(values: Array, *levels: float) -> list[float | None]:
    return list(np.quantile(values, levels).tolist()) if values.size else [None] * len(levels)


def _stamp_findings(
    times: TopicTimes,
    stamps: Array,
    ages: Array,
    zero_stamps: int,
    negative_ages: int,
    stamp_backsteps: int,
) -> Iterator[tuple[Kind, str]]:
    def share(count: int) -> str:
        return "All stamps" if count == stamps.size else f"{count:,} of {stamps.size:,} stamps"

    if zero_stamps:
        sentence = f"{share(zero_stamps)} are zero: the publisher does not fill in the header."
        yield "zero_stamps", sentence
    if unreadable := int((stamps == NO_STAMP).sum()):
        yield "unreadable_stamps", f"{share(unreadable)} cannot be decoded."
    dated = is_date(stamps[stamps > 0])
    mixed = dated != is_date(times.receive[times.stamped])
    far = np.abs(ages) > OTHER_CLOCK
    if mixed.any():
        clocks = ["simulated time (or time since boot)", "wall time"]
        stamping, recorder = clocks[::-1] if dated[mixed][0] else clocks
        sentence = f"{share(mixed.sum())} are in {stamping}, while the recorder used {recorder}"
        yield "simulated_time", f"{sentence}, so their age is not a delay."
    elif 2 * far.sum() > far.size:
        sentence = f"{share(far.sum())} are more than an hour from the recorder's clock"
        yield "other_clock", f"{sentence}, as in a replay, so their age is not a delay."
    elif negative_ages:
        sentence = f"{share(negative_ages)} lie in the future (negative age)"
        lead = f"by at least {-ages.min() * 1e3:,.3f} ms"
        yield "negative_ages", f"{sentence}: the stamping clock is ahead of the recorder's {lead}."
    if stamp_backsteps:
        causes = "several publishers, reordering or a clock that was set back"
        yield "stamps_go_backwards", f"Stamps go backwards {stamp_backsteps:,} time(s): {causes}."


def _topic_findings(
    times: TopicTimes, in_bursts: bool, has_transport: bool
) -> Iterator[tuple[Kind, str]]:
    if times.stamp_place == "unknown":
        outcome = (
            "any stamps in it were not read"
            if times.stamp is None
            else "stamps were taken from its first bytes, which behave like a header"
        )
        yield "no_definition", f"The bag has no usable definition of the type; {outcome}."
    if times.topic.latched and times.receive.size:
        cause = "the first messages may have been published long before they were recorded"
        yield "latched", f"Latched (transient local): {cause}."
    is_ulog = times.topic.encoding == "ulog"
    if times.untimed and is_ulog:
        yield "time_zero", "Messages with a `timestamp` of 0 are counted, but have no times."
    elif times.untimed:
        yield "time_zero", untimed_sentence(times.untimed)
    if times.steps:
        yield "clock_step", steps_sentence(times.steps)
    if (
        in_bursts
        and not is_ulog
        and not is_date(times.receive[-1])
        and not np.median(times.intervals)
    ):
        cause = "Most messages share their receive time with another, as under a slow /clock"
        yield "equal_times", f"{cause}, so intervals and ages are coarse, and gaps are not counted."
    elif in_bursts:
        yield "bursts", "Messages come in bursts, so gaps are not counted."
    if times.publish_is_copy:
        cause = "The publish time only copies the receive time"
        yield "publish_time_copied", f"{cause}, so the transport time is unknown."
    elif times.publish is not None and not has_transport:
        cause = "The publish times are on another clock than the recorder's, as in a simulation"
        yield "publish_time_other_clock", f"{cause}, so the transport time is unknown."
