"""The studies of a single loop. Each is imported when it is asked for, to start quickly."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import changed, validated
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import Progress
from ncs_testbed.simulation.user_code import left_out
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.interface import Judgement, Result, Studies
from ncs_testbed.studies.real_loop import margin_with_real_loop, with_real_loop
from ncs_testbed.studies.variants import Variant, variants_of

if TYPE_CHECKING:
    from ncs_testbed.experiment.requirements import RequireSpec
    from ncs_testbed.recording.recording import Recording
    from ncs_testbed.risk.estimate import RiskEffort
    from ncs_testbed.studies.advice.findings import Advice
    from ncs_testbed.studies.check import Check
    from ncs_testbed.studies.design import Design
    from ncs_testbed.studies.sweep_point import Point

# The share of a verdict's usual work that each point of a sweep gets.
SWEEP_EFFORT = 0.25


class LoopStudies(Studies[Setup]):
    def build(self, experiment: Experiment) -> tuple[Setup, list[str]]:
        if self.recording is None:
            return _on_worst_copy(build_setup(experiment), experiment), []
        from ncs_testbed.fitting.measured_timing import setup_on_recording
        from ncs_testbed.studies.model_check import with_model_check

        setup, notes = setup_on_recording(experiment, self.recording)
        setup, check = with_model_check(setup, experiment, self.recording)
        return setup, [*notes, check.explanation] if check else notes

    def as_it_ran(self, changes: Mapping[str, Any]) -> tuple[Setup, list[str]]:
        from ncs_testbed.fitting import measured_timing as measured
        from ncs_testbed.stability.changed_delays import on_timing

        recording = self.recording
        assert recording and recording.setup
        ran = recording.setup
        if changes:
            experiment = changed(self.experiment, changes)
            return measured.setup_on_recording(experiment, recording, ran.timing)
        timing = measured.measured_timing(recording, ran.timing)
        return on_timing(ran, timing), measured.timing_notes(recording) + left_out(ran)

    def design(self, progress: Progress | None = None) -> "Design":
        from ncs_testbed.studies.design import describe_design

        return describe_design(self.system, progress)

    def stability(self, progress: Progress | None = None, for_page: bool = False) -> Judgement:
        result = check_stability(self.system, eigenvalues=for_page, progress=progress)
        result = with_real_loop(self.system, result)

        def advice() -> "Advice":
            from ncs_testbed.studies.advice.advise import advise

            return advise(self.system, result, self.rebuild, self.recording is not None)

        return Judgement(result, result.verdict, advice)

    def simulate(self, runs: int, progress: Progress | None = None) -> Result:
        from ncs_testbed.studies.simulate import run_study

        return run_study(self.system, runs, progress=progress)

    def variants(self, names: Sequence[str]) -> list[Variant]:
        return variants_of(self.system, names)

    def compare(
        self, runs: int, names: Sequence[str], workers: int | None, progress: Progress | None
    ) -> Result:
        from ncs_testbed.studies.compare import compare_compensators

        return compare_compensators(self.system, runs, names, workers=workers, progress=progress)

    def margin(self, system: Setup, workers: int | None, progress: Progress | None) -> Result:
        from ncs_testbed.stability.margin import delay_margin

        if require := self.experiment.require:
            from ncs_testbed.studies.budget.margins import requirement_margin

            with located(self.experiment.origin):
                return requirement_margin(system, require, workers, progress)
        return margin_with_real_loop(delay_margin(system, workers=workers, progress=progress))

    def check(
        self, system: Setup, require: "RequireSpec", effort: "RiskEffort", progress: Progress
    ) -> "Check":
        from ncs_testbed.studies.check import check_loop

        return check_loop(system, require, effort, progress)

    def at_point(self, point: Mapping[str, Any], recorded: Setup | None) -> Setup:
        from ncs_testbed.studies.sweep_axes import setup_at

        setup = setup_at(self.experiment, point, recorded.timing if recorded else None)
        if recorded or not setup.timing.channel or point.keys() & {"delay", "jitter"}:
            return setup
        return _on_worst_copy(setup, validated(setup.experiment, self.experiment.origin))

    def sweep_point(self, system: Setup, runs: int, progress: Progress) -> "Point":
        from ncs_testbed.simulation.monte_carlo import simulate
        from ncs_testbed.studies.simulate import check_size, verdict_if_any
        from ncs_testbed.studies.sweep_point import point_of

        check_size(system, runs)
        verdict = verdict_if_any(system, effort=SWEEP_EFFORT, paper_test=False, progress=progress)
        simulation = simulate(system, runs)
        return point_of(verdict, simulation.runs.costs, simulation.cost_ratios, simulation.diverged)

    @staticmethod
    def analyze(
        recording: "Recording",
        given: Experiment | None,
        design_on: "Recording | None" = None,
        progress: Progress | None = None,
    ) -> Judgement:
        from ncs_testbed.studies.analyze import advice_on, analyze

        analysis = analyze(recording, given, design_on, progress)
        if analysis.stability is None:
            return Judgement(analysis, None, None)
        advice = partial(advice_on, analysis, given, design_on)
        return Judgement(analysis, analysis.stability.verdict, advice)


def _on_worst_copy(setup: Setup, experiment: Experiment) -> Setup:
    if setup.timing.channel is None or setup.timing.scripted:
        return setup
    from ncs_testbed.studies.worst_copy import on_worst_schedule

    return on_worst_schedule(setup, experiment)
