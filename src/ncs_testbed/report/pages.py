"""The page of each kind of result."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.experiment.system import System
from ncs_testbed.report.analysis_page import analysis_page
from ncs_testbed.report.budget_page import budget_page
from ncs_testbed.report.channel import channel_sections
from ncs_testbed.report.check_page import check_page
from ncs_testbed.report.compare_page import compare_page
from ncs_testbed.report.design_page import design_page
from ncs_testbed.report.identification import Identification
from ncs_testbed.report.margin_page import margin_page
from ncs_testbed.report.over_page import over_page
from ncs_testbed.report.page import Page
from ncs_testbed.report.simulate_page import simulate_page
from ncs_testbed.report.stability import stability_page
from ncs_testbed.report.string import pages as string_pages
from ncs_testbed.report.string.sweep import string_sweep_page
from ncs_testbed.report.sweep_page import sweep_page
from ncs_testbed.report.tune_page import tune_page
from ncs_testbed.stability.margin import Margin
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies import string
from ncs_testbed.studies.analyze import Analysis
from ncs_testbed.studies.budget.margins import RequirementMargin
from ncs_testbed.studies.check import Check
from ncs_testbed.studies.compare import Comparison
from ncs_testbed.studies.design import Design
from ncs_testbed.studies.interface import Result
from ncs_testbed.studies.over.search import MarginOver
from ncs_testbed.studies.simulate import Study
from ncs_testbed.studies.sweep import Sweep
from ncs_testbed.studies.tuning.tune import Tuning

_SWEEP_PAGES: dict[type, Callable[[Sweep], Page]] = {
    Setup: sweep_page,
    StringSetup: string_sweep_page,
}
_PAGES: dict[type, Callable[[Any], Page]] = {
    Analysis: analysis_page,
    Check: check_page,
    Comparison: compare_page,
    Design: design_page,
    Identification: Identification.page,
    Margin: margin_page,
    MarginOver: over_page,
    RequirementMargin: budget_page,
    Tuning: tune_page,
    Study: simulate_page,
    Sweep: lambda sweep: _SWEEP_PAGES[type(sweep.plan.setup)](sweep),
    string.StringAnalysis: string_pages.analysis_page,
    string.StringComparison: string_pages.comparison_page,
    string.StringMargin: string_pages.margin_page,
    string.StringSimulation: string_pages.simulation_page,
    string.StringStudy: string_pages.study_page,
}


def page_of(result: Result, system: System | None = None) -> Page:
    """With the `system` that it is about, which a bare verdict needs, it shows its channel too."""
    if isinstance(result, Stability) and system:
        page = stability_page(result, *system.loops)
    else:
        page = _PAGES[type(result)](result)
    if system and (usage := system.network.channel):
        summary, *details = channel_sections(usage, system.network.period)
        return replace(page, sections=[*page.sections[:1], summary, *page.sections[1:], *details])
    return page
