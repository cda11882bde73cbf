"""What a reader understood of a file. Every row and column is used, or accounted for here.

A reader fills a `Ledger` and passes its `Reading` to `announce`. Commands listen with
`collect_readings`, so a file is reported however deep in a study it was opened. With no one
listening, as in a script or a launch file, the reading goes to Python's log.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

_SHOWN_LINES = 5
_SHOWN_COLUMNS = 12


@dataclass(frozen=True)
class Skipped:
    """`lines` holds the first few."""

    reason: str
    count: int
    lines: tuple[int, ...]

    def __str__(self) -> str:
        lines = ", ".join(map(str, self.lines)) + (" …" if self.count > len(self.lines) else "")
        if self.count == 1:
            return f"line {lines} ({self.reason})"
        return f"{self.count:,} rows ({self.reason}: lines {lines})"


@dataclass(frozen=True)
class Reading:
    """`rows` is `used` plus those skipped; a table's header is not a row.

    `losses` counts lost messages by how each showed, and `columns` gives each used title its
    meaning. `notes` say how the file was read, and `warnings` what may be wrong with that.
    """

    file: str
    kind: str
    rows: int
    used: int
    messages: int | None
    losses: Mapping[str, int]
    skipped_rows: tuple[Skipped, ...]
    columns: Mapping[str, str]
    ignored_columns: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def lost(self) -> int:
        return sum(self.losses.values())

    @property
    def skipped(self) -> int:
        return self.rows - self.used

    def as_data(self) -> dict[str, Any]:
        return {**asdict(self), "lost": self.lost, "skipped": self.skipped}

    def with_remarks(self, notes: Sequence[str], warnings: Sequence[str]) -> "Reading":
        return replace(self, notes=(*self.notes, *notes), warnings=(*self.warnings, *warnings))

    def headline(self) -> str:
        text = f"Read {self.file} as {self.kind}: {self.used:,} of {self.rows:,} rows used"
        if self.messages is None:
            return f"{text}."
        share = f" ({self.lost / self.messages:.1%})" if self.lost else ""
        return f"{text}; {self.messages:,} messages, {self.lost:,} lost{share}."

    def details(self) -> list[str]:
        ignored = [repr(title[:40]) for title in self.ignored_columns[:_SHOWN_COLUMNS]]
        if more := len(self.ignored_columns) - len(ignored):
            ignored.append(f"and {more} more")
        lists = {
            "Columns": "; ".join(f"{title[:60]!r}: {use}" for title, use in self.columns.items()),
            "Ignored columns": ", ".join(ignored),
            "Lost": "; ".join(f"{count:,} {how}" for how, count in self.losses.items()),
            "Skipped": "; ".join(map(str, self.skipped_rows)),
        }
        return [*(f"{label}: {text}." for label, text in lists.items() if text), *self.notes]


@dataclass
class Ledger:
    """A reading in the making. `rows` and `titles` are all that the file has."""

    path: Path
    rows: int
    titles: Sequence[str] = ()
    skipped: dict[str, list[int]] = field(default_factory=dict)
    meanings: dict[int, str] = field(default_factory=dict)
    losses: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def skip(self, reason: str, *lines: int) -> None:
        if lines:
            self.skipped.setdefault(reason, []).extend(lines)

    def use(self, column: int, meaning: str) -> None:
        earlier = self.meanings.get(column, meaning)
        self.meanings[column] = meaning if earlier == meaning else f"{earlier} and {meaning}"

    def lose(self, how: str, count: int) -> None:
        if count:
            self.losses[how] = self.losses.get(how, 0) + int(count)

    def close(self, kind: str, messages: int | None = None) -> Reading:
        skipped = tuple(
            Skipped(reason, len(lines), tuple(sorted(lines)[:_SHOWN_LINES]))
            for reason, lines in self.skipped.items()
            if lines
        )
        titles = [
            title if title and self.titles.count(title) == 1 else f"{title} (column {at})".strip()
            for at, title in enumerate(self.titles, 1)
        ]
        return Reading(
            file=str(self.path),
            kind=kind,
            rows=self.rows,
            used=self.rows - sum(entry.count for entry in skipped),
            messages=messages,
            losses=dict(self.losses),
            skipped_rows=skipped,
            columns={titles[at]: meaning for at, meaning in sorted(self.meanings.items())},
            ignored_columns=tuple(t for at, t in enumerate(titles) if at not in self.meanings),
            notes=tuple(dict.fromkeys(self.notes)),
            warnings=tuple(dict.fromkeys(self.warnings)),
        )


@dataclass(frozen=True)
class _Listener:
    readings: list[Reading]
    on_each: Callable[[Reading], None] | None


_listener: ContextVar[_Listener | None] = ContextVar("listener", default=None)


@contextmanager
def collect_readings(on_each: Callable[[Reading], None] | None = None) -> Iterator[list[Reading]]:
    """Yield a list that grows by each different reading that is announced inside."""
    listener = _Listener([], on_each)
    token = _listener.set(listener)
    try:
        yield listener.readings
    finally:
        _listener.reset(token)


def announce(reading: Reading) -> None:
    listener = _listener.get()
    if listener is None:
        log = logging.getLogger("ncs_testbed")
        log.info("%s", " ".join([reading.headline(), *reading.details()]))
        for warning in reading.warnings:
            log.warning("%s: %s", reading.file, warning)
    elif reading not in listener.readings:
        listener.readings.append(reading)
        if listener.on_each:
            listener.on_each(reading)


def readings_so_far() -> tuple[Reading, ...]:
    listener = _listener.get()
    return tuple(listener.readings) if listener else ()
