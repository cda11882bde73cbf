"""The commands' work on a vehicle string."""

from collections.abc import Sequence
from functools import partial

from ncs_testbed.cli.options import exit_unless_stable
from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.recording.recording import Recording
from ncs_testbed.report.string import pages
from ncs_testbed.studies import string as studies


def stability(setup: StringSetup, output: Output, require_stable: bool) -> None:
    with progress_bar("Testing stability") as progress:
        study = studies.study_string(setup, progress)
    output.deliver("stability", study.as_data(), partial(pages.study_page, study))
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
    recording: Recording, given: Experiment | None, output: Output, require_stable: bool
) -> None:
    with progress_bar("Testing stability") as progress:
        analysis = studies.analyze_string(recording, given, progress)
    output.deliver("analyze", analysis.as_data(), partial(pages.analysis_page, analysis))
    exit_unless_stable(require_stable, analysis.study.string.verdict)
