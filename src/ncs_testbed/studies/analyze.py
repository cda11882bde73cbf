"""Everything that one recording shows: its timing model, the verdict, the cost and the replay."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup, designer_of, plant_and_sensors
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.load import changed, validated
from ncs_testbed.experiment.schema import Experiment, Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.fitting.measured_timing import measured_timing, setup_on_recording, timing_notes
from ncs_testbed.fitting.schedule import waits_for_tick, with_recorded_timer
from ncs_testbed.model.stochastic import MeanModel
from ncs_testbed.recording.recording import Recording
from ncs_testbed.simulation.linear_loop import NoLinearisation
from ncs_testbed.simulation.monte_carlo import Runs, simulate_ideal
from ncs_testbed.simulation.platoon_metrics import platoon_metrics
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.simulation.user_code import left_out
from ncs_testbed.stability.verdict import Stability, check_stability, no_verdict
from ncs_testbed.studies.advice.advise import advise
from ncs_testbed.studies.advice.findings import Advice
from ncs_testbed.studies.model_check import ModelCheck, with_model_check
from ncs_testbed.studies.real_loop import with_real_loop
from ncs_testbed.timing.configured import configured_draws, configured_moments
from ncs_testbed.timing.sampler import OFFSET
from ncs_testbed.timing.stages import DELAYS, Timing
from ncs_testbed.timing.statistics import (
    actuation_intervals,
    integer_delays,
    message_counts,
    ordering_violations,
    statistics,
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a run with recorded signals went. NaN stands for a figure that it does not show."""

    ideal: Runs
    cost: float
    cost_ideal: float
    replay_error: float
    replay_error_before_late_events: float

    @property
    def cost_ratio(self) -> float:
        return self.cost / self.cost_ideal if self.cost_ideal > 0 else math.nan


@dataclass(frozen=True, eq=False)
class Analysis:
    """`setup` is the loop that was judged, on the recorded timing; None without a plant.

    `described` is the timing as the experiment gives it.
    """

    recording: Recording
    described: Timing | None
    setup: Setup | None
    stability: Stability | None
    model: MeanModel | None
    outcome: Outcome | None
    notes: tuple[str, ...]
    model_check: ModelCheck | None = None

    @cached_property
    def configured(self) -> dict[str, Array]:
        """Draws (cycles, channels) of each stage of `described`."""
        return configured_draws(self.described) if self.described else {}

    def delays(self) -> dict[str, Array]:
        """The measured stages and the figures made of them, as (cycles, channels)."""
        events = self.recording.events
        stages = {**events.delays(), OFFSET: events.offsets[None]}
        return {
            **{stage: stages[stage] for stage in DELAYS if stage in self.recording.measured},
            "end_to_end": events.end_to_end,
            "sampling_interval": np.diff(events.sensing()[1], axis=0),
            "actuation_interval": actuation_intervals(events),
        }

    def timing(self) -> dict[str, dict[str, Any]]:
        delays, drawn, table = self.delays(), self.recording.drawn, {}
        for stage in dict.fromkeys((*DELAYS, *delays)):
            mean = std = math.nan
            if self.described and stage in DELAYS:
                mean, std = configured_moments(self.described, stage)
            table[stage] = {
                **asdict(statistics(delays.get(stage, np.zeros((0, 1))))),
                "source": "measured" if stage in delays else "assumed",
                "configured_mean": mean,
                "configured_std": std,
                "drawn_mean": statistics(drawn.get(stage, np.zeros((0, 1)))).mean,
            }
        return table

    def trigger(self) -> dict[str, Any] | None:
        """What someone else's bag shows of when its controller computes."""
        recording, events = self.recording, self.recording.events
        if recording.trigger is None:
            return None
        stated = self.setup and waits_for_tick(recording, self.setup.timing)
        periods = [each.period for each in events.samples]
        return {
            **asdict(recording.trigger),
            **({"kind": "timer"} if stated else {}),
            "offset": None if 0 in recording.drifting else events.timer_offset,
            "sensor_periods": dict(zip(recording.sensor_names, periods, strict=False)) or None,
        }

    def as_data(self) -> dict[str, Any]:
        recording, outcome, model = self.recording, self.outcome, self.model
        events, signals = recording.events, recording.signals
        platoon = signals and recording.setup and platoon_metrics(recording.setup, signals.states)
        return {
            "source": recording.source,
            "cycles": events.cycles,
            "complete_cycles": int(events.complete.sum()),
            "period": recording.period,
            "trigger": self.trigger(),
            "timing": self.timing(),
            "counts": message_counts(events),
            "violations": ordering_violations(events),
            "model": {
                "integer_delay": integer_delays(events),
                "mean_A": model and model.A,
                "mean_B": model and model.B,
            },
            "stability": self.stability and self.stability.as_data(),
            "model_check": self.model_check and self.model_check.as_data(),
            "cost": outcome and outcome.cost,
            "cost_ideal": outcome and outcome.cost_ideal,
            "cost_ratio": outcome and outcome.cost_ratio,
            "replay_error": outcome and outcome.replay_error,
            "replay_error_before_late_events": outcome and outcome.replay_error_before_late_events,
            "late_plant_events": recording.late_plant_events,
            "clock_offsets": {
                host: asdict(clock) for host, clock in recording.clock_offsets.items()
            },
            "ignored": recording.ignored,
            "platoon": platoon.as_data() if platoon else None,
            "notes": self.notes,
        }


