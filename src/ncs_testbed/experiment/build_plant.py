"""Turn the blocks on the plant, its sensors and its surroundings into numbers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.schema import (
    MAX_INPUTS,
    MAX_STATES,
    BrakingSpec,
    Experiment,
    PlantSpec,
    SensorSpec,
    SinusoidSpec,
    StateSpaceSpec,
    StepSpec,
    TransferFunctionSpec,
    Vector,
)
from ncs_testbed.files.fields import KeyMistake, nearest
from ncs_testbed.model.plant import GAP_STATES, Plant, linear_plant, numbered
from ncs_testbed.model.platoon import platoon
from ncs_testbed.model.scenario import Scenario, Steps, Wave
from ncs_testbed.model.transfer_function import realise


def build_plant(key: str, spec: PlantSpec, driven_leader: bool) -> Plant:
    if driven_leader and spec.type != "platoon":
        raise KeyMistake("scenario.leader", "needs a plant of the type platoon")
    if isinstance(spec, StateSpaceSpec):
        plant = _state_space(key, spec)
    elif isinstance(spec, TransferFunctionSpec):
        A, B, C, _ = realise(spec.numerator, spec.denominator)
        plant = linear_plant(A, B)
        inputs = _names(f"{key}.inputs", spec.inputs, plant.inputs)
        outputs = _names(f"{key}.outputs", spec.outputs, ("y1",))
        names = {"inputs": inputs, "disturbances": inputs, "outputs": outputs}
        plant = replace(plant, C=C, states=(*outputs, *plant.states[1:]), **names)
    else:
        plant = platoon(spec.vehicles, spec.engine_lag, spec.headway, spec.gap, driven_leader)
    limits, place = spec.input_limits, f"{key}.input_limits"
    low = _vector(f"{place}.min", limits.min, plant.inputs, plant.input_min)
    high = _vector(f"{place}.max", limits.max, plant.inputs, plant.input_max)
    if (low >= high).any():
        raise KeyMistake(f"{place}.min", "must be below max")
    if (low > 0).any() or (high < 0).any():
        raise KeyMistake(place, "must allow 0, which the actuators hold before their first command")
    states = replace(plant, outputs=plant.states)
    start = _output_vector(f"{key}.initial_state", spec.initial_state, states)
    return replace(
        plant, initial_state=start, input_min=low, input_max=high, dead_time=spec.dead_time
    )


def _state_space(key: str, spec: StateSpaceSpec) -> Plant:
    A = np.array(spec.A)
    if A.shape[0] != A.shape[1]:
        raise KeyMistake(f"{key}.A", f"must be square, but is {A.shape[0]}×{A.shape[1]}")
    if len(A) > MAX_STATES:
        raise KeyMistake(f"{key}.A", f"has {len(A)} states, past the limit of {MAX_STATES}")
    for name, rows in (("B", spec.B), ("Bw", spec.Bw or spec.B)):
        if len(rows) != len(A):
            raise KeyMistake(f"{key}.{name}", f"needs one row a state: {len(A)}, not {len(rows)}")
        if len(rows[0]) > MAX_INPUTS:
            cause = f"has {len(rows[0])} columns, past the limit of {MAX_INPUTS}"
            raise KeyMistake(f"{key}.{name}", cause)
    if not np.any(spec.B):
        raise KeyMistake(f"{key}.B", "is zero, so the plant cannot be controlled or stabilised")
    plant = linear_plant(A, np.array(spec.B), np.array(spec.Bw or spec.B))
    inputs = _names(f"{key}.inputs", spec.inputs, plant.inputs)
    pushes = plant.disturbances if spec.Bw or not spec.inputs else inputs
    states = _names(f"{key}.states", spec.states, plant.states)
    C = np.array(spec.C or plant.C)
    if C.shape[1] != len(A):
        raise KeyMistake(f"{key}.C", f"needs one column a state: {len(A)}, not {C.shape[1]}")
    return replace(
        plant,
        C=C,
        states=states,
        outputs=_names(f"{key}.outputs", spec.outputs, numbered("y", len(C)) if spec.C else states),
        inputs=inputs,
        disturbances=_names(f"{key}.disturbances", spec.disturbances, pushes),
    )


def _names(key: str, given: Sequence[str] | None, default: tuple[str, ...]) -> tuple[str, ...]:
    if given is None:
        return default
    if len(given) != len(default):
        raise KeyMistake(key, f"needs {len(default)} names, not {len(given)}")
    if len(set(given)) < len(given):
        raise KeyMistake(key, "has the same name twice")
    return tuple(given)


def outputs_named(key: str, names: Sequence[str], plant: Plant) -> tuple[int, ...]:
    what = "state" if plant.outputs == plant.states else "output"
    indices: list[int] = []
    for name in names:
        if not plant.outputs_named(name):
            raise KeyMistake(key, f"there is no {what} {name!r}; {nearest(name, plant.outputs)}")
        indices += plant.outputs_named(name)
    if len(set(indices)) < len(indices):
        raise KeyMistake(key, f"names the same {what} twice")
    return tuple(indices)


def build_sensors(experiment: Experiment, plant: Plant) -> dict[str, tuple[int, ...]]:
    """Each sensor's outputs. Default: one sensor an output; from three vehicles on, one a gap."""
    spec, width = experiment.sensors, len(GAP_STATES)
    if spec is None and plant.gap is not None and len(plant.states) > width:
        gaps = range(len(plant.states) // width)
        return {f"gap_{gap + 1}": tuple(range(width * gap, width * (gap + 1))) for gap in gaps}
    if spec is None:
        return {name: (index,) for index, name in enumerate(plant.outputs)}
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


def build_scenario(experiment: Experiment, plant: Plant, period: float) -> Scenario:
    spec, noise = experiment.scenario, experiment.noise

    def pushes(key: str, value: Vector, before: Array | None = None) -> Array:
        return _vector(key, value, plant.disturbances, before)

    def outputs(key: str, value: Vector, before: Array | None = None) -> Array:
        return _output_vector(key, value, plant, before)

    reference = _steps("scenario.reference", spec.reference, outputs, len(plant.outputs))
    disturbance = _steps("scenario.disturbance", spec.disturbance, pushes, len(plant.disturbances))
    process, measurement = (
        pushes("noise.process", noise.process),
        outputs("noise.measurement", noise.measurement),
    )
    for key, values in (("process", process), ("measurement", measurement)):
        if (values < 0).any():
            raise KeyMistake(f"noise.{key}", "must not be negative")

    wave, fastest = None, np.abs(np.linalg.eigvals(plant.A)).max()
    # The leader's commanded acceleration passes its engine's lag, like any other command.
    leader = -plant.A[-1, -1] * np.eye(len(plant.disturbances))[-1]
    if isinstance(spec.leader, SinusoidSpec):
        wave = Wave(spec.leader.amplitude * leader, spec.leader.frequency, spec.leader.at)
        fastest = max(fastest, 2 * np.pi * wave.frequency)
    elif isinstance(spec.leader, BrakingSpec):
        brake = spec.leader
        times = brake.at + np.array([0, brake.speed / brake.deceleration])
        braking = Steps(times, np.outer([-brake.deceleration, 0], leader))
        times = np.union1d(times, disturbance.times)
        disturbance = Steps(times, disturbance.at(times) + braking.at(times))
    substeps = min(max(math.ceil(8 * fastest * period), 8), 64)
    return Scenario(reference, disturbance, process, measurement, substeps, wave)


def _steps(
    key: str, steps: Sequence[StepSpec], read: Callable[[str, Vector, Array], Array], size: int
) -> Steps:
    ordered = sorted(enumerate(steps), key=lambda entry: entry[1].at)
    values = [np.zeros(size)]
    for index, step in ordered:
        values.append(read(f"{key}[{index}].value", step.value, values[-1]))
    return Steps(np.array([step.at for _, step in ordered], dtype=float), np.array(values)[1:])


def _output_vector(key: str, value: Vector, plant: Plant, before: Array | None = None) -> Array:
    if isinstance(value, dict):
        value = {
            plant.outputs[index]: number
            for name, number in value.items()
            for index in outputs_named(f"{key}.{name}", [name], plant)
        }
    return _vector(key, value, plant.outputs, before)


def _vector(key: str, value: Vector | None, names: Sequence[str], before: Array | None) -> Array:
    """Entries that a block does not name stay as they were `before`."""
    vector = np.zeros(len(names)) if before is None else before.copy()
    if isinstance(value, dict):
        for name, number in value.items():
            if name not in names:
                raise KeyMistake(f"{key}.{name}", f"unknown name; {nearest(name, names)}")
            vector[names.index(name)] = number
    elif isinstance(value, list) and len(value) != len(names):
        raise KeyMistake(key, f"needs {len(names)} numbers ({', '.join(names)}), not {len(value)}")
    elif value is not None:
        vector[:] = value
    return vector
