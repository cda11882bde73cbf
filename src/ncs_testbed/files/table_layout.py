"""Find the delimiter and the header of a table from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

from ncs_testbed.files.numbers import MISSING, is_text, is_value
from ncs_testbed.files.table import split_title

_WHOLE_LINE = ""
# In order of trust: a comma may be a decimal mark, and a space may be part of a name.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[^\sa-z#!?]+[!?]")
# A unit in brackets belongs to the word before it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^\s)\]]*[)\]])?)')


@dataclass(frozen=True)
class TableLayout:
    """The header takes the lines from `top` up to `first_row`."""

    delimiter: str
    titles: list[str] | None
    top: int
    first_row: int
    width: int


def split_row(line: str, delimiter: str) -> list[str]:
    if delimiter == _WHOLE_LINE:
        return [line.strip().rstrip(",;").strip('"').strip()]
    if delimiter == " ":
        if not any(sign in line for sign in '"(['):
            return line.split()
        return [quoted or word for quoted, word in _WORD.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    return list(map(str.strip, cells))


def find_layout(lines: Sequence[str]) -> TableLayout | None:
    """The delimiter and header that fit a file's first lines; None if no rows show."""
    several = [found for mark in _DELIMITERS if (found := _layout(lines, mark)) and found.width > 1]
    single = _layout(lines, _WHOLE_LINE)
    headed = (found for found in (*several, single) if found and found.titles)
    # With no header, "20 ms" is one value; "12,5" may be two, and the reader asks which is meant.
    bare = (found for found in several if found.delimiter != " " or not single)
    return next(headed, None) or next(bare, single)


def _layout(lines: Sequence[str], delimiter: str) -> TableLayout | None:
    """The layout with this delimiter, if most lines then hold numbers."""
    rows = {at: split_row(line, delimiter) for at, line in enumerate(lines)}
    rows = {at: cells for at, cells in rows.items() if any(cells) or cells == [""]}
    data = {
        at: cells
        for at, cells in rows.items()
        if not is_comment(cells) and any(map(is_value, cells))
    }
    if not data:
        return None
    # Ties go to the wider rows: a short table may have as many lines of preamble.
    counts = Counter(len(cells) for cells in data.values())
    width = max(counts, key=lambda cells: (counts[cells], cells))
    body = [at for at, cells in data.items() if len(cells) == width]
    after = [cells for at, cells in rows.items() if at >= body[0] and not is_comment(cells)]
    if 2 * len(body) < sum(not set(map(str.lower, cells)) <= MISSING for cells in after):
        return None
    used = max(at + 1 for row in body for at, cell in enumerate(data[row]) if cell)
    # R's write.table starts each row with its quoted number, and gives that column no title.
    numbered = all(re.match(r'"\d+"', lines[at]) for at in body)
    headers = {
        at: titles
        for at, cells in rows.items()
        if at < body[len(body) // 2] and at not in data
        if (
            titles := _as_header(
                ["", *cells] if numbered and len(cells) == width - 1 else cells,
                used,
                width,
                delimiter,
            )
        )
    }
    if not headers:
        first = body[0]
        while (
            first - 1 in rows
            and len(rows[first - 1]) == width
            and not any(map(is_text, rows[first - 1]))
        ):
            first -= 1
        return TableLayout(delimiter, None, first, first, used)
    # The fullest row of words; among equals, the last one above the numbers.
    at = max(headers, key=lambda at: (_words(headers[at]), at < body[0], min(at, 2 * body[0] - at)))
    titles, top = headers[at], at
    if with_units := with_unit_row(titles, rows.get(at + 1, [])):
        titles, at = with_units, at + 1
    return TableLayout(delimiter, titles, top, at + 1, min(width, _named(titles, used)))


def with_unit_row(titles: list[str], below: list[str]) -> list[str] | None:
    """The titles joined with a row of units or dashes below them, if that is what it is."""
    joined = []
    for title, cell in zip_longest(titles, below, fillvalue=""):
        (name, unit), stated = split_title(cell), split_title(title)[1]
        if unit and not name and stated in (None, unit):
            joined.append(title if stated else f"{title} {cell}")
        elif cell.strip("-=:[]()"):
            return None
        else:
            joined.append(title)
    is_lost_message = len(titles) == 1 and below == ["-"]
    return joined if any(below) and not is_lost_message else None


def is_comment(cells: list[str]) -> bool:
    first = cells[0]
    return first[:1] == "#" and is_text(first) and not _SPREADSHEET_ERROR.fullmatch(first)


def _as_header(cells: list[str], used: int, width: int, delimiter: str) -> list[str] | None:
    titles = [cells[0].lstrip("#% "), *cells[1:]]
    if delimiter == " " and cells[0] and not titles[0]:
        del titles[0]
    fits = len(titles) == width if delimiter == " " else len(titles) >= used
    is_header = fits and not any(map(is_value, titles)) and 2 * _words(titles) >= used
    return titles if is_header else None


def _words(cells: Sequence[str]) -> int:
    """Cells that name something, which a rule, a bare unit or a missing value does not."""
    names = (split_title(cell)[0] for cell in cells if cell.lower() not in MISSING)
    return sum(bool(name.strip("-=:")) for name in names)


def _named(titles: Sequence[str], used: int) -> int:
    """Columns up to the last that has a title or values; spreadsheets add empty ones."""
    return max(used, *(at + 1 for at, title in enumerate(titles) if title))
