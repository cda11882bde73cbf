"""The keys that every type of `channel` has, and those of its other traffic."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, StrictBool, model_validator

from ncs_testbed.channels.medium import Medium, Sender
from ncs_testbed.files.fields import (
    Integer,
    KeyMistake,
    Name,
    PositiveTime,
    Probability,
    Spec,
    Time,
)
from ncs_testbed.files.quantities import parse_bitrate, parse_size

MAX_SENDERS = 2000
_KINDS_OF_TRAFFIC = ("period", "mean_interval", "saturated", "file")

AnyBitrate = Annotated[
    float, BeforeValidator(parse_bitrate), PlainSerializer(lambda rate: f"{rate!r} bit/s")
]
Bitrate = Annotated[AnyBitrate, Field(gt=0, le=1e12)]
Size = Annotated[
    int,
    BeforeValidator(parse_size),
    PlainSerializer(lambda size: f"{size} B"),
    Field(ge=0, le=10**7),
]
Copies = Annotated[Integer, Field(ge=1, le=MAX_SENDERS)]
QueueLength = Annotated[Integer, Field(ge=1, le=100_000)]
CanIdentifier = Annotated[
    Integer,
    BeforeValidator(lambda text: int(text, 0) if isinstance(text, str) else text),
    Field(ge=0),
]


class TrafficKeys(Spec):
    """Other senders. Without an `offset`, periodic ones may have any phase."""

    name: Name | None = None
    period: Annotated[Time, Field(ge=1e-6)] | None = None
    mean_interval: Annotated[Time, Field(ge=1e-6)] | None = None
    saturated: StrictBool = False
    file: Name | None = None
    offset: Time | None = None
    payload: Size | None = None
    copies: Annotated[Integer, Field(ge=0, le=MAX_SENDERS)] = 1
    priority: Literal["high", "low"] = "low"
    id: CanIdentifier | None = None
    extended: StrictBool = False
    direction: Literal["up", "down"] = "up"
    # For a table of packets, where its titles do not say.
    time_column: Name | None = None
    time_unit: Literal["ns", "us", "ms", "s"] | None = None
    size_column: Name | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "TrafficKeys":
        given = [key for key in _KINDS_OF_TRAFFIC if getattr(self, key)]
        if len(given) != 1:
            cause = f"give exactly one of {', '.join(_KINDS_OF_TRAFFIC)}"
            raise KeyMistake(given[-1] if given else "period", cause)
        if self.offset is not None and given[0] in ("mean_interval", "saturated"):
            raise KeyMistake("offset", f"traffic with `{given[0]}` has no phase")
        return self


class ChannelKeys(Spec):
    """`payload` is the size of each measurement and command, and by default of other traffic.

    `offsets` delays each copy's whole cycle. `error_rate` is the chance that a frame is destroyed.
    `simulated` is for how long a channel with any chance in it is simulated.
    """

    type: str
    bitrate: Bitrate
    payload: Size = 8
    copies: Copies = 1
    offsets: Literal["spread"] | list[Time] | None = None
    traffic: Annotated[list[TrafficKeys], Field(max_length=MAX_SENDERS)] = Field(
        default_factory=list
    )
    error_rate: Probability = 0.0
    simulated: PositiveTime | None = None

    @property
    def title(self) -> str:
        raise NotImplementedError

    def medium(self, senders: Sequence[Sender], rng: np.random.Generator) -> Medium:
        """Raises KeyMistake, with the key inside this block, if the senders do not fit."""
        raise NotImplementedError

    @property
    def is_random(self) -> bool:
        return self.error_rate > 0

    @property
    def can_collide(self) -> bool:
        return False

    @property
    def has_priorities(self) -> bool:
        return False

    def faster_bitrates(self) -> list[float]:
        """Those that advice may try, the slowest first."""
        return [factor * self.bitrate for factor in (1.5, 2, 4, 10)]

    def largest_payload(self) -> int | None:
        """Where each message must fit in one frame: how many bytes that holds."""
        return None

    def repeats_every(self, senders: int) -> float | None:
        """The period of the medium's own schedule, if it has one."""
        return None

    @property
    def has_free_phase(self) -> bool:
        """Whether that schedule may lie anywhere in time."""
        return False

    def at_phase(self, offset: float) -> "ChannelKeys":
        return self
