"""How the forms of an earlier stored format become today's.

Format 2 added a plant's outputs and dead time, timers, and the controllers that act on outputs.
Format 3 moved a platoon's gap out of the plant, and the first follower's loop out of a string.
"""

from typing import Any

import numpy as np

from ncs_testbed.model.vehicle import platoon_units

SETUP_FORMAT = 3
_OF_ONE_LOOP = ("plant", "model", "sensors", "sensor_names", "timing", "controller", "scenario")
Fields = dict[str, Any]


def upgraded(form: str, fields: Fields, stored_format: int) -> Fields:
    """The fields of one stored object, as its class takes them now."""
    for step in (_from_1, _from_2)[stored_format - 1 :]:
        fields = step(form, fields)
    return fields


def _from_1(form: str, fields: Fields) -> Fields:
    if form == "Plant":
        return {"C": np.eye(len(fields["A"])), "outputs": fields["states"], **fields}
    return fields


def _from_2(form: str, fields: Fields) -> Fields:
    if form == "Plant" and fields.pop("gap", None) is not None:
        return {**fields, "units": platoon_units(fields["states"], fields["inputs"])}
    if form == "StringSetup":
        timing = fields["timing"]
        kept = {key: value for key, value in fields.items() if key not in _OF_ONE_LOOP}
        return {**kept, "control_period": timing.period, "withheld": timing.withheld}
    return fields
