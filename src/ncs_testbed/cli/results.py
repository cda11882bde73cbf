"""Hand a study's result to the user, whatever the system that it is about."""

from functools import partial
from typing import TYPE_CHECKING

from ncs_testbed.cli.options import exit_unless_stable
from ncs_testbed.cli.output import Output
from ncs_testbed.cli.verdict_output import VerdictOutput
from ncs_testbed.report.page import Page

if TYPE_CHECKING:
    from ncs_testbed.experiment.system import System
    from ncs_testbed.studies.interface import Judgement, Result


def deliver_result(
    output: Output, command: str, result: "Result", system: "System | None" = None
) -> None:
    output.deliver(command, result.as_data(), partial(_page, result, system))


def deliver_judgement(
    output: VerdictOutput,
    command: str,
    judgement: "Judgement",
    require_stable: bool,
    system: "System | None" = None,
) -> None:
    data, page = judgement.result.as_data(), partial(_page, judgement.result, system)
    if judgement.advise:
        output.deliver_verdict(command, data, page, judgement.advise)
    else:
        output.deliver(command, {**data, "advice": None}, page)
    exit_unless_stable(require_stable, judgement.verdict)


def _page(result: "Result", system: "System | None" = None) -> Page:
    # Plain --json needs no page, and the pages are slow to import.
    from ncs_testbed.report.pages import page_of

    return page_of(result, system)
