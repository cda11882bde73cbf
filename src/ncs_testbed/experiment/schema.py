"""The experiment file. docs/experiment.md describes every key."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    create_model,
    field_validator,
    model_validator,
)

from ncs_testbed.channels import CHANNELS
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.control.controllers import CONTROLLERS
from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.experiment.reference_table import ReferenceTableSpec
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.string.keys import SpeedTraceSpec, V2vSpec
from ncs_testbed.experiment.timing_spec import TimingSpec
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.files.equation_fields import Parameters, parameter_values
from ncs_testbed.files.fields import (
    Frequency,
    Integer,
    Name,
    PositiveTime,
    Spec,
    Time,
    by_form,
    shape_of,
    type_of,
)
from ncs_testbed.files.matrix_fields import Names, Positive, Vector
from ncs_testbed.files.parameters import mentions, parameters_apply
from ncs_testbed.model.plants import PLANTS

EXPERIMENT_FORMAT = 1
MAX_CYCLES = 10_000_000
# Their numbers may be expressions of the `parameters`.
_PARAMETRIC = ("plant", "model", "controller")

Period = Annotated[Time, Field(ge=1e-6, le=86400)]


class SensorSpec(Spec):
    """Without a `period`, a sensor samples once in each of the controller's."""

    measures: Names
    period: Period | None = None


Sensor = Annotated[
    Annotated[Names, Tag("<names>")] | Annotated[SensorSpec, Tag("<block>")],
    by_form(lambda value: "block" if shape_of(value) == "block" else "names"),
]
Sensors = Annotated[
    Annotated[list[Names], Tag("<list>")] | Annotated[dict[Name, Sensor], Tag("<block>")],
    by_form(lambda value: "block" if isinstance(value, dict) else "list"),
]


if TYPE_CHECKING:
    from ncs_testbed.channels.keys import ChannelKeys as AnyChannel
    from ncs_testbed.control.controllers.keys import ControllerSpec as AnyController
    from ncs_testbed.control.designer import CompensatorKeys as _EveryCompensatorsKeys
    from ncs_testbed.model.plants.keys import PlantSpec as AnyPlant

    CompensatorType = str
else:
    AnyPlant, AnyController = PLANTS.any_type(), CONTROLLERS.any_type()
    AnyChannel = CHANNELS.any_type()
    CompensatorType = Literal[tuple(COMPENSATORS)]
    _EveryCompensatorsKeys = create_model(
        "_EveryCompensatorsKeys", __base__=tuple(dict.fromkeys(COMPENSATORS.values()))
    )


class CompensatorSpec(_EveryCompensatorsKeys):
    """Keys that the type does not use are ignored, so that changing the type is enough."""

    type: CompensatorType = "none"


class ActuatorsSpec(Spec):
    """A command acts for at most `timeout` after it was applied."""

    timeout: Period | None = None
    on_timeout: Vector = 0.0

    @field_validator("on_timeout", mode="before")
    @classmethod
    def _in_words(cls, value: object) -> object:
        if value == "hold":
            raise ValueError("is `zero` or a vector; to hold the command, leave out `timeout`")
        return 0.0 if value == "zero" else value


class PublishedSpec(Spec):
    mean: Positive | None = None
    max: Positive | None = None
    rho: Positive | None = None


class ComparedSpec(CompensatorSpec):
    """One column of `ncs compare`, with someone's published figures and a remark on them."""

    name: Name | None = None
    published: PublishedSpec | None = None
    remark: Annotated[str, Field(max_length=2000)] | None = None


class StepSpec(Spec):
    at: Time = 0.0
    value: Vector


class SinusoidSpec(Spec):
    type: Literal["sinusoid"]
    at: Time = 0.0
    frequency: Frequency = 0.2
    amplitude: Positive = 1.0

    @field_validator("frequency", mode="before")
    @classmethod
    def _bare_number_in_hertz(cls, value: object) -> object:
        return f"{value} Hz" if type(value) in (int, float) else value


class BrakingSpec(Spec):
    type: Literal["braking"]
    at: Time = 0.0
    deceleration: Positive = 8.0
    speed: Positive | None = None


LeaderSpec = Annotated[
    Annotated[SinusoidSpec, Tag("<sinusoid>")]
    | Annotated[BrakingSpec, Tag("<braking>")]
    | Annotated[SpeedTraceSpec, Tag("<trace>")],
    by_form(type_of),
]


Reference = Annotated[
    Annotated[list[StepSpec], Tag("<steps>")] | Annotated[ReferenceTableSpec, Tag("<table>")],
    by_form(lambda value: "table" if _names_a_table(value) else "steps"),
]


