"""An experiment's compensator, designed to run on each measurement of one topic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.control.controller import Compensator
from ncs_testbed.experiment.build import build_setup, plant_and_sensors
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.model.plant import Plant
from ncs_testbed.ros.predict.kalman import KalmanCompensator, KalmanModel
from ncs_testbed.ros.predict.predictor import Stated
from ncs_testbed.timing.stages import ACTUATOR_DELAYS
from ncs_testbed.timing.whole_runs import pooled_stages

# For an experiment whose compensator has no model to predict with.
DEFAULT_COMPENSATOR = "timestamp"
# Until the measurements show theirs.
_SOME_PERIOD = 0.05


@dataclass(frozen=True, eq=False)
class PredictorDesign:
    """`measured` holds indices of the model's outputs. `kalman` is the fast path, if it has one.

    The stated dead time includes the way to the actuators. The model's signals count from the
    origins, and so does `idle_input`, which acts once the robot's watchdog has fired.
    """

    compensator: Compensator
    kalman: KalmanModel | None
    model: Plant
    measured: list[int]
    period: float
    stated: Stated
    resolution: float
    input_origin: Array
    output_origin: Array
    idle_input: Array


def design_for(
    experiment: Experiment, outputs: Sequence[str], period: float | None = None
) -> PredictorDesign:
    """The `outputs` come in one message."""
    plant, sensors = plant_and_sensors(experiment)
    period = period or experiment.period or _SOME_PERIOD
    changes: dict[str, Any] = {"period": f"{period!r} s", "duration": None}
    changes |= {"sensors": {"measurement": list(outputs)}, "hosts": {}, "external": []}
    compensator_keys = experiment.compensator.of_its_type
    if not compensator_keys.reads_model:
        changes["compensator.type"] = DEFAULT_COMPENSATOR
        compensator_keys = COMPENSATORS[DEFAULT_COMPENSATOR]
    # A nonlinear plant is linearised where the experiment's controller holds it.
    if not (compensator_keys.needs_controller or (plant.nonlinear and experiment.controller)):
        changes["controller"] = {"type": "gain", "K": [[0] * len(plant.C)] * len(plant.inputs)}
    elif experiment.controller:
        changes["controller.trigger"] = "arrival"
    first = plant.outputs.index(outputs[0])
    sensor = next((at for at, its in enumerate(sensors.values()) if first in its), 0)
    for stage, value in experiment.as_data()["timing"].items():
        if stage.startswith("sensing") and isinstance(value, list):
            changes[f"timing.{stage}"] = value[sensor]
    changes["timing.controller_offset"] = None
    experiment = changed(experiment, changes)
    timing = build_timing(experiment, 1, len(plant.inputs), period)
    setup = build_setup(experiment, timing)
    compensator, model = setup.controller.compensator, setup.model.tangent
    measured = [plant.outputs.index(name) for name in outputs]

    stages = pooled_stages(timing, 1000)
    downstream = sum(float(stages[stage].mean()) for stage in ACTUATOR_DELAYS)
    age = float(np.median(stages["sensing_delay"] + stages["sensing_message_delay"]))
    max_age = timing.deadline + max(Stated.max_age, period)
    stated = Stated(model.dead_time + downstream, max_age=max_age, usual_age=age)
    if setup.timeout:
        stated = replace(stated, command_timeout=setup.timeout.seconds)
    kalman = None
    if isinstance(compensator, KalmanCompensator):
        kalman = KalmanModel(compensator, measured, period)
    resolution = max(3 * float(setup.scenario.measurement_noise[measured].max()), 1e-4)
    point = setup.controller.origin
    inputs = point.inputs if point else np.zeros(len(model.inputs))
    outputs_there = point.outputs[measured] if point else np.zeros(len(measured))
    return PredictorDesign(
        compensator,
        kalman,
        model,
        measured,
        period,
        stated,
        resolution,
        input_origin=inputs,
        output_origin=outputs_there,
        idle_input=(setup.timeout.value if setup.timeout else 0) - inputs,
    )
