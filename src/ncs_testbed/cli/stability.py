"""`ncs stability`"""

from typing import TYPE_CHECKING

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import (
    Changes,
    ExperimentArgument,
    RequireStableOption,
    exit_unless_stable,
)
from ncs_testbed.cli.output import progress_bar
from ncs_testbed.cli.verdict_output import VerdictOutput
from ncs_testbed.report.page import Page

if TYPE_CHECKING:
    from ncs_testbed.studies.advice.findings import Advice


@flattened
def stability(
    experiment: ExperimentArgument = None,
    require_stable: RequireStableOption = False,
    *,
    changes: Changes,
    output: VerdictOutput,
) -> None:
    """Test whether the loop is mean-square stable on the experiment's network."""
    from ncs_testbed.experiment.string.setup import StringSetup
    from ncs_testbed.stability.verdict import check_stability

    setup = changes.setup(experiment)
    if isinstance(setup, StringSetup):
        from ncs_testbed.cli import strings

        strings.stability(setup, changes.rebuilder(experiment), output, require_stable)
        return
    with progress_bar("Testing stability") as progress:
        result = check_stability(setup, eigenvalues=not output.only_json, progress=progress)

    def page() -> Page:
        from ncs_testbed.report.stability import stability_page

        return stability_page(result, setup)

    def advice() -> "Advice":
        from ncs_testbed.studies.advice.advise import advise

        return advise(setup, result, changes.rebuilder(experiment), bool(changes.timing_from))

    output.deliver_verdict("stability", result.as_data(), page, advice)
    exit_unless_stable(require_stable, result.verdict)
