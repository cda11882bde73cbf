"""A Setup as JSON, the form in which nodes receive it and bags store it.

The class and field names below are a stored format: add fields with defaults, rename none.
"""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.controller import Controller, LastValue
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.flow import Flow
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Scenario, Steps, Wave
from ncs_testbed.timing.distributions import Continuous, Distribution, Finite, Markov, Series
from ncs_testbed.timing.stages import Timing

SETUP_FORMAT = 1
_CLASSES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Setup, Plant, Scenario, Steps, Wave),
        *(Timing, Continuous, Finite, Markov, Series),
        *(Controller, Primary, LastValue, SmithPredictor, TimestampFilter, Flow),
    )
}


def encode_setup(setup: Setup) -> dict[str, Any]:
    """Measured series are cut to the part that the run plays."""

    def played(entry: Distribution) -> Distribution:
        return Series(entry.values[: setup.cycles]) if isinstance(entry, Series) else entry

    stages = {name: tuple(map(played, stage)) for name, stage in setup.timing.stages.items()}
    bare = replace(setup, timing=setup.timing.with_stages(stages), experiment={})
    return {"format": SETUP_FORMAT, "experiment": dict(setup.experiment), "setup": _encode(bare)}


def decode_setup(document: Mapping[str, Any]) -> Setup:
    try:
        if document["format"] == SETUP_FORMAT:
            setup: Setup = replace(_decode(document["setup"]), experiment=document["experiment"])
            _try_one_step(setup)
            return setup
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the stored experiment is damaged ({error!r})") from error
    raise InputError(
        f"the stored experiment has format {document['format']!r}, and this release reads "
        f"format {SETUP_FORMAT}; upgrade ncs_testbed"
    )


def _try_one_step(setup: Setup) -> None:
    """Fail here, not deep inside an analysis, if the parts do not fit together."""
    plant, timing = setup.plant, setup.timing
    with np.errstate(all="ignore"):
        commands = setup.session().step(0, 0.0)
        disturbance = setup.surroundings().disturbance(0)[1][0, :, 0]
        slope = plant.A @ plant.initial_state + plant.B @ commands + plant.Bw @ disturbance
    sizes = (len(plant.states), len(plant.inputs), len(setup.sensors), len(setup.sensor_names))
    measured = {state for sensor in setup.sensors for state in sensor}
    if (
        sizes != (slope.size, timing.actuators, timing.sensors, timing.sensors)
        or not measured <= set(range(len(plant.C)))
        or not (timing.period > 0 and np.isfinite([*slope, timing.latest_actuation]).all())
    ):
        raise ValueError("its parts do not fit together")


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "array": _encode(value.ravel().tolist())}
    if type(value).__name__ in _CLASSES:
        parts = {field.name: _encode(getattr(value, field.name)) for field in fields(value)}
        return {"class": type(value).__name__, **parts}
    if isinstance(value, Mapping):
        return {"mapping": {key: _encode(item) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(map(_decode, value))
    if not isinstance(value, dict):
        return value
    if "class" in value:
        parts = {key: _decode(item) for key, item in value.items() if key != "class"}
        if value["class"] == "Plant" and "C" not in parts:
            parts |= {"C": np.eye(len(parts["A"])), "outputs": parts["states"]}
        return _CLASSES[value["class"]](**parts)
    if "array" in value:
        return np.array(_decode(value["array"]), dtype=float).reshape(value["shape"])
    if "float" in value:
        return float(value["float"])
    return {key: _decode(item) for key, item in value["mapping"].items()}
