"""A vehicle string at one point of a sweep."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from pydantic import BaseModel

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.string.build import build_string
from ncs_testbed.experiment.string.setup import DELAY, StringSetup
from ncs_testbed.files.quantities import parse_time
from ncs_testbed.fitting.measured_string import on_timing_of
from ncs_testbed.stability.string.margin import with_added_delay, with_links_changed, with_loss
from ncs_testbed.stability.verdict import Verdict
from ncs_testbed.timing.distributions import scaled

_OF_THE_LINKS = ("delay", "loss")


class StringPoint(BaseModel, frozen=True):
    """The figures of the string verdict, and of the runs beside it."""

    verdict: Verdict
    peak_gain: float | None
    peak_frequency: float | None
    min_time_gap: float | None
    worst_growth: float | None
    least_gap: float
    collision_share: float


def string_at(
    experiment: Experiment, point: Mapping[str, Any], recorded: StringSetup | None
) -> StringSetup:
    """`delay` and `loss` act on every link."""
    if "jitter" in point:
        raise InputError("a vehicle_string has no sampling jitter; vary `delay` or `v2v.delay`")
    if recorded and any(key.startswith(("v2v.delay", "v2v.loss")) for key in point):
        raise InputError("the links are the recording's; vary `delay` or `loss` to change them")
    changes = {key: value for key, value in point.items() if key not in _OF_THE_LINKS}
    if "loss" in point and not isinstance(point["loss"], int | float):
        raise InputError("loss: takes probabilities; vary `v2v.loss` for other models")
    if "loss" in point:
        changed(experiment, {"v2v.loss": point["loss"]})
    setup = build_string(changed(experiment, changes))
    setup = on_timing_of(setup, recorded) if recorded else setup
    if setup.v2v is None:
        return setup
    if "loss" in point:
        setup = with_loss(setup, point["loss"])
    if isinstance(delay := point.get("delay"), str):
        setup = with_added_delay(setup, parse_time(delay))
    elif delay is not None:
        setup = with_links_changed(setup, DELAY, partial(scaled, factor=delay))
    return setup
