"""`ncs doctor`: check this installation, and the way to an experiment's other hosts."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import (
    Changes,
    ExperimentArgument,
)
from ncs_testbed.cli.output import JsonOption, say
from ncs_testbed.report.terminal import plain

if TYPE_CHECKING:
    from ncs_testbed.ros.doctor.finding import Diagnostic

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@flattened
def doctor(
    experiment: ExperimentArgument = None,
    host: Annotated[
        str | None,
        typer.Option(
            "--host",
            metavar="NAME",
            help="Which host this is. Also checks the others, which must run ncs doctor too.",
        ),
    ] = None,
    as_json: JsonOption = False,
    *,
    changes: Changes,
) -> None:
    """Check that this machine can run an experiment live, and say what to change."""
    from ncs_testbed.ros.doctor.finding import as_result
    from ncs_testbed.ros.doctor.software import check_libraries, check_python

    def examine() -> Iterator["Diagnostic"]:
        python, libraries = check_python(), check_libraries()
        if libraries.status == "problem":
            # The other checks need those libraries.
            yield from (python, libraries)
            return
        from ncs_testbed.ros.doctor.examination import Examination

        setup = changes.live_system(experiment)
        examination = Examination(setup, host)
        yield from (python, libraries)
        yield from examination.findings(say)

    console, findings = Console(stderr=as_json), []
    for finding in examine():
        findings.append(finding)
        _show(finding, console)
    statuses = [finding.status for finding in findings]
    counts = f"Problems: {statuses.count('problem')}. Warnings: {statuses.count('warning')}."
    console.print(plain(f"\n{counts}", "bold"))
    if as_json:
        print(json.dumps(as_result(findings), indent=2, allow_nan=False))
    if "problem" in statuses:
        raise typer.Exit(1)


def _show(finding: "Diagnostic", console: Console) -> None:
    status = plain(f"{finding.status:8}", _COLOURS[finding.status])
    title = f"{finding.check} ({finding.peer})" if finding.peer else finding.check
    console.print(status + plain(f"{title}: ", "bold") + plain(finding.found), soft_wrap=True)
    if finding.advice:
        console.print(plain(f"{'':8}{finding.advice}"), soft_wrap=True)
