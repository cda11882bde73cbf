"""The studies of a vehicle string."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NoReturn

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed, validated
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.experiment.string.build import build_string
from ncs_testbed.experiment.string.setup import DELAY, StringSetup
from ncs_testbed.files.quantities import parse_time
from ncs_testbed.fitting import measured_string as measured
from ncs_testbed.parallel import Progress
from ncs_testbed.recording.recording import Recording
from ncs_testbed.risk.estimate import RiskEffort
from ncs_testbed.stability.string.margin import with_added_delay, with_links_changed, with_loss
from ncs_testbed.stability.string.verdict import check_string, loop_to_judge
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies import string
from ncs_testbed.studies.advice.string import advise_on_string
from ncs_testbed.studies.check import Check, delay_requirement, risk_requirement
from ncs_testbed.studies.interface import Judgement, Result, Studies
from ncs_testbed.studies.requirement import BY_STABILITY, Requirement
from ncs_testbed.studies.sweep_point import Point, StringPoint, finite, point_of
from ncs_testbed.studies.variants import Variant, variants_of

_OF_THE_LINKS = ("delay", "loss")


class StringStudies(Studies[StringSetup]):
    def build(self, experiment: Experiment) -> tuple[StringSetup, list[str]]:
        if self.recording is None:
            return build_string(experiment), []
        return measured.experiment_on_recording(experiment, self.recording), []

    def as_it_ran(self, changes: Mapping[str, Any]) -> tuple[StringSetup, list[str]]:
        assert self.recording
        if changes:
            return self.rebuild(changes), []
        ran = self.recording.system
        assert isinstance(ran, StringSetup)
        return measured.string_on_recording(ran, self.recording), list(self.recording.notes)

    def design(self, progress: Progress | None = None) -> NoReturn:
        raise InputError(
            f"{self.system.name}: a vehicle string's gains are given, so there is nothing to "
            "design; ncs stability gives its least time gap, and ncs sweep tries other gains"
        )

    def stability(self, progress: Progress | None = None, for_page: bool = False) -> Judgement:
        study = string.study_string(self.system, progress)
        advice = partial(advise_on_string, study, self.rebuild)
        return Judgement(study, study.string.verdict, advice)

    def simulate(self, runs: int, progress: Progress | None = None) -> Result:
        return string.run_string_simulation(self.system, runs, progress)

    def variants(self, names: Sequence[str]) -> list[Variant]:
        return variants_of(self.system, names, self.system.compensators)

    def compare(
        self, runs: int, names: Sequence[str], workers: int | None, progress: Progress | None
    ) -> Result:
        types = [variant.spec.type for variant in self.variants(names)]
        return string.compare_on_string(self.system, runs, types, progress)

    def margin(self, system: StringSetup, workers: int | None, progress: Progress | None) -> Result:
        return string.string_margin(system, progress)

    def check(
        self, system: StringSetup, require: RequireSpec, effort: RiskEffort, progress: Progress
    ) -> Check:
        found = check_string(system, paper_test=False)
        loop = found.vehicle_loop
        verdict = BY_STABILITY[loop.verdict]
        requirements = [Requirement("stability", verdict, loop.explanation, 1.0, loop.rho)]
        if require.string_stable:
            standing = BY_STABILITY[found.verdict]
            requirements.append(Requirement("string_stable", standing, found.explanation))
        if require.added_delay is not None:
            loops = [loop_to_judge(system, at) for at in system.unlike_followers()]
            each = [
                delay_requirement(
                    loop, check_stability(loop, paper_test=False), require.added_delay
                )
                for loop in loops
            ]
            requirements.append(min(each, key=lambda one: one.found or 0))
        if require.least_gap is None:
            return Check(system, tuple(requirements), found.vehicle_loop)
        risk = string.gap_risk(system, require, effort.share, progress)
        requirements.append(risk_requirement(risk, require, system.cycles * system.period))
        return Check(system, tuple(requirements), found.vehicle_loop, risk)

    def at_point(self, point: Mapping[str, Any], recorded: StringSetup | None) -> StringSetup:
        """`delay` and `loss` act on every link."""
        if "jitter" in point:
            raise InputError("a vehicle_string has no sampling jitter; vary `delay` or `v2v.delay`")
        if recorded and any(key.startswith(("v2v.delay", "v2v.loss")) for key in point):
            raise InputError("the links are the recording's; vary `delay` or `loss` to change them")
        changes = {key: value for key, value in point.items() if key not in _OF_THE_LINKS}
        if "loss" in point and not isinstance(point["loss"], int | float):
            raise InputError("loss: takes probabilities; vary `v2v.loss` for other models")
        if "loss" in point:
            changed(self.experiment, {"v2v.loss": point["loss"]})
        setup = build_string(changed(self.experiment, changes))
        setup = measured.on_timing_of(setup, recorded) if recorded else setup
        if setup.v2v is None:
            return setup
        if "loss" in point:
            setup = with_loss(setup, point["loss"])
        if isinstance(delay := point.get("delay"), str):
            setup = with_added_delay(setup, parse_time(delay))
        elif delay is not None:
            setup = with_links_changed(setup, DELAY, lambda entry: entry.scaled(delay))
        return setup

    def sweep_point(self, system: StringSetup, runs: int, progress: Progress) -> Point:
        simulation = string.run_string_simulation(system, runs, progress)
        verdict, spread = simulation.study.string, simulation.study.runs
        figures = {**verdict.as_data(), **spread.as_data()}
        figures["worst_growth"] = finite(figures["worst_growth"])
        ratios = string.cost_ratios(spread, simulation.ideal)
        point = point_of(verdict.vehicle_loop, spread.costs, ratios, int(spread.diverged.sum()))
        return point.model_copy(update={"string": StringPoint.model_validate(figures)})

    @staticmethod
    def analyze(
        recording: Recording,
        given: Experiment | None,
        design_on: Recording | None = None,
        progress: Progress | None = None,
    ) -> Judgement:
        if design_on:
            raise InputError("--timing-from: a vehicle string is analysed on its own bag's links")
        analysis = string.analyze_string(recording, given, progress)

        def rebuild(changes: Mapping[str, Any]) -> StringSetup:
            origin = given.origin if given else Origin(recording.source)
            experiment = validated(analysis.study.setup.experiment, origin, changes)
            return measured.experiment_on_recording(experiment, recording)

        advice = partial(advise_on_string, analysis.study, rebuild)
        return Judgement(analysis, analysis.study.string.verdict, advice)
