"""A report as data, so that the terminal, HTML, CSV and figure files all show the same thing."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cell: TypeAlias = str | int | float | None
Tone: TypeAlias = Literal["stable", "unstable", "inconclusive", "neutral"]


@dataclass(frozen=True)
class Table:
    """`name` is the stem of its CSV file. Units belong in the header."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


@dataclass(frozen=True)
class Chart:
    """`name` is the stem of its files; `draw` fills an empty figure of `size` inches."""

    name: str
    caption: str
    draw: Callable[["Figure"], None]
    size: tuple[float, float] = (9.0, 3.4)


@dataclass(frozen=True)
class Section:
    """Paragraphs, tables and charts in order. The terminal shows it too unless `detail`,
    and shows the paragraphs of an `essential` one even when it is brief."""

    title: str
    items: Sequence[str | Table | Chart]
    detail: bool = False
    essential: bool = False


@dataclass(frozen=True)
class Page:
    """`data` holds tables that are too long to show and are only saved as CSV. `changes` are the
    flags with which this command changed the experiment, and `run_changes` those of the recorded
    run. An `unfinished` page reloads itself in a browser."""

    title: str
    headline: str
    sections: Sequence[Section]
    tone: Tone = "neutral"
    data: Sequence[Table] = ()
    changes: Sequence[str] = ()
    run_changes: Sequence[str] = ()
    unfinished: bool = False

    def with_advice(self, sentences: Sequence[str]) -> "Page":
        return replace(self, sections=[Section("Advice", sentences), *self.sections])

    def awaiting_advice(self) -> "Page":
        """The page to show while the search for advice runs."""
        waiting = "The verdict is final. The search for advice had not ended when this was written."
        return replace(self.with_advice([waiting]), unfinished=True)


def split_code(text: str) -> list[str]:
    """Every second part stood between backticks: a key, a flag or a command."""
    return re.split(r"`([^`\n]+)`", text)


def cell_text(cell: Cell) -> str:
    """Four digits; more if those would give 1, which is the edge for a growth or a gain."""
    if cell is None or cell != cell:
        return "–"
    if isinstance(cell, float):
        if f"{cell:.4g}" == "1":
            return f"{cell:.7g}"
        return f"{cell:,.0f}" if 1e4 <= abs(cell) < 1e9 else f"{cell:.4g}"
    return f"{cell:,}" if isinstance(cell, int) else cell