def analyze(
    recording: Recording,
    experiment: Experiment | None = None,
    design_on: Recording | None = None,
    progress: Callable[[float], None] | None = None,
) -> Analysis:
    """Judge the loop that ran, or that of `experiment`, on the recorded timing.

    Its compensator is designed on `design_on`; else, for one of our runs, on the experiment's own
    timing, and for anyone else's on the recorded one.
    """
    setup, configured, notes = _loop_on(recording, experiment, design_on)
    notes += left_out(recording.setup) if recording.setup else []
    stability = model = check = None
    if setup and experiment:
        setup, check = with_model_check(setup, experiment, recording)
    if setup:
        try:
            stability = with_real_loop(setup, check_stability(setup, progress=progress))
            model = designer_of(setup).linearised.mean_model
        except NoLinearisation as reason:
            notes.append(f"There is no verdict for {reason}.")
        except InputError as error:
            notes.append(f"The model could not be built from this timing: {error}.")
        stability = stability or no_verdict(notes[-1])
    return Analysis(
        recording,
        configured,
        setup,
        stability,
        model,
        _outcome(recording),
        (*recording.notes, *notes),
        model_check=check,
    )


def advice_on(
    analysis: Analysis, experiment: Experiment | None, design_on: Recording | None
) -> Advice:
    """For an analysis with a verdict, made with these arguments."""
    recording = analysis.recording
    assert analysis.setup
    assert analysis.stability

    def rebuild(changes: Mapping[str, Any]) -> Setup:
        if experiment and experiment.plant:
            new = changed(experiment, changes)
        else:
            assert recording.setup
            new = validated(recording.setup.experiment, Origin(recording.source), changes)
        setup = _loop_on(recording, new, design_on)[0]
        assert setup
        return with_model_check(setup, new, recording)[0]

    return advise(analysis.setup, analysis.stability, rebuild, measured=True)


def _loop_on(
    recording: Recording, experiment: Experiment | None, design_on: Recording | None
) -> tuple[Setup | None, Timing | None, list[str]]:
    """The loop to judge, the timing as configured, and notes."""
    ran, notes = recording.setup, timing_notes(recording)
    if experiment is None or experiment.plant is None:
        if ran:
            return replace(ran, timing=measured_timing(recording, ran.timing)), ran.timing, notes
        sizes = (len(recording.sensor_names), len(recording.actuator_names))
        described = build_timing(experiment, *sizes, recording.period) if experiment else None
        return None, described, notes
    experiment = with_recorded_timer(experiment, recording)
    plant, sensors = plant_and_sensors(experiment)
    # A trace that the run replayed is inside its bag, while its file may be long gone.
    trigger = experiment.controller.trigger if experiment.controller else None
    if (
        ran
        and trigger == ran.timing.trigger
        and all(
            experiment.as_data().get(key) == ran.experiment.get(key)
            for key in ("timing", "period", "plant", "sensors")
        )
    ):
        configured = ran.timing
    else:
        configured = build_timing(experiment, len(sensors), len(plant.inputs), recording.period)
    setup, notes = setup_on_recording(experiment, recording, configured, as_recorded=True)
    if design_on:
        other = setup_on_recording(experiment, design_on, configured, as_recorded=True)[0].timing
        setup = build_setup(experiment, setup.timing, other)
    elif ran:
        setup = build_setup(experiment, setup.timing, configured)
    if ran:
        notes.append(
            "The verdict is for the experiment as now given, on this run's timing. The response, "
            "the cost and the replay are those of the loop that ran."
        )
    return setup, ran.timing if ran else configured, notes


def _outcome(recording: Recording) -> Outcome | None:
    if recording.setup is None or recording.signals is None:
        return None
    setup, signals = replace(recording.setup, cycles=recording.events.cycles), recording.signals
    ideal = simulate_ideal(setup)
    reference = setup.scenario.reference.at(np.arange(setup.cycles + 1) * setup.period)
    seen = np.isfinite(signals.states).all(axis=1)

    def cost(states: Array) -> float:
        errors = (reference - setup.plant.output(states.T).T)[seen].clip(-1e150, 1e150)
        return float((errors**2).sum()) if errors.size else math.nan

    try:
        replayed, exact = replay(setup, recording.events), recording.exact_cycles
        error = replay_error(signals, replayed)
        before_late = replay_error(signals.first(exact), replayed.first(exact))
    except InputError:
        error = before_late = math.nan
    return Outcome(ideal, cost(signals.states), cost(ideal.states[:, :, 0]), error, before_late)
