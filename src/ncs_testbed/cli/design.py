"""`ncs design`"""

from ncs_testbed.cli import options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import Output, progress_bar
from ncs_testbed.cli.results import deliver_result


@flattened
def design(
    experiment: options.ExperimentArgument = None,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Show the gains and the compensator's filter, and sweep the filter's pole α."""
    studies = changes.studies(experiment)
    with progress_bar("Sweeping α") as progress:
        result = studies.design(progress)
    deliver_result(output, "design", result)
