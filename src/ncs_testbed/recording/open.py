"""One way in for every kind of recording."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.recording.bags import is_bag, open_bag
from ncs_testbed.recording.foreign.reader import read_foreign_bag
from ncs_testbed.recording.logs.reader import read_log
from ncs_testbed.recording.native.reader import is_native_bag, read_native_bag
from ncs_testbed.recording.recording import Recording
from ncs_testbed.recording.signals.read import read_signals


def read_recording(path: Path, spec: RecordingSpec | None = None) -> Recording:
    """Read one of our bags, anyone else's bag, or a table of event times."""
    spec = spec or RecordingSpec()
    return replace(_read_events(path, spec), read_measured=partial(_read_measured, path, spec))


def _read_measured(
    path: Path, spec: RecordingSpec, names: Sequence[str]
) -> list[tuple[Array, Array]]:
    found = read_signals(path, (), names, spec.time_column, spec.time_unit)
    return [(signal.times, signal.values) for signal in found.measurements]


def _read_events(path: Path, spec: RecordingSpec) -> Recording:
    if not is_bag(path):
        return read_log(path, spec)
    bag = open_bag(path)
    # One of our runs may also hold the topics of a user's own loop.
    names_its_topics = spec.sensor_topics and all(name in bag.topics for name in spec.sensor_topics)
    if not names_its_topics and is_native_bag(bag):
        return read_native_bag(bag)
    return read_foreign_bag(bag, spec)
