"""One way in for signals, from a bag or a log."""

from collections.abc import Sequence
from pathlib import Path

from ncs_testbed.recording.bags import is_bag, open_bag
from ncs_testbed.recording.signals.from_bag import bag_samples
from ncs_testbed.recording.signals.from_log import log_samples
from ncs_testbed.recording.signals.samples import LoopSignals, on_one_clock


def read_signals(
    path: Path,
    commands: Sequence[str],
    measurements: Sequence[str],
    time_column: str | None = None,
    time_unit: str | None = None,
) -> LoopSignals:
    """`time_column` and `time_unit` are for logs."""
    notes: list[str] = []
    names = [*commands, *measurements]
    if is_bag(path):
        samples = bag_samples(open_bag(path), names, notes)
    else:
        samples = log_samples(path, names, time_column, time_unit)
    return on_one_clock(str(path), samples[: len(commands)], samples[len(commands) :], notes)
