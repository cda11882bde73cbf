"""An experiment's plant against a recording's signals, and what that means for the verdict."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.signals import named_signals, wants_model_check
from ncs_testbed.fitting.plant.check import check_output
from ncs_testbed.fitting.plant.check_comparison import InputEffect, OutputCheck, Verdict
from ncs_testbed.fitting.unmeasured import COMMAND_TO_PLANT, SAMPLE_TO_CONTROLLER
from ncs_testbed.recording.recording import Recording
from ncs_testbed.recording.signals.read import read_signals
from ncs_testbed.recording.signals.samples import Signal
from ncs_testbed.simulation.linear_loop import linearise
from ncs_testbed.stability.changed_delays import ADDED_STAGE, checked
from ncs_testbed.stability.verdict import Stability, check_stability
from ncs_testbed.timing.whole_runs import pooled_stages


@dataclass(frozen=True, eq=False)
class ModelCheck:
    """`outputs` holds the check of each output that has a signal, by the plant's name for it."""

    verdict: Verdict
    explanation: str
    inputs: tuple[str, ...]
    commands: tuple[Signal, ...]
    outputs: Mapping[str, OutputCheck]
    notes: tuple[str, ...]

    @property
    def effects(self) -> list[InputEffect]:
        """Those that the recording fixes well enough to act on."""
        every = (effect for output in self.outputs.values() for effect in output.effects)
        return [effect for effect in every if effect.verdict != "inconclusive"]

    @property
    def slowest(self) -> InputEffect | None:
        return max(self.effects, key=lambda effect: effect.extra_delay, default=None)

    def as_data(self) -> dict[str, Any]:
        slowest = self.slowest
        return {
            "verdict": self.verdict,
            "extra_delay": slowest and slowest.extra_delay,
            "interval": slowest and slowest.interval,
            "explanation": self.explanation,
            "outputs": {name: self._output_data(each) for name, each in self.outputs.items()},
            "notes": self.notes,
        }

    def _output_data(self, output: OutputCheck) -> dict[str, Any]:
        keys = ("verdict", "extra_delay", "interval", "gain", "gain_interval")
        return {
            "signal": output.measurement.name,
            "verdict": output.verdict,
            "fit": output.fit,
            "free_run_fit": output.free_run_fit,
            "inputs": {
                self.inputs[effect.input]: {key: getattr(effect, key) for key in keys}
                for effect in output.effects
            },
        }


def with_model_check(
    setup: Setup, experiment: Experiment, recording: Recording
) -> tuple[Setup, ModelCheck | None]:
    """The loop with any delay that its model lacks, and with its doubts settled or added.

    Our own runs have their model's plant, so there is nothing to check in them.
    """
    if recording.setup or not wants_model_check(experiment):
        return setup, None
    check = _check(setup, experiment, recording)
    extras = _by_input(setup, [(each.input, each.extra_delay) for each in check.effects], 0.0)
    try:
        loop = _delayed(setup, np.maximum(extras, 0))
    except InputError as error:
        withheld = (f"{check.explanation} That delay cannot be added: {error}.",)
        return _with_timing(setup, withheld=(*setup.timing.withheld, *withheld)), check
    timing, sentence = loop.timing, check.explanation
    if check.verdict == "contradicted":
        if extras.max() > 5e-4:
            sentence += f" The verdict includes the missing {extras.max() * 1e3:,.0f} ms."
        return _with_timing(loop, withheld=(*timing.withheld, sentence)), check
    loop = _with_timing(
        loop,
        unmeasured=() if check.verdict == "confirmed" else timing.unmeasured,
        caveats=(*timing.caveats, sentence),
        withheld=(*timing.withheld, *_within_its_accuracy(setup, loop, check)),
    )
    return loop, check


def _check(setup: Setup, experiment: Experiment, recording: Recording) -> ModelCheck:
    named, spec = named_signals(experiment), experiment.recording
    plant = setup.plant
    names = [*named.inputs.values()], [*named.outputs.values()]
    signals = read_signals(Path(recording.source), *names, spec.time_column, spec.time_unit)
    # Signals run from a command's receipt to a stamp, so the stated stages lie between them.
    stages = pooled_stages(setup.timing, 2000)
    stated = {stage: np.nanmean(stages[stage], axis=0) for stage in stages}
    stated = {stage: mean * (stage not in recording.measured) for stage, mean in stated.items()}
    downstream = plant.dead_time + np.sum([stated[stage] for stage in COMMAND_TO_PLANT], axis=0)
    upstream = np.sum([stated[stage] for stage in SAMPLE_TO_CONTROLLER], axis=0)
    sensor_of = {output: at for at, outputs in enumerate(setup.sensors) for output in outputs}
    outputs = {}
    for name, measurement in zip(named.outputs, signals.measurements, strict=True):
        output = plant.outputs.index(name)
        unstamped = measurement.age is None and output in sensor_of
        delays = downstream + (upstream[sensor_of[output]] if unstamped else 0)
        outputs[name] = check_output(plant, output, signals.commands, measurement, delays.tolist())
    verdict, explanation = _together(setup, outputs)
    notes = [*signals.notes, *(doubt for each in signals.doubts.values() for doubt in each)]
    notes += [note for each in outputs.values() for note in each.notes]
    return ModelCheck(
        verdict, explanation, plant.inputs, signals.commands, outputs, (*dict.fromkeys(notes),)
    )