def _names_a_table(value: object) -> bool:
    """A lone step is a list that lacks its brackets."""
    return shape_of(value) == "block" and not (isinstance(value, dict) and "value" in value)


class ScenarioSpec(Spec):
    reference: Reference = Field(default_factory=list)
    disturbance: list[StepSpec] = Field(default_factory=list)
    leader: LeaderSpec | None = None


class PlaySpec(Spec):
    """A failing run that `ncs check` saved. Its timing and noise stand in for the random ones."""

    file: str


class NoiseSpec(Spec):
    process: Vector = 0.0
    measurement: Vector = 0.0


@dataclass(frozen=True)
class ControllerPorts:
    """What a controller of python-control or SciPy says of itself beside its coefficients."""

    dt: float | None = None
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


@dataclass(frozen=True)
class Origin:
    """Where an experiment came from: its name in messages, and the start of relative paths.

    It is `trusted` if the user gave it, and not a bag. Only then may it name new code to run.
    """

    label: str = "experiment"
    folder: Path = Path()
    line_of: Callable[[Sequence[str | int]], int | None] | None = None
    controller_ports: ControllerPorts = ControllerPorts()
    trusted: bool = False


class Experiment(DeploymentKeys):
    """Without a plant it still serves to describe someone else's recording."""

    version: Integer = EXPERIMENT_FORMAT
    name: Name | None = None
    duration: PositiveTime | None = None
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    period: Period | None = None
    parameters: Parameters | None = None
    plant: AnyPlant | None = None
    model: AnyPlant | None = None
    sensors: Sensors | None = None
    actuators: ActuatorsSpec | None = None
    controller: AnyController | None = None
    compensator: CompensatorSpec = CompensatorSpec()
    compare: Annotated[list[ComparedSpec], Field(min_length=1, max_length=8)] | None = None
    timing: TimingSpec = TimingSpec()
    channel: AnyChannel | None = None
    v2v: V2vSpec | None = None
    scenario: ScenarioSpec = ScenarioSpec()
    noise: NoiseSpec = NoiseSpec()
    require: RequireSpec | None = None
    play: PlaySpec | None = None
    recording: RecordingSpec = Field(default_factory=RecordingSpec)
    _origin: Origin = PrivateAttr(default=Origin())
    _as_written: dict[str, dict[str, Any]] = PrivateAttr(default_factory=dict)

    @property
    def origin(self) -> Origin:
        return self._origin

    def as_data(self) -> dict[str, Any]:
        """Every key with its value, as it could stand in a file."""
        data = self.model_dump(mode="json", exclude_none=True)
        for block, keys in self._as_written.items():
            if block in data:
                data[block] |= copy.deepcopy(keys)
        if "model" in data:
            # Only the differences, so that a later change to the plant reaches the model too.
            plant = data.get("plant", {})
            data["model"] = {
                key: value for key, value in data["model"].items() if value != plant.get(key)
            }
        return data

    @field_validator("parameters")
    @classmethod
    def _computable(cls, parameters: dict[str, float | str] | None) -> object:
        parameter_values(parameters or {})
        return parameters

    @field_validator(*_PARAMETRIC, mode="wrap")
    @classmethod
    def _with_parameters(
        cls, block: object, validate: ValidatorFunctionWrapHandler, known: ValidationInfo
    ) -> object:
        with parameters_apply(parameter_values(known.data.get("parameters") or {})):
            return validate(block)

    @model_validator(mode="wrap")
    @classmethod
    def _keep_expressions(cls, file: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        """So that `as_data` has them, and a later change to a parameter reaches them."""
        experiment = validate(file)
        if isinstance(file, dict) and (names := experiment.parameters):
            experiment._as_written = {
                block: {key: value for key, value in file[block].items() if mentions(value, names)}
                for block in _PARAMETRIC
                if isinstance(file.get(block), dict)
            }
        return experiment

    @model_validator(mode="before")
    @classmethod
    def _fill_in(cls, file: object) -> object:
        if not isinstance(file, dict):
            return file
        # A heading with nothing under it, such as a `timing:` whose stages are commented out.
        file = {
            key: part
            for key, part in file.items()
            if part is not None or key not in cls.model_fields
        }
        plant, model = file.get("plant"), file.get("model")
        both = isinstance(plant, dict) and isinstance(model, dict)
        if both and file["model"].get("type") in (None, file["plant"].get("type")):
            file["model"] = {**file["plant"], **file["model"]}
        return file

    @model_validator(mode="after")
    def _share_period(self) -> "Experiment":
        self.recording._period = self.period
        return self

    @field_validator("name", mode="before")
    @classmethod
    def _name_as_text(cls, name: object) -> object:
        return str(name) if isinstance(name, int | float) else name
