"""When each measurement of a topic was sampled, sent and received, on the recorder's clock."""

import math
from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.foreign.clock_steps import LONG_FOR_A_LINK, OTHER_CLOCK
from ncs_testbed.recording.foreign.topic_times import TopicTimes, is_date
from ncs_testbed.recording.recording import ClockOffset


@dataclass
class Findings:
    """What the reading of a bag has shown so far; see Recording."""

    measured: set[str]
    unstamped: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    withheld: list[str] = field(default_factory=list)
    clock_offsets: dict[str, ClockOffset] = field(default_factory=dict)


def sensor_events(sensor: TopicTimes, origin: int, found: Findings) -> Array:
    """(3, messages): sample, send and receive, in seconds since `origin`; NaN where unknown."""
    name, receive, publish, stamp = sensor.topic.name, sensor.receive, sensor.publish, sensor.stamp
    transport = _elapsed(publish, receive, f"{name} publish times", found)
    sent = receive if transport is None or publish is None else publish
    age = _elapsed(stamp, sent, f"{name} stamps", found)
    if age is None:
        found.unstamped.add(name)
        found.notes.append(
            f"{name} has no usable stamps, so the time from sampling to "
            f"{'the recorder' if transport is None else 'publishing'} is not measured."
        )
    if transport is None and age is not None:
        transport, age = age, None
        found.notes.append(
            f"The bag has no publish times for {name}, so everything from its stamp to the "
            "recorder counts as sensing_message_delay. A sensing_delay in the experiment is "
            "added to that: give only what happens before the stamp."
        )
    times = [(receive - origin) / 1e9]
    for stage, delay in (("sensing_message_delay", transport), ("sensing_delay", age)):
        times.insert(0, times[0] if delay is None else times[0] - delay)
        if delay is not None:
            found.measured.add(stage)
    return np.array(times)


def _elapsed(earlier: Array | None, later: Array, what: str, found: Findings) -> Array | None:
    """Seconds between two times of each message; None if they do not share a clock."""
    if earlier is None or (earlier > 0).mean() < 0.5:
        return None
    elapsed = np.where((earlier > 0) & (later > 0), (later - earlier) / 1e9, np.nan)
    elapsed[np.abs(elapsed) > OTHER_CLOCK] = np.nan
    dates_differ = is_date(np.median(earlier)) != is_date(np.median(later))
    if np.isnan(elapsed).mean() > 0.5 or dates_differ:
        found.notes.append(f"The {what} are on another clock, such as simulated time.")
        return None
    ahead = -float(np.nanmin(elapsed))
    if -ahead > LONG_FOR_A_LINK:
        found.notes.append(
            f"Even the freshest of the {what} is {-ahead:.4g} s old. This was taken as delay, "
            "but their clock may be behind the recorder's."
        )
    if ahead <= 0:
        return elapsed
    # With messages one way only, nothing bounds the offset from above.
    found.clock_offsets[what] = ClockOffset(ahead, math.inf)
    found.notes.append(
        f"{(elapsed < 0).sum():,} of the {what} lie in the future, so their clock is ahead by at "
        f"least {ahead * 1e3:,.3f} ms. They were moved back by that much, which makes the fastest "
        "message take no time: the true delays are longer by what it really took."
    )
    return np.asarray(elapsed + ahead)
