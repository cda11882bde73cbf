"""`ncs compare`"""

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import (
    Output,
    progress_bar,
)
from ncs_testbed.report.page import Page


@flattened
def compare(
    experiment: options.ExperimentArgument = None,
    runs: study_options.RunsOption = 5000,
    compensators: study_options.CompensatorsOption = None,
    jobs: study_options.JobsOption = None,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Compare compensators on the same random timings. `ncs compare paper` redoes the paper."""
    from ncs_testbed.experiment.string.setup import StringSetup
    from ncs_testbed.studies.compare import compare_compensators

    setup = changes.setup(experiment)
    names = study_options.names_in(compensators)
    if isinstance(setup, StringSetup):
        from ncs_testbed.cli import strings

        strings.compare(setup, runs, names, output)
        return
    with progress_bar("Comparing") as progress:
        comparison = compare_compensators(setup, runs, names, workers=jobs, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.compare_page import compare_page

        return compare_page(comparison)

    output.deliver("compare", comparison.as_data(), page)
