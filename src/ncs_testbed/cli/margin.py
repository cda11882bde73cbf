"""`ncs margin`"""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ncs_testbed.cli import study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes, say_notes
from ncs_testbed.cli.output import (
    Output,
    progress_bar,
)
from ncs_testbed.cli.results import deliver_result
from ncs_testbed.errors import InputError

if TYPE_CHECKING:
    from ncs_testbed.studies.interface import Studies


@flattened
def margin(
    experiment: Annotated[
        Path | None,
        typer.Argument(
            metavar="[EXP_OR_BAG]",
            help="An experiment, an example's name, or the bag of a live run. Default: the "
            "paper's platoon.",
            show_default=False,
        ),
    ] = None,
    jobs: study_options.JobsOption = None,
    over: Annotated[
        str | None,
        typer.Option(
            "--over",
            metavar="KEY",
            help="Find instead how far this number of the experiment can go, as in "
            "parameters.speed, controller.K[0][1] or channel.copies.",
        ),
    ] = None,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Find how much more delay, how long a period and how much loss the loop bears."""
    bag = bag_in(experiment) if experiment else None
    studies = studies_of_run(bag, changes) if bag else changes.studies(experiment)
    if over is not None:
        _margin_over(_designed_anew(studies, changes) if bag else studies, over, output)
        return
    system, notes = studies.as_it_ran(changes.by_key()) if bag else (studies.system, [])
    say_notes(*notes)
    with progress_bar("Searching") as progress:
        result = studies.margin(system, jobs, progress)
    deliver_result(output, "margin", result)


def _designed_anew(studies: "Studies[Any]", changes: Changes) -> "Studies[Any]":
    """A run's experiment on the timing that it met, as with --timing-from."""
    from ncs_testbed.experiment.load import changed

    studies = replace(studies, experiment=changed(studies.experiment, changes.by_key()))
    say_notes(*studies.built[1])
    return studies


def _margin_over(studies: "Studies[Any]", key: str, output: Output) -> None:
    from ncs_testbed.studies.checking import requirement_criterion
    from ncs_testbed.studies.over.search import margin_over

    with progress_bar("Searching") as progress:
        result = margin_over(studies, key, requirement_criterion(studies), progress)
    deliver_result(output, "margin", result)


def bag_in(path: Path) -> Path | None:
    """The path if it is a bag, or the bag in the folder of a run."""
    from ncs_testbed.recording.bags import is_bag

    return next(filter(is_bag, (path, path / "bag")), None)


def studies_of_run(bag: Path, changes: Changes) -> "Studies[Any]":
    from ncs_testbed.experiment.load import validated
    from ncs_testbed.experiment.schema import Origin
    from ncs_testbed.recording.open import read_recording
    from ncs_testbed.studies.interface import studies_of

    if changes.timing_from:
        raise InputError(f"--timing-from: {bag} is a recording already; give only one")
    recording = read_recording(bag)
    if recording.system is None:
        raise InputError(
            f"{bag}: it carries no experiment; give an experiment, and `--timing-from BAG`"
        )
    return studies_of(validated(recording.system.experiment, Origin(str(bag))), recording)
