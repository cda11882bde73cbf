"""An experiment's compensator, designed to run on each measurement of one topic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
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

# For an experiment that has none.
DEFAULT_COMPENSATOR = "timestamp"
# Until the measurements show theirs.
_SOME_PERIOD = 0.05


@dataclass(frozen=True, eq=False)
class Design:
    """`measured` holds indices of the model's outputs. `kalman` is the fast path, if it has one.

    The stated dead time includes the way to the actuators.
    """

    compensator: Compensator
    kalman: KalmanModel | None
    model: Plant
    measured: list[int]
    period: float
    stated: Stated
    idle_input: Array
    resolution: float


def design_for(
    experiment: Experiment, outputs: Sequence[str], period: float | None = None
) -> Design:
    """The `outputs` come in one message."""
    plant, sensors = plant_and_sensors(experiment)
    period = period or experiment.period or _SOME_PERIOD
    changes: dict[str, Any] = {"period": f"{period!r} s", "duration": None}
    changes |= {"sensors": {"measurement": list(outputs)}, "hosts": {}, "external": []}
    if experiment.compensator.type in ("none", DEFAULT_COMPENSATOR):
        changes["compensator.type"] = DEFAULT_COMPENSATOR
        # This compensator does not depend on the controller, which is the user's own here.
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
    compensator, model = setup.controller.compensator, setup.model
    measured = [plant.outputs.index(name) for name in outputs]

    stages = pooled_stages(timing, 1000)
    downstream = sum(float(stages[stage].mean()) for stage in ACTUATOR_DELAYS)
    age = float(np.median(stages["sensing_delay"] + stages["sensing_message_delay"]))
    max_age = timing.deadline + max(Stated.max_age, period)
    stated = Stated(model.dead_time + downstream, max_age=max_age, usual_age=age)
    is_kalman = isinstance(compensator, KalmanCompensator)
    kalman = KalmanModel(compensator, measured, period) if is_kalman else None  # type: ignore[arg-type]
    resolution = max(3 * float(setup.scenario.measurement_noise[measured].max()), 1e-4)
    idle = np.zeros(len(model.inputs))
    return Design(compensator, kalman, model, measured, period, stated, idle, resolution)
