"""The topics that the user names as a loop's measurements and commands."""

import difflib

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.foreign.clock_steps import Reading
from ncs_testbed.recording.foreign.topic_times import TopicTimes, read_topic_times

# By `recording.clocks`, what a change of age is that could be a clock's step or a delay.
_READINGS: dict[str | None, Reading] = {None: "doubtful", "shared": "delay", "separate": "clock"}


def loop_topics(bag: Bag, spec: RecordingSpec) -> tuple[list[TopicTimes], list[TopicTimes]]:
    """The times of the sensors' topics and of the commands'."""
    if not spec.sensor_topics or not spec.command_topics:
        if next(bag.messages(), None) is None:
            raise InputError(f"{bag.path}: the bag holds no messages")
        raise InputError(
            f"{bag.path}: name the loop's topics with --sensor-topic and --command-topic, or in "
            f"the experiment's `recording:` block; the bag has {_listing(list(bag.topics))}"
        )
    names = [find_topic(bag, name) for name in (*spec.sensor_topics, *spec.command_topics)]
    for name in {name for name in names if names.count(name) > 1}:
        raise InputError(f"{bag.path}: the topic {name} is named twice")
    times = read_topic_times(bag, names, _READINGS[spec.clocks])
    for name in names:
        if times[name].untimed and not times[name].receive.size:
            raise InputError(
                f"{bag.path}: all messages of {name} were recorded at time 0, as under simulated "
                "time with no /clock"
            )
        if not times[name].receive.size:
            raise InputError(f"{bag.path}: the topic {name} has no messages")
    ordered = [times[name] for name in names]
    return ordered[: len(spec.sensor_topics)], ordered[len(spec.sensor_topics) :]


def find_topic(bag: Bag, name: str) -> str:
    topics = bag.topics
    for spelling in (name, f"/{name}", name.lstrip("/")):
        if spelling in topics:
            return spelling
    near = difflib.get_close_matches(name, list(topics), 1)
    hint = f"did you mean {near[0]}?" if near else f"it has {_listing(list(topics))}"
    raise InputError(f"{bag.path}: there is no topic {name}; {hint}")


def _listing(names: list[str]) -> str:
    more = " and more (see `ncs topics`)" if len(names) > 15 else ""
    return ", ".join(sorted(names)[:15]) + more or "no topics"
