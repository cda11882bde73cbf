"""`ncs watch`: play a recorded run in the browser."""

import signal
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncs_testbed.cli.output import say
from ncs_testbed.cli.recording_options import CommandTopicOption, RecordingFlags, SensorTopicOption
from ncs_testbed.cli.verdict_output import AdviceOption
from ncs_testbed.errors import InputError
from ncs_testbed.files.reading import readings_so_far

if TYPE_CHECKING:
    from ncs_testbed.experiment.schema import Experiment
    from ncs_testbed.recording.recording import Recording
    from ncs_testbed.report.watch.page_state import PageState
    from ncs_testbed.studies.advice.findings import Advice

PortOption = Annotated[
    int | None,
    typer.Option(
        "--port", metavar="N", help="The page's port on 127.0.0.1. Default: 8642, or a free one."
    ),
]


def watch(
    source: Annotated[
        Path,
        typer.Argument(metavar="BAG", help="A run's bag. Of any other, only the timing shows."),
    ],
    port: PortOption = None,
    experiment: Annotated[
        Path | None,
        typer.Option("--experiment", metavar="EXP", help="For the report, as in ncs analyze."),
    ] = None,
    sensor_topics: SensorTopicOption = None,
    command_topics: CommandTopicOption = None,
    advice: AdviceOption = None,
) -> None:
    """Play a recorded run in the browser, and end on its report. Ctrl-C stops."""
    from ncs_testbed.experiment.load import load_experiment
    from ncs_testbed.experiment.signals import recording_spec
    from ncs_testbed.experiment.topics import RecordingSpec
    from ncs_testbed.recording.open import read_recording
    from ncs_testbed.report.watch.address import listen, url_of
    from ncs_testbed.report.watch.page_state import PageState

    with listen(port) as listener:
        from ncs_testbed.report.watch.server import serving

        described = load_experiment(experiment) if experiment else None
        spec = recording_spec(described) if described else RecordingSpec()
        spec = RecordingFlags(sensor_topics, command_topics).on_top_of(spec)
        recording = read_recording(source, spec)
        state = PageState(recording.system.name if recording.system else str(source), live=False)
        state.record(recording)
        state.say(f"Recorded in {source}.")
        for stop in (signal.SIGINT, signal.SIGTERM):
            signal.signal(stop, signal.default_int_handler)
        with suppress(KeyboardInterrupt), serving(state, listener):
            say(f"Watch it at {url_of(listener)} (Ctrl-C stops)")
            _add_report(state, recording, described, advise=advice is not False)
            while True:
                time.sleep(60)


def _add_report(
    state: "PageState", recording: "Recording", experiment: "Experiment | None", advise: bool
) -> None:
    """Made anew, since a report that lies beside the bag may be of another analysis."""
    from ncs_testbed.report.pages import page_of
    from ncs_testbed.report.readings import with_readings
    from ncs_testbed.report.render import ReportWriter
    from ncs_testbed.studies.interface import kind_of

    try:
        judgement = kind_of(experiment, recording).analyze(recording, experiment)
        page = with_readings(page_of(judgement.result), readings_so_far())
        with tempfile.TemporaryDirectory(prefix="ncs-watch-") as folder:
            writer = ReportWriter(Path(folder))
            if advise and judgement.advise:
                state.publish(writer.write(page.awaiting_advice()))
                page = page.with_advice(_sentences_of(judgement.advise))
            state.publish(writer.write(page))
        state.end(f"Recorded in {recording.source}.")
    except (InputError, OSError) as error:
        say(f"There is no report: {error}", "yellow")
        state.end(f"There is no report: {error}.")


def _sentences_of(find_advice: Callable[[], "Advice"]) -> Sequence[str]:
    try:
        return find_advice().sentences
    except InputError as error:
        return [f"There is none: {error}."]
