"""Turn the blocks on the plant, its sensors and its scenario into numbers."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.packed_traces import packed
from ncs_testbed.experiment.reference_table import ReferenceTableSpec, read_reference, steps_of
from ncs_testbed.experiment.schema import (
    MAX_CYCLES,
    BrakingSpec,
    Experiment,
    SensorSpec,
    SinusoidSpec,
    StepSpec,
)
from ncs_testbed.files.fields import KeyMistake, inside, nearest
from ncs_testbed.files.matrix_fields import Vector, vector_of
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants.keys import PlantSpec, output_vector, outputs_named
from ncs_testbed.model.scenario import Scenario, Steps, Wave
from ncs_testbed.model.timeout import Timeout

_PLATOON_SPEED = 25.0


def build_plant(key: str, spec: PlantSpec, driven_leader: bool) -> Plant:
    if driven_leader and not spec.has_leader:
        raise KeyMistake("scenario.leader", "needs a plant of the type platoon or vehicle_string")
    with inside(key):
        return spec.build(driven_leader)


def build_sensors(experiment: Experiment, plant: Plant) -> dict[str, tuple[int, ...]]:
    """Each sensor's outputs."""
    spec = experiment.sensors
    if spec is None:
        assert experiment.plant
        return experiment.plant.default_sensors(plant)
    entries = spec if isinstance(spec, dict) else {"_".join(names): names for names in spec}
    groups = {
        name: entry.measures if isinstance(entry, SensorSpec) else entry
        for name, entry in entries.items()
    }
    if not groups or not all(groups.values()):
        raise KeyMistake("sensors", "needs at least one sensor, each with at least one output")
    listed = groups.values() if isinstance(spec, dict) else spec
    outputs_named("sensors", [name for names in listed for name in names], plant)
    return {name: outputs_named("sensors", names, plant) for name, names in groups.items()}


def sensor_periods(experiment: Experiment) -> dict[str, float]:
    """By name, the periods of those sensors that have their own."""
    entries = experiment.sensors if isinstance(experiment.sensors, dict) else {}
    return {
        name: entry.period
        for name, entry in entries.items()
        if isinstance(entry, SensorSpec) and entry.period
    }


def build_timeout(experiment: Experiment, plant: Plant) -> Timeout | None:
    if (spec := experiment.actuators) is None:
        return None
    value = vector_of("actuators.on_timeout", spec.on_timeout, plant.inputs)
    if spec.timeout is None:
        if value.any():
            raise KeyMistake("actuators.timeout", "is missing, so `on_timeout` would never act")
        return None
    for at in np.flatnonzero((value < plant.input_min) | (value > plant.input_max)):
        cause = f"{plant.inputs[at]} = {value[at]:g} is outside `plant.input_limits`"
        raise KeyMistake("actuators.on_timeout", cause)
    return Timeout(spec.timeout, value)


def build_noise(experiment: Experiment, plant: Plant) -> tuple[Array, Array]:
    """Each disturbance's intensity, and each output's standard deviation."""
    process = vector_of("noise.process", experiment.noise.process, plant.disturbances)
    measurement = output_vector("noise.measurement", experiment.noise.measurement, plant)
    for key, values in (("process", process), ("measurement", measurement)):
        if (values < 0).any():
            raise KeyMistake(f"noise.{key}", "must not be negative")
    return process, measurement


def build_reference(experiment: Experiment, plant: Plant, period: float) -> Steps:
    if isinstance(spec := experiment.scenario.reference, ReferenceTableSpec):
        return _reference_table(experiment, spec, plant, period)

    def outputs(key: str, value: Vector, before: Array | None = None) -> Array:
        return output_vector(key, value, plant, before)

    return _steps("scenario.reference", spec, outputs, len(plant.outputs))


def _reference_table(
    experiment: Experiment, spec: ReferenceTableSpec, plant: Plant, period: float
) -> Steps:
    for name in set(spec.columns or ()) - set(plant.outputs):
        cause = f"there is no output {name!r}; {nearest(name, plant.outputs)}"
        raise KeyMistake("scenario.reference.columns", cause)
    read = partial(read_reference, spec, experiment.origin.folder, plant.outputs)
    try:
        rows = packed((f"{spec.model_dump_json()} {plant.outputs}", 0), read)
    except InputError as error:
        raise KeyMistake("scenario.reference", str(error)) from None
    until = experiment.duration or rows[-1, 0]
    if until / period > MAX_CYCLES:
        cause = f"it would play for {until:.6g} s, past the limit of {MAX_CYCLES:,} periods"
        raise KeyMistake("scenario.reference", f"{cause}; check its `time_unit`, or the `duration`")
    return steps_of(rows, spec.between == "linear", period, until)


def build_scenario(
    experiment: Experiment, plant: Plant, reference: Steps, period: float
) -> Scenario:
    spec = experiment.scenario

    def pushes(key: str, value: Vector, before: Array | None = None) -> Array:
        return vector_of(key, value, plant.disturbances, before)

    disturbance = _steps("scenario.disturbance", spec.disturbance, pushes, len(plant.disturbances))
    process, measurement = build_noise(experiment, plant)

    wave, fastest = None, np.abs(np.linalg.eigvals(np.nan_to_num(plant.A))).max()
    # The leader's commanded acceleration passes its engine's lag, like any other command.
    leader = -plant.A[-1, -1] * np.eye(len(plant.disturbances))[-1]
    if isinstance(spec.leader, SinusoidSpec):
        wave = Wave(spec.leader.amplitude * leader, spec.leader.frequency, spec.leader.at)
        fastest = max(fastest, 2 * np.pi * wave.frequency)
    elif isinstance(spec.leader, BrakingSpec):
        brake = spec.leader
        times = brake.at + np.array([0, (brake.speed or _PLATOON_SPEED) / brake.deceleration])
        braking = Steps(times, np.outer([-brake.deceleration, 0], leader))
        times = np.union1d(times, disturbance.times)
        disturbance = Steps(times, disturbance.at(times) + braking.at(times))
    elif spec.leader:
        raise KeyMistake("scenario.leader", "a trace needs a plant of the type vehicle_string")
    substeps = min(max(math.ceil(8 * fastest * period), 8), 64)
    return Scenario(reference, disturbance, process, measurement, substeps, wave)


def cycles_in(duration: float, period: float) -> int:
    cycles = duration / period + 1e-9
    if not 1 <= cycles < MAX_CYCLES + 1:
        cause = f"is {cycles:.6g} periods; it must be from 1 to {MAX_CYCLES:,}"
        raise KeyMistake("duration", cause)
    return int(cycles)


def _steps(
    key: str, steps: Sequence[StepSpec], read: Callable[[str, Vector, Array], Array], size: int
) -> Steps:
    ordered = sorted(enumerate(steps), key=lambda entry: entry[1].at)
    values = [np.zeros(size)]
    for index, step in ordered:
        values.append(read(f"{key}[{index}].value", step.value, values[-1]))
    return Steps(np.array([step.at for _, step in ordered], dtype=float), np.array(values)[1:])
