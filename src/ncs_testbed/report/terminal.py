"""Show a page's text and tables in a terminal."""

import re

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ncs_testbed.report.page import Chart, Page, Section, Table, cell_text, split_code

_COLOURS = {"stable": "green", "unstable": "red", "inconclusive": "yellow", "neutral": "default"}
_LONGEST_WORD = 40
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def plain(text: str, style: str = "") -> Text:
    """Wrap text so that neither markup nor escape codes in it take effect."""
    return Text(_CONTROL_CHARACTERS.sub("?", text), style=style)


def _prose(text: str) -> Text:
    parts = enumerate(split_code(text))
    return Text.assemble(*(plain(part, "cyan" if at % 2 else "") for at, part in parts))


def print_page(page: Page, console: Console, brief: bool = False) -> None:
    """A `brief` page is its headline and the sentences of its essential sections."""
    console.print(plain(page.headline, f"bold {_COLOURS[page.tone]}"))
    for section in page.sections:
        if not brief:
            print_section(section, console)
        elif section.essential:
            for sentence in (item for item in section.items if isinstance(item, str)):
                console.print(_prose(sentence))


def print_section(section: Section, console: Console) -> None:
    """Its paragraphs and tables; nothing of a `detail` section."""
    items = [item for item in section.items if not isinstance(item, Chart)]
    if items and not section.detail:
        console.print(plain(f"\n{section.title}", "bold"))
        for item in items:
            if isinstance(item, str):
                # Flags are copied from here, so no line break may fall inside them.
                console.print(_prose(item), soft_wrap="`--" in item)
            else:
                console.print(_rich_table(item), crop=False)


def _rich_table(table: Table) -> RichTable:
    rich_table = RichTable(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
    )
    for column, title in enumerate(table.header):
        is_text = bool(table.rows) and isinstance(table.rows[0][column], str)
        cells = (title, *(cell_text(row[column]) for row in table.rows))
        # Columns give way down to their longest word, so that names stay in one piece.
        word = max((len(word) for cell in cells for word in cell.split()), default=0)
        rich_table.add_column(
            plain(title),
            justify="left" if is_text else "right",
            overflow="fold",
            min_width=min(word, _LONGEST_WORD),
        )
    for row in table.rows:
        rich_table.add_row(*(_prose(cell_text(cell)) for cell in row))
    return rich_table
