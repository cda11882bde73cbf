"""The predictor's settings, from command-line options and ROS parameters."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.files.fields import Name, Number, PositiveTime, Spec, Time
from ncs_testbed.ros.matching import full_type_name

_LONGEST = 60.0
# These may be set while the node runs.
CHANGEABLE = ("dead_time", "lag", "gain", "command_timeout", "max_age")
_WITHOUT_A_FILE = ["dead_time", "lag", "gain", "wheelbase", "joints", "interface"]


def _listed(value: object) -> object:
    return value.replace(",", " ").split() if isinstance(value, str) else value


def _distinct(names: list[str]) -> list[str]:
    if not names or len(set(names)) < len(names):
        raise ValueError("expected each joint once, as in hip,knee")
    return names


def _frame_name(text: str) -> str:
    if text.startswith("/") or text.split() != [text]:
        raise ValueError(f"{text[:60]!r} is no frame's name; leave out spaces and a leading '/'")
    return text


class PredictSpec(Spec):
    experiment: Annotated[str, Field(min_length=1)] | None = None
    compensator: Name | None = None
    measurement: Name | None = None
    command: Name | None = None
    to: Name | None = None
    dead_time: Annotated[Time, Field(le=_LONGEST)] | None = None
    lag: Annotated[Time, Field(le=_LONGEST)] | None = None
    gain: Annotated[Number, Field(ge=-1e6, le=1e6)] | None = None
    wheelbase: Annotated[Number, Field(ge=1e-3, le=1e3)] | None = None
    joints: Annotated[list[Name], BeforeValidator(_listed), AfterValidator(_distinct)] | None = None
    interface: Literal["velocity", "position"] | None = None
    command_type: Annotated[str, AfterValidator(full_type_name)] | None = None
    # 0 is the way to unset either of these while the node runs.
    command_timeout: Annotated[Time, Field(le=3600)] | None = None
    max_age: Annotated[Time, Field(le=_LONGEST)] | None = None
    tf: bool = False
    tf_frame: Annotated[str, AfterValidator(_frame_name)] | None = None
    duration: PositiveTime | None = None


def read_settings(
    options: Mapping[str, str], parameters: Mapping[str, object] | None = None
) -> PredictSpec:
    """Options win over parameters."""

    def label(key: str) -> str:
        is_option = key in options or not parameters
        return f"--{key.replace('_', '-')}" if is_option else f"parameter {key}"

    try:
        with located(Origin("")):
            spec = PredictSpec.model_validate({**(parameters or {}), **options})
    except InputError as error:
        key, _, cause = str(error).removeprefix(": ").partition(": ")
        raise InputError(f"{label(key)}: {cause}") from None
    needed, unwanted = ["to", "measurement", "command", "dead_time", "lag"], ["compensator"]
    if spec.experiment:
        needed, unwanted = ["to"], _WITHOUT_A_FILE
    for key in unwanted:
        if getattr(spec, key) is not None:
            cause = "the experiment's plant says that" if spec.experiment else "needs an experiment"
            raise InputError(f"{label(key)}: {cause}")
    for key in needed:
        if getattr(spec, key) is None:
            hint = "; `ncs identify` measures it" if key in ("dead_time", "lag") else ""
            raise InputError(f"{label(key)}: is missing{hint}")
    if spec.gain == 0:
        raise InputError(f"{label('gain')}: must not be 0")
    return spec
