"""`ncs analyze`"""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import (
    Changes,
    RequireStableOption,
    check_source,
    exit_unless_stable,
)
from ncs_testbed.cli.output import progress_bar
from ncs_testbed.cli.recording_options import RecordingFlags
from ncs_testbed.cli.verdict_output import VerdictOutput
from ncs_testbed.errors import InputError
from ncs_testbed.report.page import Page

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
        own = recording.setup.experiment if recording.setup else {}
        described = validated(own, Origin(str(source)), by_key)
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
    from ncs_testbed.fitting.measured_string import concerns_string
    from ncs_testbed.studies.analyze import advice_on
    from ncs_testbed.studies.analyze import analyze as analyze_recording

    if concerns_string(recording, given):
        from ncs_testbed.cli import strings

        if design_on:
            raise InputError("--timing-from: a vehicle string is analysed on its own bag's links")
        strings.analyze(recording, given, output, require_stable)
        return
    with progress_bar("Testing stability") as progress:
        analysis = analyze_recording(recording, given, design_on, progress)

    def page() -> Page:
        from ncs_testbed.report.analysis_page import analysis_page

        return analysis_page(analysis)

    if analysis.stability:
        advice = partial(advice_on, analysis, given, design_on)
        output.deliver_verdict("analyze", analysis.as_data(), page, advice)
    else:
        output.deliver("analyze", {**analysis.as_data(), "advice": None}, page)
    exit_unless_stable(require_stable, analysis.stability.verdict if analysis.stability else None)