def _together(setup: Setup, outputs: Mapping[str, OutputCheck]) -> tuple[Verdict, str]:
    """To be confirmed, every actuator and every sensor must lie on a confirmed way."""

    def sentences(verdict: Verdict) -> list[str]:
        return [each.explanation for each in outputs.values() if each.verdict == verdict]

    if faults := sentences("contradicted"):
        return "contradicted", " ".join(["The recorded signals contradict the model.", *faults])
    plant = setup.plant
    good = {name: each for name, each in outputs.items() if each.verdict == "confirmed"}
    driven = {e.input for each in good.values() for e in each.effects if e.verdict == "confirmed"}
    unseen = [name for at, name in enumerate(plant.inputs) if at not in driven]
    unseen += [
        name
        for name, rows in zip(setup.sensor_names, setup.sensors, strict=True)
        if not any(plant.outputs[at] in good for at in rows)
    ]
    if not unseen:
        return "confirmed", " ".join(
            ["The recorded signals confirm the model.", *sentences("confirmed")]
        )
    opening = f"The recorded signals cannot confirm the model for {', '.join(unseen)}."
    return "inconclusive", " ".join([opening, *sentences("inconclusive")])


def _within_its_accuracy(setup: Setup, fitted: Setup, check: ModelCheck) -> Iterator[str]:
    """A sentence if the loop is unstable at an end of the delays' and gains' intervals, unless
    it is so as `fitted` too."""
    effects = check.effects
    if not effects:
        return
    delays = [_by_input(setup, [(each.input, each.interval[1]) for each in effects], 0.0)]
    gains = [_by_input(setup, [(each.input, each.gain_interval[1]) for each in effects], 1.0)]
    # Less delay harms a loop that predicts, and less gain one whose plant is unstable.
    if setup.controller.compensator.kind != "none":
        delays.append(-_by_input(setup, [(each.input, -each.interval[0]) for each in effects], 0.0))
    loops = [loop.setup for loop in linearise(setup)]
    if any(np.linalg.eigvals(loop.plant.A).real.max() > 1e-9 for loop in loops):
        gains.append(-_by_input(setup, [(e.input, -e.gain_interval[0]) for e in effects], -1.0))
    for loop, extra, gain in product(loops, delays, gains):
        plant = replace(loop.plant, B=loop.plant.B * gain)
        try:
            rho = _quick_test(_delayed(replace(loop, plant=plant), extra)).rho
        except InputError:
            rho = math.inf
        if rho < 1:
            continue
        if _quick_test(fitted).verdict != "unstable":
            yield (
                f"The signals allow for {extra.max() * 1e3:+,.1f} ms of delay and {gain.max():.3g} "
                f"times the gain, with which ρ is {rho:.4g}."
            )
        return


def _quick_test(setup: Setup) -> Stability:
    return check_stability(_with_timing(setup, unmeasured=()), effort=0.5, paper_test=False)


def _by_input(setup: Setup, values: Sequence[tuple[int, float]], default: float) -> Array:
    """Each input's largest value."""
    inputs = range(len(setup.plant.inputs))
    return np.array([max((v for i, v in values if i == at), default=default) for at in inputs])


def _delayed(setup: Setup, extras: Array) -> Setup:
    """More delay goes where no compensator sees it; less comes off the plant's dead time."""
    less = min(float(extras.min()), 0.0)
    plant = replace(setup.plant, dead_time=max(setup.plant.dead_time + less, 0.0))
    pairs = zip(setup.timing.stages[ADDED_STAGE], (extras - less).tolist(), strict=True)
    entries = tuple(entry.shifted(seconds) for entry, seconds in pairs)
    timing = checked(setup.timing.with_stages({ADDED_STAGE: entries}))
    return replace(setup, plant=plant, timing=timing)


def _with_timing(setup: Setup, **changes: Any) -> Setup:
    return replace(setup, timing=replace(setup.timing, **changes))
