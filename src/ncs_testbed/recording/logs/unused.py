"""What the columns of a log that hold none of our events may be."""

import difflib
import shlex
from collections.abc import Collection, Mapping

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.topics import Event
from ncs_testbed.files import column_kinds as kinds
from ncs_testbed.files.reading import Ledger
from ncs_testbed.files.table import PER_SECOND, TextTable, split_title
from ncs_testbed.files.time_columns import is_named_time
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS


def doubts_about_unused(
    table: TextTable,
    times: Mapping[Event, Array],
    absent: Collection[Event],
    unit: str,
    ledger: Ledger,
) -> list[str]:
    """Warn of each column that looks like an event. Return the warnings that rule out "stable".

    Those are for times that come after the last event read: the loop may take longer than shown.
    """
    sample, doubts = kinds.sample_of(table), []
    rows = len(sample.lines)
    start, end = (np.fmax.reduce(times[event][:rows], axis=1) for event in ("sample", [*times][-1]))
    for at, title in enumerate(table.titles):
        values = None if at in ledger.meanings else kinds.values_of(sample, at)
        if values is None:
            continue
        name = split_title(title.partition(":")[0])[0]
        near = difflib.get_close_matches(name, [*absent, *times], 1, 0.75)
        if not table.unit(at):
            if kinds.counts_messages(values) and not near and not is_named_time(name):
                _note_skipped_cycles(
                    title,
                    values if rows == len(table.lines) else kinds.values_of(table, at),
                    ledger,
                )
                continue
            values = values / PER_SECOND[split_title(unit)[1] or "s"]
        later = _follows(values, start, end)
        event = (
            near[0]
            if near and near[0] in absent
            else "actuate"
            if later and "actuate" in absent
            else None
        )
        if event:
            mapping = shlex.quote(f"{event}={title}")
            sentence = (
                f"The column {title!r} was not used, but may hold `{event}`. Map it with "
                f"`--column {mapping}`, or give `recording.columns.{event}: []` if the log "
                "has no such event."
            )
            ledger.warnings.append(sentence)
            doubts += [sentence] if later else []
        elif near and near[0] in times and _follows(values, start, start - np.inf):
            ledger.warnings.append(
                f"The column {title!r} was not used. If it is a further `{near[0]}`, name each of "
                "them with --column."
            )
    return doubts


def _follows(values: Array, start: Array, end: Array) -> bool:
    """Whether these are times of the same cycles, and mostly later than `end`."""
    known = ~np.isnan(values + start) & ~np.isnan(end)
    if known.sum() < 2 or not kinds.advances(values):
        return False
    values, start, end = values[known], start[known], end[known]
    step = np.median(np.diff(start))
    in_step = 0.5 * step < np.median(np.diff(values)) < 2 * step
    near = abs(np.median(values - start)) < MAX_DELAY_PERIODS * step
    return bool(in_step and near and np.median(values - end) > 1e-6)


def _note_skipped_cycles(title: str, counts: Array | None, ledger: Ledger) -> None:
    steps = np.zeros(0) if counts is None else np.diff(counts)
    if skipped := int((steps[steps > 1] - 1).sum()):
        ledger.warnings.append(
            f"The counter {title!r} skips {skipped:,} cycles. They have no row, so each counts as "
            "a longer interval in which the actuators hold their command."
        )
