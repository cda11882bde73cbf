"""Where a command's results, progress and messages go."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.files.reading import Reading, readings_so_far
from ncs_testbed.report.page import Page
from ncs_testbed.report.readings import with_readings
from ncs_testbed.report.terminal import plain, print_page

if TYPE_CHECKING:
    from ncs_testbed.report.render import ReportWriter


_SECONDS_BETWEEN_LINES = 10.0


class FigureFormat(str, Enum):
    pdf = "pdf"
    svg = "svg"
    png = "png"


JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON, in seconds.")]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="Folder for the results. Default: a new one in ncs_out/."
    ),
]
FiguresOption = Annotated[
    list[FigureFormat] | None,
    typer.Option("--figures", help="Also save each figure in this format. Repeatable."),
]


def say(message: str, style: str = "") -> None:
    """Write a line to standard error."""
    Console(stderr=True).print(plain(message, style), soft_wrap=True)


def say_reading(reading: Reading) -> None:
    """Tell what was understood of a trace or log."""
    say(reading.headline())
    for detail in reading.details():
        say(f"  {detail}")
    for warning in reading.warnings:
        say(f"  Warning: {warning}", "yellow")


def json_document(result: Mapping[str, Any]) -> str:
    """The result as JSON, with what this command has read of traces and logs."""
    from ncs_testbed.files.json_out import result_json

    return result_json({**result, "readings": [one.as_data() for one in readings_so_far()]})


def output_folder(out: Path | None, command: str) -> Path:
    """Make and return `out`, or a new folder in ncs_out/."""
    folder = out or Path("ncs_out")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if out:
            return out
        folder /= f"{command}-{time.strftime('%Y%m%d-%H%M%S')}"
        try:
            folder.mkdir()
        except FileExistsError:
            folder = Path(tempfile.mkdtemp(prefix=f"{folder.name}-", dir=folder.parent))
    except OSError as error:
        raise InputError(f"{folder}: cannot make the output folder: {error.strerror}") from error
    return folder


@dataclass(frozen=True)
class Output:
    """The options on output. `changes` is no option: it has the flags that the report lists."""

    out: OutOption = None
    as_json: JsonOption = False
    figures: FiguresOption = None
    changes: tuple[str, ...] = ()

    @property
    def only_json(self) -> bool:
        """Plain --json writes no files."""
        return self.as_json and not self.out and not self.figures

    def deliver(
        self, command: str, result: Mapping[str, Any], make_page: Callable[[], Page]
    ) -> None:
        """Print the result and write its report."""
        page = self.page_from(make_page)
        writer = self.report_writer(command) if page else None
        self.finish(result, page, writer, print_page)

    def page_from(self, make_page: Callable[[], Page]) -> Page | None:
        """The page, with what the command read and changed. None if no page is wanted."""
        if self.only_json:
            return None
        page = with_readings(make_page(), readings_so_far())
        return replace(page, changes=self.changes)

    def report_writer(self, command: str) -> "ReportWriter":
        """For `--out`, or else for a new folder named after the command."""
        from ncs_testbed.report.render import ReportWriter

        formats = [figure.value for figure in self.figures or ()]
        return ReportWriter(output_folder(self.out, command), formats)

    def finish(
        self,
        result: Mapping[str, Any],
        page: Page | None,
        writer: "ReportWriter | None",
        show: Callable[[Page, Console], None],
    ) -> None:
        """Write the files, then print the JSON, or let `show` print the page."""
        if page is None or writer is None:
            print(json_document(result))
            return
        folder = writer.folder
        document = json_document({**result, "report": str(writer.path)})
        # Files first, since `| head` ends the command at its next print.
        try:
            (folder / "result.json").write_text(document + "\n", encoding="utf-8")
            report = writer.write(page)
        except OSError as error:
            raise RunError(f"{folder}: cannot write the report: {error.strerror}") from error
        finally:
            if self.as_json:
                print(document)
            else:
                show(page, Console())
        Console(stderr=self.as_json).print(plain(f"\nReport: {report}"), soft_wrap=True)


@contextmanager
def progress_bar(description: str, measured: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the fraction done. A log gets a line now and then."""
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(description, total=1.0 if measured else None)
        logged_at = time.monotonic()

        def show(fraction: float) -> None:
            nonlocal logged_at
            bar.update(task, completed=fraction)
            if not console.is_terminal and time.monotonic() - logged_at > _SECONDS_BETWEEN_LINES:
                logged_at = time.monotonic()
                say(f"{description}: {fraction:.0%}")

        yield show
