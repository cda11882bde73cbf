"""Dates and times of day, as loggers, pandas, MATLAB and spreadsheets write them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import numpy as np

from ncs_testbed.arrays import Array

DAY = 86_400.0
_HOUR = 3600.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4}|\d\d? [A-Za-z]{3} \d{4}"
    r"|[A-Za-z]{3} +\d\d?, \d{4}|\d{1,4} days?)(?:[T_]|,? +))?"
    r"(?P<first>\d{1,3}):(?P<second>[0-5]\d)(?::(?P<third>[0-6]\d))?"
    r"(?:(?P<mark>[.,:])(?P<fraction>\d{1,12}))?"
    r"(?:\s?(?P<half>[AaPp])[Mm])?"
    r"(?: ?(?:Z|[A-Z]{3,4}|(?P<zone>[-+]\d\d(?::?\d\d)?)))?"
)


class CellError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def is_clock_time(cell: str) -> bool:
    return ":" in cell and bool(_CLOCK.fullmatch(cell))


def seconds_of_day(cell: str) -> float | None:
    match = _CLOCK.fullmatch(cell)
    return _seconds(match) if match else None


def lap_of(cell: str) -> float | None:
    """The seconds after which a clock that is written like this shows the same again."""
    match = _CLOCK.fullmatch(cell)
    if match is None or match["date"]:
        return None
    return DAY if match["third"] else _HOUR


def parse_clock_times(cells: Sequence[str]) -> Array:
    """Seconds since 1970, or since the first midnight if there is no date. NaN for ''."""
    times, dates, lap = np.full(len(cells), np.nan), {}, None
    for row, cell in enumerate(cells):
        if not cell:
            continue
        match = _CLOCK.fullmatch(cell)
        if match is None:
            raise CellError(row, f"{cell[:40]!r} is not a date or time like the other rows'")
        if not (match["third"] or match["date"] or match["fraction"]):
            raise CellError(row, f"{cell!r} could be hours and minutes, or minutes and seconds")
        times[row], lap = _seconds(match), lap or lap_of(cell)
        if match["date"]:
            dates[row] = match["date"]
    if dates and lap:
        row = next(row for row, cell in enumerate(cells) if lap_of(cell))
        raise CellError(row, f"{cells[row]!r} has no date, though other rows have")
    times[list(dates)] += DAY * _days(dates)
    return across_midnight(times, lap) if lap else times


def across_midnight(times: Array, lap: float = DAY) -> Array:
    """Count on where the clock starts again. A row just after that may still be from before."""
    known = ~np.isnan(times)
    steps = np.diff(times[known], prepend=times[known][:1])
    laps = np.cumsum((steps < -lap / 2).astype(int) - (abs(steps - lap) < lap / 100))
    result = times.copy()
    result[known] += lap * laps
    return result


def _seconds(match: re.Match[str]) -> float:
    digits = match["fraction"] or "0"
    # After a colon stands a count of milliseconds, which not every logger pads with zeros.
    fraction = float(f"0.{digits.zfill(3) if match['mark'] == ':' else digits}")
    hours, minutes, seconds = int(match["first"]), int(match["second"]), int(match["third"] or 0)
    if not match["third"] and not match["date"]:
        hours, minutes, seconds = 0, hours, minutes
    if match["half"]:
        hours = hours % 12 + (12 if match["half"] in "Pp" else 0)
    if zone := match["zone"]:
        hours -= int(zone[:3])
        minutes -= int(zone[0] + (zone[3:].lstrip(":") or "0"))
    return 3600 * hours + 60 * minutes + seconds + fraction


def _days(dates: dict[int, str]) -> Array:
    """Of day first and month first, the order that keeps the dates closest together."""
    texts = set(dates.values())
    orders = []
    for day_first in (True, False):
        with suppress(ValueError):
            orders.append({text: _day(text, day_first) for text in texts})
    if not orders:
        raise CellError(min(dates), "this column has a date that does not exist")
    days = min(
        orders, key=lambda days: max(days.values(), default=0) - min(days.values(), default=0)
    )
    return np.array([days[text] for text in dates.values()], dtype=float)


def _day(text: str, day_first: bool) -> int:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if parts[1].startswith("day"):
        return int(parts[0])
    if parts[0].isalpha() or parts[1].isalpha():
        day_first = parts[1].isalpha()
    a, b, c = (_MONTHS.index(part) + 1 if part.isalpha() else int(part) for part in parts)
    year, month, day = (a, b, c) if a > 31 else (c, b, a) if day_first else (c, a, b)
    return (date(year if year > 99 else 2000 + year, month, day) - date(1970, 1, 1)).days
