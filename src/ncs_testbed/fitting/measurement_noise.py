"""The sensors' noise, from how far each recorded value lies off its neighbours' curve."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import plant_and_sensors
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.model.discrete import flow_of
from ncs_testbed.recording.recording import Recording

_WINDOW = 5
_FEWEST_SAMPLES = 30
# The share of the residuals that counts, and the root mean square of that part of N(0, 1).
_KEPT, _KEPT_SPREAD = 0.9, 0.7893
# From instants (windows, samples) to a part of the signal there.
Motion: TypeAlias = Callable[[Array], Array]


def noise_of(times: Array, values: Array, known_motion: Motion | None = None) -> float:
    """The standard deviation of white noise on a smooth signal, sampled at rising times.

    The fourth divided difference Σ wᵢ·yᵢ, with wᵢ = 1 / Πⱼ≠ᵢ (tᵢ − tⱼ), is zero on any cubic, and
    noise gives it the deviation σ·|w|. The largest ones are left out, as steps and outliers.
    Other motion that is not smooth over five samples counts as noise, unless it is known.
    """
    instants = sliding_window_view(times, _WINDOW)
    gaps = instants[:, :, None] - instants[:, None, :]
    weights = 1 / (gaps / gaps[:, -1:, :1] + np.eye(_WINDOW)).prod(axis=2)
    windows = sliding_window_view(values, _WINDOW) - (known_motion(instants) if known_motion else 0)
    residuals = (weights * (windows - windows[:, :1])).sum(axis=1) / np.linalg.norm(weights, axis=1)
    usual = np.sort(residuals**2)[: int(_KEPT * residuals.size)]
    return float(np.sqrt(usual.mean()) / _KEPT_SPREAD)


def with_recorded_noise(
    experiment: Experiment, recording: Recording
) -> tuple[Experiment, list[str]]:
    """Put numbers in place of `compensator.noise: recorded`, and say which in a note."""
    if getattr(experiment.compensator.of_its_type, "noise", None) != "recorded":
        return experiment, []
    plant, sensors = plant_and_sensors(experiment)
    names = [plant.outputs[output] for outputs in sensors.values() for output in outputs]
    noise = {}
    for name, (times, values, motion) in zip(
        names, _measured(experiment, recording, names), strict=True
    ):
        known = np.isfinite(times) & np.isfinite(values)
        times, first = np.unique(times[known], return_index=True)
        if times.size < _FEWEST_SAMPLES:
            raise InputError(
                f"{recording.source}: has {times.size} values of {name}, and "
                f"`compensator.noise: recorded` needs {_FEWEST_SAMPLES}"
            )
        noise[name] = float(f"{noise_of(times, values[known][first], motion):.3g}")
    listed = ", ".join(f"{name} {value:g}" for name, value in noise.items())
    note = f"The compensator assumes the noise estimated from the recording: {listed}."
    return changed(experiment, {"compensator.noise": noise}), [note]


def _measured(
    experiment: Experiment, recording: Recording, names: Sequence[str]
) -> Iterator[tuple[Array, Array, Motion | None]]:
    """The sampling instants, the values and the known motion of each of these outputs."""
    spec, ran = experiment.recording, recording.setup
    if ran and recording.signals and not (spec and spec.signals):
        places = {
            ran.plant.outputs[output]: (sensor, output)
            for sensor, outputs in enumerate(ran.sensors)
            for output in outputs
        }
        for sensor, output in (places[name] for name in _among(places, names, recording)):
            times, values = recording.events.sample[:, sensor], recording.signals.measurements
            yield times, values[:, output], partial(_commanded, recording, output)
        return
    paths = spec.signals if spec else {}
    wanted = [paths[name] for name in _among(paths, names, recording)]
    assert recording.read_measured
    yield from ((times, values, None) for times, values in recording.read_measured(wanted))


def _commanded(recording: Recording, output: int, instants: Array) -> Array:
    """The model's response to the changes of input within each window.

    A controller that passes noise on shakes the plant, and that would count as noise again.
    """
    assert recording.setup and recording.signals
    model, response = recording.setup.model, np.zeros(instants.shape)
    if model.nonlinear and not model.point:
        return response
    model = model.tangent
    flow = flow_of(model.A, model.B, 2 * float(np.median(instants[:, -1] - instants[:, 0])))
    flow = replace(flow, series=model.output(flow.series))
    for actuator, applied in enumerate(recording.events.actuate.T):
        commands = recording.signals.commands[:, actuator]
        known = np.isfinite(applied + commands)
        times = np.append(applied[known] + model.dead_time, np.inf)
        jumps = np.append(np.diff(commands[known], prepend=0), 0)
        first, end = np.searchsorted(times, instants[:, [0, -1]]).T
        column = slice(len(model.A) + actuator, len(model.A) + actuator + 1)
        for later in range(int(np.quantile(end - first, 0.99))):
            change = np.minimum(first + later, times.size - 1)[:, None]
            steps = flow.matrices(instants - times[change], [output], column)[..., 0, 0]
            response += jumps[change] * steps
    return response


def _among(
    known: Mapping[str, object], names: Sequence[str], recording: Recording
) -> Sequence[str]:
    if missing := [name for name in names if name not in known]:
        raise InputError(
            f"{recording.source}: `compensator.noise: recorded` needs the values of "
            f"{', '.join(missing)}; say under `recording.signals` which signals hold them"
        )
    return names
