"""`ncs stability`"""

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import (
    Changes,
    ExperimentArgument,
    RequireStableOption,
)
from ncs_testbed.cli.output import progress_bar
from ncs_testbed.cli.results import deliver_judgement
from ncs_testbed.cli.verdict_output import VerdictOutput


@flattened
def stability(
    experiment: ExperimentArgument = None,
    require_stable: RequireStableOption = False,
    *,
    changes: Changes,
    output: VerdictOutput,
) -> None:
    """Test whether the loop is mean-square stable on the experiment's network."""
    studies = changes.studies(experiment)
    with progress_bar("Testing stability") as progress:
        judgement = studies.stability(progress, for_page=not output.only_json)
    deliver_judgement(output, "stability", judgement, require_stable, studies.system)
