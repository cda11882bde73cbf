"""`ncs design`"""

from ncs_testbed.cli import options
from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.options import Changes
from ncs_testbed.cli.output import (
    Output,
    progress_bar,
)
from ncs_testbed.report.page import Page


@flattened
def design(
    experiment: options.ExperimentArgument = None,
    *,
    changes: Changes,
    output: Output,
) -> None:
    """Show the gains and the compensator's filter, and sweep the filter's pole α."""
    from ncs_testbed.studies.design import describe_design

    setup = changes.setup(experiment)
    with progress_bar("Sweeping α") as progress:
        result = describe_design(setup, progress)

    def page() -> Page:
        from ncs_testbed.report.design_page import design_page

        return design_page(result)

    output.deliver("design", result.as_data(), page)
