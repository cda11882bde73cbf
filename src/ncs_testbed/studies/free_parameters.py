"""`ncs identify --experiment --free`: the numbers of the user's own plant that fit a recording."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import network_timing, plant_and_sensors
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.numeric_keys import NumericKey, numeric_key
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.signals import named_signals
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.fitting.plant.advice import GOOD_FIT, LEAST_FIT, WIDEST
from ncs_testbed.fitting.plant.check import usable_part
from ncs_testbed.fitting.plant.grey_box import GreyBoxFit, fit_grey_box
from ncs_testbed.fitting.unmeasured import COMMAND_TO_PLANT, SAMPLE_TO_CONTROLLER
from ncs_testbed.model.plant import Plant
from ncs_testbed.recording.signals.read import read_signals
from ncs_testbed.recording.signals.samples import LoopSignals, Signal
from ncs_testbed.timing.whole_runs import pooled_stages

MOST_FREE = 10
# The share of a measurement's variance that may be left in the errors, going with the commands.
_MOST_MISFIT = 0.001


@dataclass(frozen=True, eq=False)
class FittedParameters:
    """`keys` hold the values that the fit started from, and `experiment` those that it found."""

    source: str
    experiment: Experiment
    changes: Mapping[str, Any]
    keys: tuple[NumericKey, ...]
    fit: GreyBoxFit
    commands: tuple[Signal, ...]
    warnings: tuple[str, ...]
    notes: tuple[str, ...]

    def as_data(self) -> dict[str, Any]:
        names = [key.key for key in self.keys]
        intervals = [
            each if np.isfinite(each).all() else None for each in self.fit.intervals.tolist()
        ]
        return {
            "source": self.source,
            "values": dict(zip(names, self.fit.values.tolist(), strict=True)),
            "intervals": dict(zip(names, intervals, strict=True)),
            "values_before": {key.key: key.value for key in self.keys},
            "fit": min(run.fit for run in self.fit.runs),
            "outputs": [{"output": run.measurement.name, "fit": run.fit} for run in self.fit.runs],
            "extra_delay": self.fit.extra_delay,
            "reliable": not self.warnings,
            "warnings": self.warnings,
            "notes": self.notes,
        }


def signal_changes(
    experiment: Experiment, commands: Sequence[str], measurements: Sequence[str]
) -> dict[str, Any]:
    """`--input` and `--output` as `recording.signals`: NAME=SIGNAL, or in the plant's order."""
    plant, signals = plant_and_sensors(experiment)[0], dict(experiment.recording.signals or {})
    for flag, given, names in (
        ("--input", commands, plant.inputs),
        ("--output", measurements, plant.outputs),
    ):
        parts = [each.partition("=") for each in given]
        if all(equals and name in names for name, equals, _ in parts):
            signals |= {name: signal for name, _, signal in parts}
        elif len(given) == len(names):
            signals |= dict(zip(names, given, strict=True))
        else:
            raise InputError(
                f"{flag}: give one for each of {', '.join(names)}, in that order, or name them, as "
                f"in {flag} {names[0]}={given[0].rpartition('=')[2]}"
            )
    return {"recording.signals": signals} if commands or measurements else {}


def fit_parameters(
    experiment: Experiment, free: Sequence[str], sources: Sequence[Path]
) -> FittedParameters:
    keys, named, spec = (
        _free_keys(experiment, free),
        named_signals(experiment),
        experiment.recording,
    )
    names = [*named.inputs.values()], [*named.outputs.values()]
    if every := next((name for name in (*names[0], *names[1]) if "[*]" in name), None):
        raise InputError(f"{every}: each input and output of the plant takes one signal, not [*]")
    signals = read_signals(sources, *names, spec.time_column, spec.time_unit)
    plant, notes = plant_and_sensors(experiment)[0], list(signals.notes)
    outputs = [plant.outputs.index(name) for name in named.outputs]
    downstream, shifted = _with_stated_delays(experiment, signals, outputs)

    def plant_of(values: Array) -> tuple[Plant, Array]:
        found = plant_and_sensors(changed(experiment, _changes(keys, values)))[0]
        return found, downstream + found.dead_time

    try:
        measurements = {}
        for output, measurement in zip(outputs, shifted, strict=True):
            commands, measurements[output] = usable_part(signals.commands, measurement, 0, notes)
        start = np.array([key.value for key in keys], float)
        lowest = np.array([0 if key.unit else -np.inf for key in keys])
        fit = fit_grey_box(plant_of, start, lowest, commands, measurements)
        if not (best := max(run.fit for run in fit.runs)) >= LEAST_FIT:
            raise InputError(
                f"with the best values found, the equations explain only {max(best, 0):.0%} of the "
                "movement; check the signals and their units, or start from other values with --set"
            )
    except InputError as error:
        raise InputError(f"{signals.source}: {error}") from None
    fit = replace(fit, intervals=np.maximum(fit.intervals, lowest[:, None]))
    for run, whole in zip(fit.runs, measurements.values(), strict=True):
        if (used := run.measurement.times.size) < 0.9 * whole.times.size:
            notes.append(
                f"{used:,} of {whole.times.size:,} samples of {whole.name} were used, "
                "in stretches spread over it."
            )
    changes = _changes(keys, np.array([float(f"{value:.6g}") for value in fit.values]))
    interval = min(each.interval for each in shifted)
    warnings = [doubt for doubts in signals.doubts.values() for doubt in doubts]
    warnings += [*_misfits(fit), *_vague(keys, fit, interval)]
    return FittedParameters(
        *(signals.source, changed(experiment, changes), changes, (*keys,), fit, signals.commands),
        *((*dict.fromkeys(warnings),), (*dict.fromkeys(notes),)),
    )


