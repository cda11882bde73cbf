"""`ncs simulate`"""

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import (
    Output,
    progress_bar,
)
from ncs_testbed.report.page import Page


@flattened
def simulate(
    experiment: options.ExperimentArgument = None,
    runs: study_options.RunsOption = 1000,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Simulate many runs on random timing, and compare their cost with the ideal loop's."""
    from ncs_testbed.experiment.string.setup import StringSetup
    from ncs_testbed.studies.simulate import run_study

    setup = changes.setup(experiment)
    if isinstance(setup, StringSetup):
        from ncs_testbed.cli import strings

        strings.simulate(setup, runs, output)
        return
    with progress_bar("Simulating") as progress:
        study = run_study(setup, runs, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.simulate_page import simulate_page

        return simulate_page(study)

    output.deliver("simulate", study.as_data(), page)
