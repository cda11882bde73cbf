"""One way in for signals, from a bag, a table, or a table for each topic."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import is_bag, open_bag
from ncs_testbed.recording.bags.files import holds_bag
from ncs_testbed.recording.signals.from_bag import BagSignals
from ncs_testbed.recording.signals.from_log import TableSignals, tables_in
from ncs_testbed.recording.signals.paths import EVERY
from ncs_testbed.recording.signals.pose_and_twist import disagreement, related_signals
from ncs_testbed.recording.signals.samples import LoopSignals, Samples, on_one_clock

MOST_SIGNALS = 64


def read_signals(
    source: Path | Sequence[Path],
    commands: Sequence[str],
    measurements: Sequence[str],
    time_column: str | None = None,
    time_unit: str | None = None,
    *,
    use_stamps: bool = True,
) -> LoopSignals:
    """`time_column` and `time_unit` are for tables. A name with `[*]` stands for all items.

    Without `use_stamps`, measurements count at their receive times.
    """
    paths, notes = [source] if isinstance(source, Path) else list(source), list[str]()
    reader, label = _reader(paths, time_column, time_unit, notes), ", ".join(map(str, paths))
    inputs = [each for name in commands for each in reader.expanded(name, is_command=True)]
    outputs = [each for name in measurements for each in reader.expanded(name, is_command=False)]
    outputs = _paired_by_name(inputs, outputs, notes)
    names = [name for name, _ in (*inputs, *outputs)]
    if len(names) > MOST_SIGNALS and any(item is not None for _, item in (*inputs, *outputs)):
        raise InputError(
            f"{label}: {EVERY} makes {len(names):,} signals, and the limit is {MOST_SIGNALS}; "
            "name those that matter"
        )
    related = [each for name, _ in outputs for each in related_signals(name)] if inputs else []
    samples, others = reader.read(names, related)
    driving, measured = samples[: len(inputs)], samples[len(inputs) :]
    measured = _without_still(measured, [item for _, item in outputs], notes)
    if not use_stamps:
        driving, measured = ([each.unstamped() for each in part] for part in (driving, measured))
    doubts: dict[str, list[str]] = {each.name: [] for each in measured}
    for (name, _), each in zip(outputs, samples[len(inputs) :], strict=True):
        if each.name in doubts and (found := disagreement(name, others)):
            (doubts[each.name] if found.spoils(name) else notes).append(found.sentence())
    signals = on_one_clock(label, driving, measured, notes)
    commanded = {item: each.name for (_, item), each in zip(inputs, driving, strict=True) if item}
    return replace(
        signals,
        doubts={name: (*first, *signals.doubts[name]) for name, first in doubts.items()},
        namesakes={
            each.name: commanded[item]
            for (_, item), each in zip(outputs, samples[len(inputs) :], strict=True)
            if item in commanded
        },
    )


def _reader(
    paths: Sequence[Path], time_column: str | None, time_unit: str | None, notes: list[str]
) -> BagSignals | TableSignals:
    if len(paths) == 1 and paths[0].is_dir() and not holds_bag(paths[0]):
        paths = tables_in(paths[0]) or paths
    if bags := [path for path in paths if is_bag(path)]:
        if len(paths) > 1:
            raise InputError(f"{bags[0]}: a bag is read alone; only tables may be several")
        return BagSignals(open_bag(bags[0]), notes)
    return TableSignals(paths, time_column, time_unit, notes)


def _paired_by_name(
    inputs: Sequence[tuple[str, str | None]],
    outputs: Sequence[tuple[str, str | None]],
    notes: list[str],
) -> list[tuple[str, str | None]]:
    """The items of `[*]` in the commands' order, without those that nothing commands."""
    order = [item for _, item in inputs if item and not re.fullmatch(r"\d+", item)]
    if not any(item in order for _, item in outputs):
        return list(outputs)
    if others := [name for name, item in outputs if item and item not in order]:
        notes.append(f"No command has the name of {', '.join(others)}: left out.")
    kept = [each for each in outputs if each[0] not in others]
    return sorted(kept, key=lambda each: order.index(each[1]) if each[1] else len(order))


def _without_still(
    measured: Sequence[Samples], items: Sequence[str | None], notes: list[str]
) -> list[Samples]:
    """One item of `[*]` that never moves is no reason to refuse the others."""
    still = [
        each.name
        for each, item in zip(measured, items, strict=True)
        if item and np.unique(each.values).size < 2
    ]
    if not still or len(still) == len(measured):
        return list(measured)
    notes.append(f"These never move, and were left out: {', '.join(still)}.")
    return [each for each in measured if each.name not in still]
