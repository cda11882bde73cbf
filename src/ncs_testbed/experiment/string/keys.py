"""The blocks that only a vehicle string has: `v2v`, and a leader that follows a trace."""

from typing import Annotated, Literal

from pydantic import Field

from ncs_testbed.experiment.timing_spec import Delays, Losses
from ncs_testbed.experiment.topics import TimeUnit
from ncs_testbed.files.fields import Integer, Name, PositiveTime, Spec


class V2vSpec(Spec):
    """A list has one entry for each link. `horizon` is for the compensator `timestamp`."""

    period: Annotated[PositiveTime, Field(le=60)] = 0.1
    delay: Delays = 0.0
    loss: Losses = 0.0
    horizon: Annotated[PositiveTime, Field(le=60)] | None = None


class SpeedTraceSpec(Spec):
    type: Literal["trace"]
    file: Annotated[str, Field(min_length=1, max_length=4096)]
    column: Integer | Name | None = None
    unit: Literal["m/s", "km/h", "mph"] | None = None
    time_column: Integer | Name | None = None
    time_unit: TimeUnit | None = None
