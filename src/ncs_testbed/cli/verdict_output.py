"""The output of the commands that end on a verdict: the verdict first, then advice."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.files.reading import readings_so_far
from ncs_testbed.report.page import Page, Section
from ncs_testbed.report.readings import with_readings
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
    advice: AdviceOption = None
    verbose: VerboseOption = False

    def deliver_verdict(
        self,
        command: str,
        result: Mapping[str, Any],
        make_page: Callable[[], Page],
        advise: Callable[[], "Advice"],
    ) -> None:
        by_default = not (self.as_json and command == "stability")
        wanted = by_default if self.advice is None else self.advice
        page = None if self.only_json else with_readings(make_page(), readings_so_far())
        if page and not self.as_json:
            # Rich ends the command on a closed pipe, and the report is still to be written.
            with suppress(SystemExit):
                print_page(page, Console(), brief=not self.verbose)
        advice = None
        try:
            if wanted:
                with progress_bar("Looking for advice", measured=False):
                    advice = advise()
        finally:
            # Ctrl-C during the search loses only the advice.
            section = Section("Advice", advice.sentences if advice else [])
            self.finish(
                command,
                {**result, "advice": advice and asdict(advice)},
                page and replace(page, sections=[section, *page.sections]),
                lambda _, console: print_section(section, console),
            )
