"""Read the rows of a table saved by a program or a spreadsheet, and account for all others."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ncs_testbed.errors import InputError
from ncs_testbed.files.numbers import is_text
from ncs_testbed.files.table import MAX_ROWS, TextTable, split_title
from ncs_testbed.files.table_labels import Labels, comment_kind
from ncs_testbed.files.table_layout import TableLayout, find_layout, is_comment, split_row

MAX_COLUMNS = 1000
_MAX_LINE = 100_000
_SAMPLE_LINES = 200
_QUOTED_LINES = 20
_OPEN_QUOTE = re.compile(r'(^|[\t;|,])"[^"]*$')


def parse_table(text: str, path: Path, values: Collection[str] = ()) -> TextTable:
    """`values` are words that the caller expects among the numbers, and so are no labels."""
    if text.count("\n") > MAX_ROWS + _SAMPLE_LINES:
        raise InputError(f"{path}: the table is longer than the limit of {MAX_ROWS:,} rows")
    every_line = text.split("\n")
    if max(map(len, every_line)) > _MAX_LINE:
        raise InputError(f"{path}: a line is longer than the limit of {_MAX_LINE:,} characters")
    numbered = list(_records(every_line))
    filled = [at for at, (_, line) in enumerate(numbered) if line.strip()]
    if not filled:
        raise InputError(f"{path}: the file is empty")
    sample = [numbered[at][1] for at in filled[:_SAMPLE_LINES]]
    if not any(re.search(r"\d", line) for line in sample[-_SAMPLE_LINES // 2 :]):
        # The file starts with an outage, so look at what follows it too.
        later = (numbered[at][1] for at in filled[_SAMPLE_LINES:])
        sample += islice(filter(re.compile(r"\d").search, later), 2 * _SAMPLE_LINES)
    layout = find_layout([_as_missing(line, values) for line in sample])
    if layout is None or layout.first_row > _SAMPLE_LINES:
        raise InputError(f"{path}: found no rows of numbers in the first {_SAMPLE_LINES} lines")
    if layout.width > MAX_COLUMNS:
        raise InputError(f"{path}: the table is wider than the limit of {MAX_COLUMNS} columns")
    cells = [split_row(line, layout.delimiter) for line in sample]
    labels = Labels(cells[layout.first_row :], layout.width, values)
    rows = _Rows(path, layout, labels, cells[layout.top : layout.first_row])
    rows.skip_preamble([numbered[at] for at in filled[: layout.top]])
    start = filled[layout.first_row - 1] + 1 if layout.titles else filled[layout.first_row]
    for at, line in numbered[start : filled[-1] + 1]:
        rows.add(at, line)
    rows.skip("empty", *(at for at, _ in numbered[filled[-1] + 1 : -1]))
    return rows.table(every_line)


@dataclass
class _Rows:
    """Sorts lines into rows and the rest."""

    path: Path
    layout: TableLayout
    labels: Labels
    header: list[list[str]]
    rows: list[tuple[str, ...]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    skipped: dict[str, list[int]] = field(default_factory=dict)
    breaks: list[int] = field(default_factory=list)
    empty: list[int] = field(default_factory=list)

    def skip(self, reason: str, *lines: int) -> None:
        self.skipped.setdefault(reason, []).extend(lines)

    def skip_preamble(self, preamble: list[tuple[int, str]]) -> None:
        split = ((at, split_row(line, self.layout.delimiter)) for at, line in preamble)
        like_rows = [at for at, cells in split if self.labels.is_plain_row(cells)]
        if len(like_rows) > 1:
            word = " ".join(self.header[0] if self.header else ())[:40]
            raise InputError(
                f"{self.path}, line {like_rows[0]}: rows of numbers stand above {word!r}, which "
                "looks like the header; put the header on top, or a # before what is no row"
            )
        self.skip("above the table", *(at for at, _ in preamble))

    def add(self, at: int, line: str) -> None:
        cells = split_row(line, self.layout.delimiter) or [""]
        if not any(cells):
            self._add_empty(at, line, cells)
        elif cells[0][:1].isdigit() and cells not in self.header:
            self._keep(at, cells)
        elif cells in self.header:
            self._end_measurement(at, "repeated header")
        elif is_comment(cells):
            self.skip(comment_kind(line), at)
        elif self._is_other_header(cells):
            raise InputError(
                f"{self.path}, line {at}: another header starts here, with other units or another "
                "order; make the headers alike, or give each measurement its own file"
            )
        elif self.labels.is_title(cells):
            self._end_measurement(at, "title or rule")
        elif self.labels.is_summary(cells):
            self.skip(f"summary {_label(cells)!r}", at)
        else:
            self._keep(at, cells)

    def table(self, every_line: list[str]) -> TextTable:
        width = self.layout.width
        self._drop_footer()
        if len(self.rows) > 1 and len(self.rows[-1]) < width and self.lines[-1] == len(every_line):
            self.rows.pop()
            self.skip("cut short at the end of the file", self.lines.pop())
        if not self.rows:
            raise InputError(f"{self.path}: the table has no rows")
        titles = self.layout.titles or [str(at + 1) for at in range(width)]
        for at, cells in zip(self.lines, self.rows, strict=True):
            # With spaces between cells, there is no telling which one is absent.
            if any(cells[len(titles) :]) or len(cells) < width:
                raise InputError(
                    f"{self.path}, line {at}: expected {width} cells as in the other rows, "
                    f"but found {len(cells)}: {every_line[at - 1][:60]!r}"
                )
        columns = list(zip(*self.rows, strict=False))[: len(titles)]
        return TextTable(
            self.path,
            titles[: len(columns)],
            columns,
            self.lines,
            self.layout.delimiter,
            self.skipped,
            self.breaks,
            self.empty,
        )

    def _is_other_header(self, cells: list[str]) -> bool:
        titles = self.layout.titles or ()
        if len(cells) != len(titles) or not all(is_text(cell) for cell in cells if cell):
            return False
        return {split_title(cell)[0] for cell in cells} == {split_title(t)[0] for t in titles}

    def _keep(self, at: int, cells: list[str]) -> None:
        self.rows.append(tuple(cells))
        self.lines.append(at)

    def _add_empty(self, at: int, line: str, cells: list[str]) -> None:
        if self.layout.width == 1 and line.strip() == '""':
            # pandas quotes a lone missing value, so that it is no empty line.
            self._keep(at, cells)
            return
        self.skip("empty", at)
        if len(cells) >= self.layout.width:
            self.empty.append(at)

    def _end_measurement(self, at: int, reason: str) -> None:
        self._drop_footer()
        self.skip(reason, at)
        self.breaks.append(at)

    def _drop_footer(self) -> None:
        for _ in range(self.labels.footer_length(self.rows)):
            self.skip(f"footer {_label(self.rows.pop())!r}", self.lines.pop())


def _label(cells: Collection[str]) -> str:
    return next((cell for cell in cells if cell), "")[:30]


def _as_missing(line: str, values: Collection[str]) -> str:
    """So that the caller's word for a missing value is not taken for a header."""
    return "nan" if line.strip().strip('"').lower() in values else line


def _records(lines: list[str]) -> Iterator[tuple[int, str]]:
    """The lines by number; a line break within quotes becomes a space."""
    end = 0
    for at, line in enumerate(lines, 1):
        if at <= end:
            continue
        if line.count('"') % 2 and _OPEN_QUOTE.search(line.replace('""', "")):
            ahead = enumerate(lines[at : at + _QUOTED_LINES], at + 1)
            end = next((number for number, later in ahead if later.count('"') % 2), at)
            line = " ".join(lines[at - 1 : end])[:_MAX_LINE]
        yield at, line
