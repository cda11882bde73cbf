"""`ncs simulate`"""

from ncs_testbed.cli import options, study_options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.cli.results import deliver_result


@flattened
def simulate(
    experiment: options.ExperimentArgument = None,
    runs: study_options.RunsOption = 1000,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Simulate many runs on random timing, and compare their cost with the ideal loop's."""
    studies = changes.studies(experiment)
    with progress_bar("Simulating") as progress:
        result = studies.simulate(runs, progress)
    deliver_result(output, "simulate", result, studies.system)
