"""`ncs check`"""

import shlex
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ncs_testbed.cli import study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import NOT_SHOWN_STABLE, Changes, say_notes
from ncs_testbed.cli.output import Output, output_folder, progress_bar, say
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.report.page import Page

if TYPE_CHECKING:
    from ncs_testbed.experiment.system import System
    from ncs_testbed.studies.interface import Studies


@flattened
def check(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="[EXP_OR_BAG]",
            help="An experiment with a `require` block, or a recording of its loop.",
            show_default=False,
        ),
    ] = None,
    experiment: Annotated[
        Path | None,
        typer.Option(
            "--experiment", metavar="EXP", help="For a recording. Our own bags carry theirs."
        ),
    ] = None,
    junit: Annotated[
        Path | None,
        typer.Option("--junit", metavar="FILE", help="Write the requirements as JUnit test cases."),
    ] = None,
    effort: study_options.EffortOption = 1.0,
    jobs: study_options.JobsOption = None,
    scheduler: study_options.SchedulerOption = None,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Check the requirements: limits and their risk, margin, response. Status 3 unless met."""
    from ncs_testbed.studies.checking import check_system, effort_on

    study_options.check_cluster(scheduler, jobs)
    studies, system = _subject(source, experiment, changes)
    with progress_bar("Checking") as progress:
        result = check_system(studies, system, effort_on(effort, jobs, scheduler, say), progress)
    data, saved = result.as_data(), None
    if result.failing and not output.only_json:
        output = replace(output, out=output_folder(output.out, "check"))
        saved = output_folder(output.out, "check") / "failing_run.json"
        _write(saved, result.failing.script.as_json())
        data["failing_run"]["file"] = str(saved)
    if junit:
        from ncs_testbed.report.junit import junit_xml

        _write(junit, junit_xml(result))

    def page() -> Page:
        from ncs_testbed.report.pages import page_of

        made = page_of(result, system)
        if saved is None:
            return made
        file = experiment or (None if studies.recording and not changes.timing_from else source)
        flags = " ".join([shlex.quote(str(file)) if file else "EXP", *changes.as_flags()])
        flags += f" --play {shlex.quote(str(saved))}"
        again = f"To play it again: `ncs simulate {flags} --runs 1`, or `ncs run` with that flag."
        sections = [
            replace(each, items=[*each.items, again]) if each.title == "How it fails" else each
            for each in made.sections
        ]
        return replace(made, sections=sections)

    output.deliver("check", data, page)
    if result.verdict != "met":
        raise typer.Exit(NOT_SHOWN_STABLE)


def _subject(
    source: Path | None, experiment: Path | None, changes: Changes
) -> tuple["Studies[Any]", "System"]:
    from ncs_testbed.cli.margin import bag_in, studies_of_run

    if source and experiment:
        if changes.timing_from:
            raise InputError(f"--timing-from: {source} is a recording already; give only one")
        studies = replace(changes, timing_from=bag_in(source) or source).studies(experiment)
    elif source and (bag := bag_in(source)):
        studies = studies_of_run(bag, changes)
        # The controllers that ran stay as they were, unless more than the requirements change.
        others = {
            key: value for key, value in changes.by_key().items() if not key.startswith("require")
        }
        system, notes = studies.as_it_ran(others)
        say_notes(*notes)
        return studies.with_changes(changes.by_key()), system
    else:
        studies = changes.studies(source or experiment)
    return studies, studies.system


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise RunError(f"{path}: cannot write it: {error.strerror}") from error
