"""The output of the commands that end on a verdict: the verdict first, then advice."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.report.page import Page, Section
from ncs_testbed.report.terminal import print_page, print_section

if TYPE_CHECKING:
    from ncs_testbed.studies.advice.findings import Advice

AdviceOption = Annotated[
    bool | None,
    typer.Option(
        "--advice/--no-advice",
        envvar="NCS_ADVICE",
        help="Search for what to do next. On by default, except for `stability --json`.",
        show_default=False,
    ),
]
VerboseOption = Annotated[bool, typer.Option("--verbose", "-v", help="Print the tables too.")]


@dataclass(frozen=True)
class VerdictOutput(Output):
    """The options on output of `ncs run`, `analyze` and `stability`."""

    advice: AdviceOption = None
    verbose: VerboseOption = False

    def deliver_verdict(
        self,
        command: str,
        result: Mapping[str, Any],
        make_page: Callable[[], Page],
        advise: Callable[[], "Advice"],
    ) -> None:
        """Print the verdict and write its report, then search for advice and add that to both."""
        by_default = not (self.as_json and command == "stability")
        wanted = by_default if self.advice is None else self.advice
        page = self.page_from(make_page)
        if page and not self.as_json:
            # Rich ends the command on a closed pipe, and the report is still to be written.
            with suppress(SystemExit):
                print_page(page, Console(), brief=not self.verbose)
        writer = self.report_writer(command) if page else None
        advice = None
        sentences = ["The search for advice was cut short."] if wanted else []
        try:
            if wanted:
                if page and writer:
                    with suppress(OSError):  # the last write reports it
                        writer.write(page.awaiting_advice())
                with progress_bar("Looking for advice", measured=False):
                    advice = advise()
                sentences = list(advice.sentences)
        finally:
            # Ctrl-C during the search loses only the advice.
            self.finish(
                {**result, "advice": advice and asdict(advice)},
                page and page.with_advice(sentences),
                writer,
                lambda _, console: print_section(Section("Advice", sentences), console),
            )
