"""The keys of the types `acc` and `cacc`."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import Field, Tag

from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.control.controllers.cacc.law import CaccLaw, follower_law
from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.files.fields import KeyMistake, Number, PositiveTime, Time
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants.vehicle_string import ONE_OR_EACH, one_each

_Gap = Annotated[Time, Field(le=100)]
_Kp = Annotated[Number, Field(ge=1e-4, le=1e4)]
_Amount = Annotated[Number, Field(ge=0, le=1e4)]
TimeGaps = Annotated[
    Annotated[_Gap, Tag("<one>")] | Annotated[list[_Gap], Tag("<each>")], ONE_OR_EACH
]
Kps = Annotated[Annotated[_Kp, Tag("<one>")] | Annotated[list[_Kp], Tag("<each>")], ONE_OR_EACH]
Amounts = Annotated[
    Annotated[_Amount, Tag("<one>")] | Annotated[list[_Amount], Tag("<each>")], ONE_OR_EACH
]


class FollowingSpec(ControllerSpec):
    """A list has one entry for each follower."""

    type: Literal["acc", "cacc"]
    time_gap: TimeGaps = 0.7
    standstill_gap: Amounts = 2.0
    kp: Kps = 0.2
    kd: Amounts = 0.7
    fallback_after: PositiveTime | None = None

    def design(self, loop: OpenLoop) -> PrimaryController:
        raise KeyMistake("controller.type", f"{self.type} needs a plant of the type vehicle_string")

    def each(self, key: str, followers: int) -> list[float]:
        return one_each(f"controller.{key}", getattr(self, key), followers, "follower")

    def laws(self, followers: Sequence[Plant], period: float) -> list[CaccLaw]:
        gaps, kps, kds = (self.each(key, len(followers)) for key in ("time_gap", "kp", "kd"))
        if min(gaps) < period:
            cause = f"must be at least one period, which is {period * 1e3:g} ms"
            raise KeyMistake("controller.time_gap", cause)
        return [
            follower_law(gap, kp, kd, period, plant.input_min[0], plant.input_max[0])
            for plant, gap, kp, kd in zip(followers, gaps, kps, kds, strict=True)
        ]
