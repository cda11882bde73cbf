"""`ncs check` from end to end, for the command and the API."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.system import System
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.parallel import Progress, run_jobs, usable_cores
from ncs_testbed.risk.estimate import QUICK_EFFORT, RiskEffort
from ncs_testbed.risk.population import Pass
from ncs_testbed.studies.check import Check, recorded_requirements
from ncs_testbed.studies.interface import Studies
from ncs_testbed.studies.over.walk import Criterion, Finding

_WHAT_TO_ADD = (
    "is missing. Say what the machine must do, as in `require: {{limits: {{{output}: {{min: -1, "
    "max: 1}}}}, risk: 1e-6, added_delay: 10 ms}}`; `require: {{}}` asks for stability alone"
)
_PASSES_A_ROUND_ON_A_CLUSTER = 8


def requirements_of(studies: Studies[Any], system: System) -> RequireSpec:
    with located(studies.experiment.origin):
        if studies.experiment.require is None:
            example = _WHAT_TO_ADD.format(output=system.loops[0].plant.outputs[0])
            if len(system.loops) > 1:
                example = "is missing. Add, say, `require: {string_stable: true, least_gap: 2}`"
            raise KeyMistake("require", example)
    return studies.experiment.require


def check_system(
    studies: Studies[Any],
    system: System,
    effort: RiskEffort,
    progress: Progress = lambda _: None,
) -> Check:
    """On a recording, its own signals are held against the limits too."""
    require = requirements_of(studies, system)
    with located(studies.experiment.origin):
        check = studies.check(system, require, effort, progress)
    if studies.recording is None:
        return check
    signals = recorded_requirements(check, studies.recording, studies.experiment.recording.signals)
    return replace(check, requirements=(*check.requirements, *signals))


def requirement_criterion(studies: Studies[Any]) -> Criterion | None:
    """For a search over a key: whether a changed system meets `require`, if that asks for more
    than stability."""
    require = studies.experiment.require
    if require is None or (require.asks_for_stability_alone and not require.added_delay):
        return None

    def finding(system: System) -> Finding:
        check = studies.check(system, require, QUICK_EFFORT, lambda _: None)
        unmet = [each.explanation for each in check.requirements if each.verdict != "met"]
        return Finding(not unmet, check.verdict, reason=" ".join(unmet))

    return finding


def effort_on(
    share: float,
    workers: int | None,
    scheduler: str | None = None,
    tell: Callable[[str], None] = print,
) -> RiskEffort:
    """With every core, or so many, or with the workers of a Dask `scheduler`."""
    if scheduler is None:
        count = workers or usable_cores()
        return RiskEffort(
            share=share, workers=count, runner=lambda jobs, bar: run_jobs(jobs, count, bar)
        )
    from ncs_testbed.cluster import run_on_cluster

    def on_cluster(jobs: Mapping[int, "partial[Pass]"], progress: Progress) -> dict[int, Pass]:
        done: dict[int, Pass] = {}
        run_on_cluster(scheduler, jobs, done.__setitem__, progress, tell)
        return dict(sorted(done.items()))

    return RiskEffort(
        share=share, workers=round(_PASSES_A_ROUND_ON_A_CLUSTER * share), runner=on_cluster
    )
