"""`ncs compare`"""

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.cli.results import deliver_result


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
    studies, names = changes.studies(experiment), study_options.names_in(compensators)
    with progress_bar("Comparing") as progress:
        result = studies.compare(runs, names, jobs, progress)
    deliver_result(output, "compare", result)
