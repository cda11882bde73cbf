"""`ncs margin`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncs_testbed.cli import study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import (
    Output,
    progress_bar,
    say,
)
from ncs_testbed.errors import InputError
from ncs_testbed.report.page import Page

if TYPE_CHECKING:
    from ncs_testbed.experiment.setup import Setup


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
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Find how much more delay, how long a period and how much loss the loop bears."""
    from ncs_testbed.experiment.string.setup import StringSetup
    from ncs_testbed.recording.bags import is_bag
    from ncs_testbed.stability.margin import delay_margin

    if experiment and (bag := next(filter(is_bag, (experiment, experiment / "bag")), None)):
        if changes.timing_from:
            raise InputError(f"--timing-from: {bag} is a recording already; give only one")
        setup = _recorded_loop(bag, changes.by_key())
    else:
        setup = changes.setup(experiment)
    if isinstance(setup, StringSetup):
        from ncs_testbed.cli import strings

        strings.margin(setup, output)
        return
    with progress_bar("Searching") as progress:
        result = delay_margin(setup, workers=jobs, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.margin_page import margin_page

        return margin_page(result)

    output.deliver("margin", result.as_data(), page)


def _recorded_loop(bag: Path, changes: dict[str, object]) -> "Setup":
    """The controller that ran, on the timing that it met; with changes, one designed for that."""
    from ncs_testbed.experiment.load import validated
    from ncs_testbed.experiment.schema import Origin
    from ncs_testbed.experiment.string.setup import StringSetup
    from ncs_testbed.fitting.measured_string import string_on_recording
    from ncs_testbed.fitting.measured_timing import (
        measured_timing,
        setup_on_recording,
        timing_notes,
    )
    from ncs_testbed.recording.open import read_recording
    from ncs_testbed.stability.changed_delays import on_timing

    recording = read_recording(bag)
    if (ran := recording.setup) is None:
        raise InputError(f"{bag}: it carries no experiment; use `ncs margin EXP --timing-from BAG`")
    if changes:
        experiment = validated(ran.experiment, Origin(str(bag)), changes)
        setup, notes = setup_on_recording(experiment, recording, ran.timing)
    elif isinstance(ran, StringSetup):
        setup, notes = string_on_recording(ran, recording), list(recording.notes)
    else:
        setup, notes = (
            on_timing(ran, measured_timing(recording, ran.timing)),
            timing_notes(recording),
        )
    for note in notes:
        say(f"note: {note}", "yellow")
    return setup
