"""Tell which columns of a table hold times, for traces, logs of signals and speed traces alike."""

import difflib
import re
from collections.abc import Iterable

import numpy as np

from ncs_testbed.files import column_kinds as kinds
from ncs_testbed.files.table import TextTable

# The most usual first.
USUAL_NAMES = (
    *("time", "t", "timestamp", "time_stamp", "stamp", "elapsed", "elapsed_time"),
    *("pub_time", "send_time", "sent"),
)
_LIKE_TIME = re.compile(
    r"time|stamp|clock|epoch|elapsed|date|zeit|temps|tiempo|(^|_)(ts?|utc)(_|$)"
)


def is_named_time(name: str) -> bool:
    misspelt = difflib.get_close_matches(name, ("time", "timestamp"), 1, 0.75)
    return bool(_LIKE_TIME.search(name) or misspelt)


def says_time(table: TextTable, column: int) -> bool:
    """By its name or its unit. So a column of delays does too."""
    name = table.names[column]
    return bool(table.unit(column)) or is_named_time(name) or name in USUAL_NAMES


def clock_columns(table: TextTable, among: Iterable[int]) -> list[int]:
    """Those that say when each row happened, by their titles and how their values run."""
    sample = kinds.sample_of(table)
    return [column for column in among if _is_clock(sample, column)]


def time_column(table: TextTable, among: Iterable[int]) -> int | None:
    """The one with the most usual name, or else the only one that runs like a clock."""
    among = list(among)
    for name in USUAL_NAMES:
        if named := [column for column in among if table.names[column] == name]:
            return named[0]
    only_unit = [at for at in among if not table.names[at] and table.titles[at].strip()]
    found = only_unit[:1] or clock_columns(table, among)
    return found[0] if len(found) == 1 else None


def _is_clock(table: TextTable, column: int) -> bool:
    values, name = kinds.values_of(table, column), table.names[column]
    if values is None:
        return False
    if kinds.advances(values):
        dated = kinds.unit_since_1970(values) and not kinds.counts_messages(values)
        return says_time(table, column) or bool(dated) or len(table.titles) == 1
    # Newest first, or sorted by another column.
    in_disorder = name in USUAL_NAMES and np.unique(values).size == values.size > 20
    return in_disorder or (is_named_time(name) and kinds.advances(-values))
