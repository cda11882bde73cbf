"""A table of measurements, with its columns found by name and read in seconds."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.clock_times import CellError, is_clock_time, parse_clock_times
from ncs_testbed.files.numbers import MISSING, decimal_mark, first_value, parse_numbers, split_unit
from ncs_testbed.files.quantities import UNIT_SPELLINGS
from ncs_testbed.files.reading import Ledger

MAX_BYTES = 200_000_000
MAX_ROWS = 1_000_000

PER_SECOND = {"ns": 1e9, "us": 1e6, "ms": 1e3, "s": 1.0}
_UNITS = {word: unit for unit in PER_SECOND for word in UNIT_SPELLINGS[unit]}
_NAME_AND_UNIT = re.compile(rf"(.*?)(?: in)? ?\b({'|'.join(_UNITS)})")


def split_title(title: str) -> tuple[str, str | None]:
    """'Round Trip (ms)', 'round_trip_ms' and 'roundTrip/ms' all give ('round_trip', 'ms')."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", title[:300])
    words = " ".join(re.findall(r"[^\W_]+", spaced.lower())) or title
    match = _NAME_AND_UNIT.fullmatch(words)
    name, unit = (match[1], _UNITS[match[2]]) if match else (words, None)
    return name.replace(" ", "_"), unit


@dataclass(frozen=True, eq=False)
class TextTable:
    """Cells by column. Without a header, the titles are the numbers 1, 2, 3 …

    The last three fields hold line numbers: of what is not a row, by reason; of the headers and
    titles that start a further measurement; and of empty rows that may stand for missing values.
    """

    path: Path
    titles: Sequence[str]
    columns: Sequence[Sequence[str]]
    lines: Sequence[int]  # the file's line of each row
    delimiter: str
    skipped: Mapping[str, Sequence[int]] = field(default_factory=dict)
    breaks: Sequence[int] = ()
    empty_rows: Sequence[int] = ()

    def ledger(self) -> Ledger:
        """An account of the whole file, for a reader to add its own choices to."""
        skipped = {reason: list(lines) for reason, lines in self.skipped.items() if lines}
        rows = len(self.lines) + sum(map(len, skipped.values()))
        return Ledger(self.path, rows, self.titles, skipped)

    def only(self, rows: Sequence[int]) -> "TextTable":
        """These rows, in this order."""
        columns = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def with_cells(self, column: int, cells: Sequence[str]) -> "TextTable":
        return replace(self, columns=[*self.columns[:column], cells, *self.columns[column + 1 :]])

    def after_breaks(self) -> Array:
        """For each row, whether a header or title stands between it and the one before."""
        block = np.searchsorted(self.breaks, self.lines)
        return np.asarray(np.diff(block, prepend=block[:1]) != 0)

    def holds_clock_times(self, column: int) -> bool:
        return is_clock_time(first_value(self.columns[column]))

    @cached_property
    def names(self) -> list[str]:
        return [split_title(title)[0] for title in self.titles]

    def find(self, wanted: str | int) -> int:
        """Index of the column with this title, this name, or this number counted from 1."""
        if isinstance(wanted, int) and 1 <= wanted <= len(self.titles):
            return wanted - 1
        parts = split_title(str(wanted))
        found = (
            [at for at, title in enumerate(self.titles) if title == wanted]
            or [at for at, title in enumerate(self.titles) if split_title(title) == parts]
            or [at for at, name in enumerate(self.names) if name == parts[0]]
        )
        if len(found) > 1:
            numbers = " and ".join(str(at + 1) for at in found[:2])
            raise InputError(f"{self.path}: columns {numbers} are both named {wanted!r}")
        if not found:
            near = difflib.get_close_matches(str(wanted), self.titles, 1)
            hint = f"did you mean {near[0]!r}?" if near else f"it has {self.listing()}"
            raise InputError(f"{self.path}: there is no column {wanted!r}; {hint}")
        return found[0]

    def listing(self) -> str:
        more = " …" if len(self.titles) > 12 else ""
        return ", ".join(repr(title[:40]) for title in self.titles[:12]) + more

    def unit(self, column: int) -> str | None:
        """The unit that the file itself gives: in the column's title, or else in its cells."""
        cells = self.columns[column]
        if self.holds_clock_times(column):
            return "s"
        in_cells = (_UNITS[unit] for _, unit in map(split_unit, cells[:100]) if unit)
        return split_title(self.titles[column])[1] or next(in_cells, None)

    def numbers(self, column: int) -> Array:
        """The column's values, NaN where one is missing."""
        return self._parse(column, self.columns[column])

    def seconds(self, column: int, unit: str | None, unit_key: str) -> Array:
        """`unit` is the user's, who gives it as `unit_key`; it must agree with the header's."""
        cells, title = self.columns[column], self.titles[column]
        stated = "s" if self.holds_clock_times(column) else split_title(title)[1]
        given = _UNITS[unit] if unit else stated
        if stated not in (None, given):
            raise InputError(
                f"{self.path}: column {title!r} is in {stated}, but {unit_key} says {unit}"
            )
        remedy = f"names no unit; give {unit_key} (ns, us, ms or s)"
        if "s\n" not in "\n".join(cells) + "\n":
            if given is None:
                raise InputError(f"{self.path}: column {title!r} {remedy}")
            return self.numbers(column) / PER_SECOND[given]
        numbers, units = zip(*map(split_unit, cells), strict=True)
        values = self._parse(column, numbers)
        scales = np.array([PER_SECOND.get(_UNITS.get(one) or given or "", np.nan) for one in units])
        for row in np.flatnonzero(np.isnan(scales) & np.isfinite(values)).tolist()[:1]:
            raise self.error(row, column, f"{cells[row]!r} {remedy}")
        return np.asarray(values / scales)

    def _parse(self, column: int, cells: Sequence[str]) -> Array:
        try:
            if self.holds_clock_times(column):
                return parse_clock_times(["" if c.lower() in MISSING else c for c in cells])
            return parse_numbers(cells, self._mark)
        except CellError as error:
            raise self.error(error.row, column, str(error)) from None

    def error(self, row: int, column: int, cause: str) -> InputError:
        place = f"line {self.lines[row]}, column {self.titles[column][:40]!r}"
        return InputError(f"{self.path}, {place}: {cause}")

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark of the table as a whole."""
        cells = [cell for column in self.columns for cell in column[:200]]
        # Spreadsheets separate with semicolons because the comma marks their decimals.
        commas = self.delimiter == ";" and not any("." in cell for cell in cells)
        return decimal_mark(cells) or ("," if commas else None)
