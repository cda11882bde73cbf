"""`ncs analyze`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import (
    Changes,
    RequireStableOption,
    check_source,
)
from ncs_testbed.cli.output import progress_bar
from ncs_testbed.cli.recording_options import RecordingFlags
from ncs_testbed.cli.results import deliver_judgement
from ncs_testbed.cli.verdict_output import VerdictOutput
from ncs_testbed.errors import InputError

if TYPE_CHECKING:
    from ncs_testbed.experiment.schema import Experiment
    from ncs_testbed.recording.recording import Recording


@flattened
def analyze(
    source: Annotated[
        Path,
        typer.Argument(metavar="BAG_OR_LOG", help="A bag, or a table with one row a cycle."),
    ],
    experiment: Annotated[
        Path | None,
        typer.Option(
            "--experiment",
            metavar="EXP",
            help="The plant and controller to judge. Our own bags carry theirs.",
        ),
    ] = None,
    require_stable: RequireStableOption = False,
    *,
    changes: Changes,
    flags: RecordingFlags,
    output: VerdictOutput,
) -> None:
    """Build the timing model of a recording, and test the loop's stability on it."""
    from ncs_testbed.experiment.load import validated
    from ncs_testbed.experiment.schema import Origin
    from ncs_testbed.experiment.signals import recording_spec
    from ncs_testbed.recording.open import read_recording

    by_key, timing_from = changes.by_key(), changes.timing_from
    # Without a file, changes go to the bag's own experiment; but `recording:` is needed first.
    early = {key: value for key, value in by_key.items() if key.startswith("recording")}
    described = changes.load(experiment) if experiment else validated({}, Origin("--set"), early)
    spec = flags.on_top_of(recording_spec(described))
    check_source(source, described)
    recording = read_recording(source, spec)
    if not experiment and (by_key or timing_from):
        stored = recording.system.experiment if recording.system else {}
        described = validated(stored, Origin(str(source)), by_key)
    if described.plant is None and (changes.compensator or timing_from):
        raise InputError(f"{source}: there is no plant to design for; give one with --experiment")
    design_on = read_recording(timing_from, spec) if timing_from else None
    given = described if experiment or by_key or timing_from else None
    _analyze(recording, given, design_on, output, require_stable)


def report_on(source: Path, output: VerdictOutput, require_stable: bool) -> None:
    """Analyse one of our own bags as it is."""
    from ncs_testbed.recording.open import read_recording

    _analyze(read_recording(source), None, None, output, require_stable)


def _analyze(
    recording: "Recording",
    given: "Experiment | None",
    design_on: "Recording | None",
    output: VerdictOutput,
    require_stable: bool,
) -> None:
    from ncs_testbed.studies.interface import kind_of

    with progress_bar("Testing stability") as progress:
        judgement = kind_of(given, recording).analyze(recording, given, design_on, progress)
    deliver_judgement(output, "analyze", judgement, require_stable)
