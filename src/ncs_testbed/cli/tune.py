"""`ncs tune`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import NOT_SHOWN_STABLE, Changes
from ncs_testbed.cli.output import Output, output_folder, progress_bar, say
from ncs_testbed.errors import RunError
from ncs_testbed.report.page import Page

if TYPE_CHECKING:
    from ncs_testbed.studies.tuning.tune import Tuning


@flattened
def tune(
    experiment: options.ExperimentArgument = None,
    free: Annotated[
        list[str] | None,
        typer.Option(
            "--free",
            metavar="KEY,KEY=LOW:HIGH",
            help="The numbers to search; `compensator` tries each type. Default: the controller's.",
        ),
    ] = None,
    command_weight: Annotated[
        float, typer.Option("--command-weight", min=0, help="Add this times Σ|u|² to the cost J.")
    ] = 0.0,
    effort: study_options.EffortOption = 1.0,
    jobs: study_options.JobsOption = None,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Find the gains with the least cost that meet the requirements, and write them to a file."""
    from ncs_testbed.studies.checking import effort_on
    from ncs_testbed.studies.tuning import tune as tuning

    keys = [key.strip() for text in free or () for key in text.split(",") if key.strip()]
    studies = changes.studies(experiment)
    with progress_bar("Tuning (Ctrl-C keeps the best so far)") as progress:
        result = tuning.tune(studies, keys, command_weight, effort_on(effort, jobs), progress)
    folder = output_folder(output.out, "tune")
    path = _write_experiment(result, experiment, changes, folder)

    def page() -> Page:
        from ncs_testbed.report.pages import page_of

        return page_of(result)

    data = {**result.as_data(), "experiment_file": str(path)}
    (output if output.only_json else replace(output, out=folder)).deliver("tune", data, page)
    say(f"Experiment: {path}")
    if result.obstacles:
        raise typer.Exit(NOT_SHOWN_STABLE)


def _write_experiment(result: "Tuning", given: Path | None, changes: Changes, folder: Path) -> Path:
    """Under a name that is free, so that no file is ever replaced."""
    from itertools import count

    from ncs_testbed.experiment.load import find_experiment
    from ncs_testbed.experiment.rewritten import rewritten
    from ncs_testbed.files.text import read_text
    from ncs_testbed.files.yaml_in import MAX_BYTES

    original = find_experiment(given)
    every = {**changes.by_key(), **result.changes}
    text, kept = rewritten(read_text(original, MAX_BYTES), result.experiment, every, folder)
    if not kept:
        say("note: the file could not be edited in place, so its comments are not kept.", "yellow")
    stem = f"{original.stem}_{'nearest' if result.obstacles else 'tuned'}"
    paths = (folder / f"{stem}{f'_{number}' * (number > 1)}.yaml" for number in count(1))
    path = next(path for path in paths if not path.exists())
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        path.unlink(missing_ok=True)
        raise RunError(
            f"{path}: cannot write it: {error.strerror}; the values are {result.values}"
        ) from error
    return path
