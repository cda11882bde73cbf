"""`ncs analyze`"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncs_testbed.cli.options import (
    CompensatorOption,
    DurationOption,
    RequireStableOption,
    SeedOption,
    SetOption,
    TimingFromOption,
    exit_unless_stable,
)
from ncs_testbed.cli.output import (
    FigureFormat,
    FiguresOption,
    JsonOption,
    OutOption,
    deliver,
    progress_bar,
)
from ncs_testbed.cli.recording_options import (
    ColumnOption,
    CommandTopicOption,
    PairingOption,
    SensorTopicOption,
    TimeUnitOption,
    with_flags,
)
from ncs_testbed.errors import InputError
from ncs_testbed.report.page import Page

if TYPE_CHECKING:
    from ncs_testbed.studies.analyze import Analysis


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
    out: OutOption = None,
    compensator: CompensatorOption = None,
    duration: DurationOption = None,
    seed: SeedOption = None,
    settings: SetOption = None,
    timing_from: TimingFromOption = None,
    sensor_topics: SensorTopicOption = None,
    command_topics: CommandTopicOption = None,
    pairing: PairingOption = None,
    time_unit: TimeUnitOption = None,
    columns: ColumnOption = None,
    require_stable: RequireStableOption = False,
    as_json: JsonOption = False,
    figures: FiguresOption = None,
) -> None:
    """Build the timing model of a recording, and test the loop's stability on it."""
    from ncs_testbed.experiment.load import changes_of, load_experiment, validated
    from ncs_testbed.experiment.schema import Origin
    from ncs_testbed.recording.open import read_recording
    from ncs_testbed.studies.analyze import analyze as analyze_recording

    changes = changes_of(settings or (), compensator, duration, seed)
    # Without a file, changes go to the bag's own experiment; but `recording:` is needed first.
    early = {key: value for key, value in changes.items() if key.startswith("recording")}
    if experiment:
        described = load_experiment(experiment, settings or (), compensator, duration, seed)
    else:
        described = validated({}, Origin("--set"), early)
    spec = with_flags(
        described.recording, sensor_topics, command_topics, pairing, time_unit, columns
    )
    recording = read_recording(source, spec)
    if not experiment and (changes or timing_from):
        own = recording.setup.experiment if recording.setup else {}
        described = validated(own, Origin(str(source)), changes)
    if described.plant is None and (compensator or timing_from):
        raise InputError(f"{source}: there is no plant to design for; give one with --experiment")
    design_on = read_recording(timing_from, spec) if timing_from else None
    with progress_bar("Testing stability") as progress:
        given = described if experiment or changes or timing_from else None
        analysis = analyze_recording(recording, given, design_on, progress)
    _deliver(analysis, out, as_json, figures, require_stable)


def report_on(
    source: Path,
    out: Path,
    as_json: bool,
    figures: Sequence[FigureFormat] | None,
    require_stable: bool,
) -> None:
    """Analyse one of our own bags as it is."""
    from ncs_testbed.recording.open import read_recording
    from ncs_testbed.studies.analyze import analyze as analyze_recording

    with progress_bar("Testing stability") as progress:
        analysis = analyze_recording(read_recording(source), progress=progress)
    _deliver(analysis, out, as_json, figures, require_stable)


def _deliver(
    analysis: "Analysis",
    out: Path | None,
    as_json: bool,
    figures: Sequence[FigureFormat] | None,
    require_stable: bool,
) -> None:
    def page() -> Page:
        from ncs_testbed.report.analysis_page import analysis_page

        return analysis_page(analysis)

    deliver("analyze", analysis.as_data(), page, out, as_json, figures)
    exit_unless_stable(require_stable, analysis.stability.verdict if analysis.stability else None)
