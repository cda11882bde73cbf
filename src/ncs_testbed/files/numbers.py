"""Turn a column of cells into numbers, whichever way its locale writes them."""

import re
from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.clock_times import CellError, is_clock_time

MISSING = frozenset(
    {
        *("", "-", "–", "—", "--", ".", "?", "\\n"),
        *("n/a", "n.a.", "missing", "null", "none", "nil"),
        *("lost", "loss", "drop", "dropped", "timeout", "time out", "timed out", "no reply"),
        *("timedout", "request timed out", "request timed out.", "request timeout", "unreachable"),
        # pandas, R, MATLAB and C
        *("nan", "nat", "<na>", "na", "na_real_", "na_integer_", "<missing>", "<undefined>"),
        *("inf", "+inf", "infinity", "∞", "-nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#ind"),
        # #N/A in the languages of spreadsheets
        *("#n/a", "#n/a n/a", "#na", "#nv", "#n/d", "#n/b", "#i/t", "#н/д", "#yok", "#saknas!"),
        *("#puuttuu!", "#n/d!", "#hiányzik", "#není_k_dispozici"),
    }
)
_GROUPING = str.maketrans({**dict.fromkeys(" '’\u00a0\u2009\u202f"), "\u2212": "-"})
_GROUPED = re.compile(r"[-+\u2212]?\d{1,3}(?:[ '’\u00a0\u2009\u202f]\d{3})+(?:[.,]\d*)?")
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_WITH_POINT = re.compile(
    rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:,\d{{3}})+|\d+)(?:\.\d*)?|\.\d+){_EXPONENT}"
)
_WITH_COMMA = re.compile(rf"[-+]?(?:(?:[1-9]\d{{0,2}}(?:\.\d{{3}})+|\d+)(?:,\d*)?|,\d+){_EXPONENT}")
_WITH_UNIT = re.compile(r"(.*\d)\s?([nuµμm]?s)")


def split_unit(cell: str) -> tuple[str, str | None]:
    """'20ms' gives ('20', 'ms'), and '20' gives ('20', None)."""
    match = _WITH_UNIT.fullmatch(cell) if cell.endswith("s") else None
    return (match[1], match[2]) if match else (cell, None)


def is_value(cell: str) -> bool:
    """Whether the cell is a number, a time with its unit or a date, as no column name is."""
    cell = _ungrouped(split_unit(cell)[0])
    return bool(_WITH_POINT.fullmatch(cell) or _WITH_COMMA.fullmatch(cell)) or is_clock_time(cell)


def is_text(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def first_value(cells: Sequence[str]) -> str:
    return next((cell for cell in cells if cell.lower() not in MISSING), "")


def decimal_mark(cells: Sequence[str]) -> str | None:
    """The mark of the first cell that can be read in one way only."""
    for cell in map(_ungrouped, cells):
        point, comma = _WITH_POINT.fullmatch(cell), _WITH_COMMA.fullmatch(cell)
        if bool(point) != bool(comma):
            return "." if point else ","
    return None


def parse_numbers(cells: Sequence[str], usual_mark: str | None) -> Array:
    """NaN for a missing value. `usual_mark` settles a column whose own cells do not."""
    mark = decimal_mark(cells[:1000]) or usual_mark
    if mark != "," and "_" not in "".join(cells):
        try:
            return _finite(
                np.array(
                    ["nan" if cell.lower() in MISSING else cell for cell in cells], dtype=float
                ),
                cells,
            )
        except CellError:
            raise
        except ValueError:
            pass
    mark = decimal_mark(cells) or usual_mark
    return _finite(np.array([_number(row, cell, mark) for row, cell in enumerate(cells)]), cells)


def _ungrouped(cell: str) -> str:
    return cell.translate(_GROUPING) if _GROUPED.fullmatch(cell) else cell.replace("\u2212", "-")


def _number(row: int, cell: str, mark: str | None) -> float:
    if cell.lower() in MISSING:
        return np.nan
    text = _ungrouped(cell)
    if not (_WITH_COMMA if mark == "," else _WITH_POINT).fullmatch(text):
        if _WITH_COMMA.fullmatch(text) or _WITH_POINT.fullmatch(text):
            raise CellError(row, f"{cell!r} has another decimal mark than the other rows")
        raise CellError(row, f"{cell[:40]!r} is not a number")
    if mark is None and "," in text:
        raise CellError(row, f"the comma in {cell!r} could mark decimals or thousands; use a point")
    return float(text.replace(".", "").replace(",", ".") if mark == "," else text.replace(",", ""))


def _finite(values: Array, cells: Sequence[str]) -> Array:
    # Nanoseconds since 1970 have 19 digits; anything far beyond would overflow later sums.
    for row in np.flatnonzero(np.abs(values) > 1e20).tolist():
        raise CellError(row, f"{cells[row][:40]!r} is too large for a time")
    return values
