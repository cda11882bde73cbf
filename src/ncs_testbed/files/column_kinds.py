"""Tell counters, clocks and senders among a table's columns, by how they behave."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.numbers import first_value, is_value
from ncs_testbed.files.table import PER_SECOND, TextTable

_SAMPLE_ROWS = 2000
_MOST_SENDERS = 64
_SEQUENCE = re.compile(r"(^|_)(icmp)?seq(uence)?(_?(n[or]?|num(ber)?|id))?$")
_COUNT = re.compile(
    r"seq|c(ou)?nt|ctr|n[or]$|num|id$|index|idx|packet|pkt|frame|msg|cycle|^[nik]?$"
)
_SENDER = re.compile(
    r"(^|_)(sender|source|src|from|tx|transmitter|publisher|node|host|peer|target|dst|dest|vehicle"
    r"|car|obu|station|device|robot|client|sensor|flow|stream|topic|link|mac|ip|addr(ess)?|id)"
    r"_?(id|name|addr(ess)?|ip|mac)?$"
)
# From 2001 to 2096.
_SINCE_1970 = (1e9, 4e9)


def sample_of(table: TextTable) -> TextTable:
    """The first rows, which show what a column is at a small cost."""
    return table.only(range(min(len(table.lines), _SAMPLE_ROWS)))


def values_of(table: TextTable, column: int) -> Array | None:
    """The column's numbers in whatever unit, or None if it holds text."""
    cell = first_value(table.columns[column])
    try:
        if cell.lower().startswith("0x"):
            return np.array([int(c, 16) if c else np.nan for c in table.columns[column]], float)
        if len(cell) == 20 and cell.isdigit():
            # A float cannot tell apart the last values before a counter of 64 bits wraps.
            return np.array(
                [(int(c) + 2**63) % 2**64 - 2**63 for c in table.columns[column]], float
            )
        if not is_value(cell):
            return None
        unit = table.unit(column)
        return table.seconds(column, None, "") if unit else table.numbers(column)
    except (InputError, ValueError, OverflowError):
        return None


def is_named_sequence(name: str) -> bool:
    return bool(_SEQUENCE.search(name))


def is_named_count(name: str) -> bool:
    return bool(_COUNT.search(name))


def is_named_sender(name: str) -> bool:
    return bool(_SENDER.search(name))


def _steps(values: Array) -> Array:
    return np.diff(values[~np.isnan(values)])


def counts_messages(values: Array, named: bool = False) -> bool:
    """Whole numbers that go up by one, but for gaps, repeats, wraps and restarts.

    With a name like a counter's, it may also be one of which most values are missing.
    """
    steps = _steps(values)
    steps, repeats = steps[steps != 0], np.mean(steps == 0) if steps.size else 1
    if not steps.size or (steps % 1).any() or repeats > 0.6:
        return False
    forward = float(np.mean(steps > 0))
    size = np.ptp(values[~np.isnan(values)]) + 1
    if steps.size > 20 and 3 < size <= 16:
        # A short counter often wraps. A reading that wavers goes down by one as often as up.
        up, down = np.mean(steps % size == 1), np.mean(steps % size == size - 1)
        by_chance = 1 / (size - 1) + 2 / np.sqrt(steps.size)
        return bool(up >= max(0.45, 1.9 * down, by_chance) and repeats < 0.2)
    if named:
        return forward >= 0.65 and bool((steps == 1).any())
    return forward >= 0.7 and bool(np.mean(steps == 1) >= 0.15) and repeats < 0.3


def stride_of(values: Array) -> int:
    """What all steps are multiples of, if the values rise by whole numbers; else 1."""
    steps = _steps(values)
    if steps.size < 10 or (steps % 1).any() or not 0 < steps.min() <= steps.max() < 2**53:
        return 1
    stride = int(np.gcd.reduce(steps.astype(int)))
    return stride if np.mean(steps == stride) > 0.3 else 1


def advances(values: Array) -> bool:
    """As a clock does, though it may be coarse, restart, or have rows out of order."""
    steps = _steps(values)
    return bool((steps > 0).any() and (steps > 0).sum() >= 0.7 * np.count_nonzero(steps))


def unit_since_1970(values: Array) -> str | None:
    """The one unit in which these are dates of our time, with rows 10 µs to 100 s apart."""
    steps = abs(_steps(values))
    if not steps.any():
        return None
    middle, step = np.nanmedian(values), np.median(steps[steps > 0])
    low, high = _SINCE_1970
    fits = (
        unit
        for unit, scale in PER_SECOND.items()
        if low <= middle / scale < high and 1e-5 <= step / scale <= 100
    )
    return next(fits, None)


def takes_turns(cells: Sequence[str]) -> bool:
    """Whether a few values alternate, as the names of senders do in a common log."""
    kinds = len(set(cells))
    changes = sum(before != after for before, after in pairwise(cells))
    return 1 < kinds <= _MOST_SENDERS and changes >= 2 * kinds and len(cells) >= 3 * kinds


def share_of_unit_steps(values: Array, groups: Sequence[str] | None = None) -> float:
    """How often a row's value is one more than that of the row before, within its group."""
    if groups is not None:
        values = values[np.argsort(np.array(groups), kind="stable")]
    return float(np.mean(np.diff(values) == 1)) if values.size > 1 else 0.0
