"""The commands' work on a vehicle string."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from ncs_testbed.cli.options import exit_unless_stable
from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.cli.verdict_output import VerdictOutput
from ncs_testbed.experiment.load import validated
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.fitting.measured_string import experiment_on_recording
from ncs_testbed.recording.recording import Recording
from ncs_testbed.report.string import pages
from ncs_testbed.studies import string as studies
from ncs_testbed.studies.advice.findings import Rebuild
from ncs_testbed.studies.advice.string import advise_on_string


def stability(
    setup: StringSetup, rebuild: Rebuild, output: VerdictOutput, require_stable: bool
) -> None:
    with progress_bar("Testing stability") as progress:
        study = studies.study_string(setup, progress)
    advise = partial(advise_on_string, study, rebuild)
    output.deliver_verdict("stability", study.as_data(), partial(pages.study_page, study), advise)
    exit_unless_stable(require_stable, study.string.verdict)


def simulate(setup: StringSetup, runs: int, output: Output) -> None:
    with progress_bar("Simulating") as progress:
        result = studies.run_string_simulation(setup, runs, progress)
    output.deliver("simulate", result.as_data(), partial(pages.simulation_page, result))


def compare(setup: StringSetup, runs: int, names: Sequence[str], output: Output) -> None:
    with progress_bar("Comparing") as progress:
        result = studies.compare_on_string(setup, runs, names, progress)
    output.deliver("compare", result.as_data(), partial(pages.comparison_page, result))


def margin(setup: StringSetup, output: Output) -> None:
    with progress_bar("Searching") as progress:
        result = studies.string_margin(setup, progress)
    output.deliver("margin", result.as_data(), partial(pages.margin_page, result))


def analyze(
    recording: Recording, given: Experiment | None, output: VerdictOutput, require_stable: bool
) -> None:
    with progress_bar("Testing stability") as progress:
        analysis = studies.analyze_string(recording, given, progress)

    def rebuild(changes: Mapping[str, Any]) -> StringSetup:
        origin = given.origin if given else Origin(recording.source)
        experiment = validated(analysis.study.setup.experiment, origin, changes)
        return experiment_on_recording(experiment, recording)

    page = partial(pages.analysis_page, analysis)
    advise = partial(advise_on_string, analysis.study, rebuild)
    output.deliver_verdict("analyze", analysis.as_data(), page, advise)
    exit_unless_stable(require_stable, analysis.study.string.verdict)
