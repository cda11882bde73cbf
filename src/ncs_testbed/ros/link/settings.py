"""A link's settings, from command-line options and ROS parameters."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, Field, StrictBool

from ncs_testbed.channels import CHANNELS
from ncs_testbed.channels.keys import AnyBitrate
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build_timing import distribution_of
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.timing_spec import DelaySpec, LossSpec
from ncs_testbed.experiment.trace.keys import TraceKeys, TraceSpec
from ncs_testbed.files.fields import Integer, KeyMistake, PositiveTime, Spec, Time
from ncs_testbed.files.yaml_in import parse_yaml
from ncs_testbed.ros.matching import full_type_name
from ncs_testbed.timing.distributions import Distribution
from ncs_testbed.timing.stages import draw_forever

_TEXT_KEYS = ("file", "column", "time_column", "sender")


if TYPE_CHECKING:
    from ncs_testbed.channels.keys import ChannelKeys as AnyChannel
else:
    AnyChannel = CHANNELS.any_type()


class LinkSpec(Spec):
    delay: DelaySpec = 0.0
    loss: LossSpec = 0.0
    rate: AnyBitrate = 0.0
    backlog: Time = 1.0
    channel: AnyChannel | None = None
    delay_mode: Literal["total", "added"] = "total"
    keep_order: StrictBool = False
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    type: Annotated[str, AfterValidator(full_type_name)] | None = None
    period: PositiveTime | None = None
    queue: Annotated[Integer, Field(ge=1, le=1_000_000)] = 10_000
    duration: PositiveTime | None = None

    def as_parameters(self) -> dict[str, object]:
        """Values that the link reads back as the same settings."""
        values = self.model_dump(mode="json", exclude_none=True)
        if self.channel:
            values["channel"] = self.channel.model_dump(mode="json", exclude_unset=True)
        return {
            key: json.dumps(value) if isinstance(value, dict) else value
            for key, value in values.items()
        }


@dataclass(frozen=True, eq=False)
class LinkSettings:
    spec: LinkSpec
    delay: Distribution = field(repr=False)
    loss: Distribution = field(repr=False)

    def draws(self, model: Literal["delay", "loss"], topic: int = 0) -> Iterator[float]:
        """Yield a value for each message of the link's `topic`-th topic. A NaN delay is a loss."""
        stream = (f"link_{model}", topic) if topic else (f"link_{model}",)
        return draw_forever(getattr(self, model), self.spec.seed, *stream)


def read_settings(
    options: Mapping[str, str], parameters: Mapping[str, object] | None = None
) -> LinkSettings:
    """Options win over parameters. Texts are YAML; `delay.max` is the key `max` of `delay`."""

    def label(key: str) -> str:
        is_option = re.split(r"[.\[]", key)[0] in options
        return f"--{key.replace('_', '-', '.' not in key)}" if is_option else f"parameter {key}"

    data: dict[str, object] = {}
    for name, value in {**(parameters or {}), **options}.items():
        key, _, inner = name.partition(".")
        if inner and key in options:
            continue
        if isinstance(value, str) and inner not in _TEXT_KEYS:
            value = parse_yaml(value, label(name)).data
        if inner:
            block = data.get(key)
            value = {**(block if isinstance(block, dict) else {}), inner: value}
        data[key] = value
    origin = Origin("")
    try:
        with located(origin):
            return _build(LinkSpec.model_validate(data))
    except InputError as error:
        key, _, cause = str(error).removeprefix(": ").partition(": ")
        raise InputError(f"{label(key)}: {cause}") from None


def _build(spec: LinkSpec) -> LinkSettings:
    if spec.channel and spec.rate:
        raise KeyMistake("rate", "the channel has a `bitrate` of its own; give one of the two")
    delay = spec.delay
    if not isinstance(delay, TraceSpec):
        if spec.period and not isinstance(spec.loss, TraceKeys):
            raise KeyMistake("period", "is only for a delay or loss of the type trace")
    elif not spec.period:
        if delay.time_column or delay.interval:
            raise KeyMistake("delay", "to follow the trace's times, give the topic's --period")
        if delay.gaps != "lost":
            delay = delay.model_copy(update={"time_column": False})
    period = spec.period or 0.0
    return LinkSettings(
        spec,
        distribution_of("delay", delay, Path(), period),
        distribution_of("link_loss", spec.loss, Path(), period),
    )
