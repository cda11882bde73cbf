"""An experiment's compensator, designed to run on each measurement of one topic."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from ncs_testbed.control.controller import Compensator
from ncs_testbed.experiment.build import build_setup, plant_and_sensors
from ncs_testbed.experiment.build_timing import build_timing
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.model.plant import Plant

# A measurement may be this much older than the experiment says, in seconds and in periods.
_ROOM, _MOST_ROOM = 0.25, 25
# Until the measurements show theirs.
_SOME_PERIOD = 0.05


@dataclass(frozen=True, eq=False)
class Design:
    """`measured` holds indices of the model's outputs; `oldest` is the greatest age allowed."""

    compensator: Compensator
    model: Plant
    measured: list[int]
    period: float
    oldest: float


def design_for(
    experiment: Experiment, outputs: Sequence[str], period: float | None = None
) -> Design:
    """The `outputs` come in one message. Without a compensator of its own, it is `timestamp`."""
    plant, sensors = plant_and_sensors(experiment)
    period = period or experiment.period or _SOME_PERIOD
    changes: dict[str, Any] = {"period": f"{period!r} s", "duration": None}
    changes |= {"sensors": {"measurement": list(outputs)}, "hosts": {}, "external": []}
    if experiment.compensator.type in ("none", "timestamp"):
        changes["compensator.type"] = "timestamp"
        # This compensator does not depend on the controller, which is the user's own here.
        changes["controller"] = {"type": "gain", "K": [[0] * len(plant.C)] * len(plant.inputs)}
    elif experiment.controller:
        changes["controller.trigger"] = "arrival"
    first = plant.outputs.index(outputs[0])
    sensor = next((at for at, own in enumerate(sensors.values()) if first in own), 0)
    for stage, value in experiment.as_data()["timing"].items():
        if stage.startswith("sensing") and isinstance(value, list):
            changes[f"timing.{stage}"] = value[sensor]
    changes["timing.controller_offset"] = None
    experiment = changed(experiment, changes)
    timing = build_timing(experiment, 1, len(plant.inputs), period)
    oldest = timing.deadline + min(max(_ROOM, period), _MOST_ROOM * period)
    if experiment.compensator.type == "timestamp":
        timing = replace(timing, deadline=oldest)
    setup = build_setup(experiment, timing)
    measured = [plant.outputs.index(name) for name in outputs]
    return Design(setup.controller.compensator, setup.model, measured, period, oldest)