def _free_keys(experiment: Experiment, free: Sequence[str]) -> list[NumericKey]:
    with located(experiment.origin):
        keys = {each.key: each for each in (numeric_key(experiment, key) for key in free)}
        for key in keys:
            if not key.startswith(("parameters.", "plant.")):
                raise KeyMistake(key, "is not of the plant; free a key of `parameters` or `plant`")
    if not 0 < len(keys) <= MOST_FREE:
        raise InputError(f"--free takes 1 to {MOST_FREE} keys, such as parameters.mass")
    return [replace(key, whole=False) for key in keys.values()]


def _changes(keys: Sequence[NumericKey], values: Array) -> dict[str, Any]:
    each = (key.changes(value) for key, value in zip(keys, values.tolist(), strict=True))
    return {key: value for changes in each for key, value in changes.items()}


def _with_stated_delays(
    experiment: Experiment, signals: LoopSignals, outputs: Sequence[int]
) -> tuple[Array, list[Signal]]:
    """The mean time from each command to the plant, and the measurements at their sampling."""
    plant, sensors = plant_and_sensors(experiment)
    period = experiment.period or signals.measurements[0].interval
    stages = pooled_stages(
        network_timing(experiment, len(sensors), len(plant.inputs), period), 2000
    )
    downstream, upstream = (
        np.sum([np.nanmean(stages[stage], axis=0) for stage in leg], axis=0)
        for leg in (COMMAND_TO_PLANT, SAMPLE_TO_CONTROLLER)
    )
    ages = {output: upstream[at] for at, own in enumerate(sensors.values()) for output in own}
    return downstream, [
        replace(each, times=each.times - (ages.get(output, 0) if each.age is None else 0))
        for output, each in zip(outputs, signals.measurements, strict=True)
    ]


def _misfits(fit: GreyBoxFit) -> Iterator[str]:
    if not fit.converged:
        yield "The search had not come to rest. Run it again from the values that it wrote."
    if fit.extra_delay:
        yield (
            f"The machine answers about {abs(fit.extra_delay) * 1e3:,.0f} ms "
            f"{'later' if fit.extra_delay > 0 else 'sooner'} than the equations, and the values "
            "make up for that. Add plant.dead_time to --free, or the lag that is missing."
        )
    for run in fit.runs:
        if run.fit < GOOD_FIT:
            yield (
                f"The equations explain only {max(run.fit, 0):.0%} of the movement of "
                f"{run.measurement.name}. Noise, a disturbance or a missing term makes the rest."
            )
        elif run.misfit > _MOST_MISFIT:
            yield (
                f"The errors of {run.measurement.name} still go with the commands, to "
                f"{np.sqrt(run.misfit):.0%} of its movement. The equations lack a term, or a "
                "number that is not free is wrong; the intervals do not allow for that."
            )


def _vague(keys: Sequence[NumericKey], fit: GreyBoxFit, interval: float) -> Iterator[str]:
    for at, key in enumerate(keys):
        reach = np.abs(fit.intervals[at] - fit.values[at]).max()
        if reach <= max(WIDEST * abs(fit.values[at]), interval if key.unit == "s" else 0):
            continue
        alike = np.abs(fit.correlation[at]) * (np.arange(len(keys)) != at)
        if alike.max() > 0.99:
            one, other = (keys[each].key for each in sorted([at, int(alike.argmax())]))
            yield f"{one} cannot be told apart from {other} in this recording. Free only one."
        elif np.isinf(reach):
            yield f"{key.key} has no effect on the recorded outputs, so nothing is known of it."
        else:
            low, high = map(key.shown, fit.intervals[at])
            yield f"{key.key} may be anywhere from {low} to {high}. Record more and larger steps."
