"""The experiment file. docs/experiment.md describes every key."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, Field, PrivateAttr, Tag, field_validator, model_validator

from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.experiment.timing_spec import TimingSpec
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.files.fields import (
    Frequency,
    Integer,
    Name,
    Number,
    PositiveTime,
    Spec,
    Time,
    by_form,
    shape_of,
    type_of,
)

EXPERIMENT_FORMAT = 1
MAX_STATES = 40
MAX_INPUTS = 16
MAX_CYCLES = 10_000_000

CompensatorType: TypeAlias = Literal["none", "fsp", "3sfsp", "timestamp"]


def _check_rows(value: object) -> object:
    if not isinstance(value, list) or not value or not all(isinstance(row, list) for row in value):
        raise ValueError("expected a matrix as a list of rows, such as [[0, 1], [0, 0]]")
    lengths = sorted({len(row) for row in value})
    if len(lengths) > 1 or not lengths[0]:
        raise ValueError(f"its rows must be of one length, but have {lengths} entries")
    if max(len(value), lengths[0]) > 2 * MAX_STATES:
        raise ValueError(f"is {len(value)}×{lengths[0]}, past the limit of {MAX_STATES} states")
    return value


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _weight_form(value: object) -> str:
    nested = isinstance(value, list) and any(isinstance(row, list) for row in value)
    return "matrix" if nested else "list" if isinstance(value, list) else "single"


Positive = Annotated[Number, Field(gt=0)]
Period = Annotated[Time, Field(ge=1e-6, le=86400)]
Names = Annotated[list[Name], BeforeValidator(_as_list)]
Matrix = Annotated[list[list[Number]], BeforeValidator(_check_rows)]
# One number for all, one for each, or some by name.
Vector = Annotated[
    Annotated[Number, Tag("<single>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[dict[Name, Number], Tag("<block>")],
    by_form(shape_of),
]
Weight = Annotated[
    Annotated[Number, Tag("<single>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[Matrix, Tag("<matrix>")],
    by_form(_weight_form),
]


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


class LimitsSpec(Spec):
    min: Vector | None = None
    max: Vector | None = None


class _AnyPlant(Spec):
    initial_state: Vector = 0.0
    input_limits: LimitsSpec = LimitsSpec()
    dead_time: Time = 0.0


class PlatoonSpec(_AnyPlant):
    type: Literal["platoon"]
    vehicles: Annotated[Integer, Field(ge=2, le=10)] = 2
    engine_lag: PositiveTime = 0.5
    headway: Positive = 0.7
    gap: Positive = 10.0


class StateSpaceSpec(_AnyPlant):
    type: Literal["state_space"]
    A: Matrix
    B: Matrix
    Bw: Matrix | None = None
    C: Matrix | None = None
    states: Names | None = None
    inputs: Names | None = None
    outputs: Names | None = None
    disturbances: Names | None = None


class TransferFunctionSpec(_AnyPlant):
    type: Literal["transfer_function"]
    numerator: list[Number]
    denominator: list[Number]
    inputs: Names | None = None
    outputs: Names | None = None


PlantSpec = Annotated[
    Annotated[PlatoonSpec, Tag("<platoon>")]
    | Annotated[StateSpaceSpec, Tag("<state_space>")]
    | Annotated[TransferFunctionSpec, Tag("<transfer_function>")],
    by_form(type_of),
]


class _AnyController(Spec):
    trigger: Literal["arrival", "timer"] = "arrival"


class LqrSpec(_AnyController):
    type: Literal["lqr"]
    Q: Weight = 1.0
    R: Weight = 1.0
    integrate: Names = Field(default_factory=list)


class GainSpec(_AnyController):
    type: Literal["gain"]
    K: Matrix
    Ki: Matrix | None = None
    integrate: Names = Field(default_factory=list)


ControllerSpec = Annotated[
    Annotated[LqrSpec, Tag("<lqr>")] | Annotated[GainSpec, Tag("<gain>")], by_form(type_of)
]
Alpha = Annotated[
    Annotated[Literal["auto"], Tag("<auto>")]
    | Annotated[Number, Field(ge=0, lt=1), Tag("<number>")],
    by_form(lambda value: "auto" if value == "auto" else "number"),
]


class CompensatorSpec(Spec):
    """Keys that the type does not use are ignored, so that changing the type is enough."""

    type: CompensatorType = "none"
    alpha: Alpha | None = None
    orders: list[Annotated[Integer, Field(ge=1, le=12)]] | None = None
    delay: Time | None = None
    disturbance_change: Positive = 1.0
    smoothing: Positive = 0.1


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


class BrakingSpec(Spec):
    type: Literal["braking"]
    at: Time = 0.0
    deceleration: Positive = 8.0
    speed: Positive = 25.0


LeaderSpec = Annotated[
    Annotated[SinusoidSpec, Tag("<sinusoid>")] | Annotated[BrakingSpec, Tag("<braking>")],
    by_form(type_of),
]


class ScenarioSpec(Spec):
    reference: list[StepSpec] = Field(default_factory=list)
    disturbance: list[StepSpec] = Field(default_factory=list)
    leader: LeaderSpec | None = None


class NoiseSpec(Spec):
    process: Vector = 0.0
    measurement: Vector = 0.0


@dataclass(frozen=True)
class Origin:
    """Where an experiment came from: its name in messages, and the start of relative paths."""

    label: str = "experiment"
    folder: Path = Path()
    line_of: Callable[[Sequence[str | int]], int | None] | None = None


class Experiment(DeploymentKeys):
    """Without a plant it still serves to describe someone else's recording."""

    version: Integer = EXPERIMENT_FORMAT
    name: Name | None = None
    duration: PositiveTime | None = None
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    period: Period | None = None
    plant: PlantSpec | None = None
    model: PlantSpec | None = None
    sensors: Sensors | None = None
    controller: ControllerSpec | None = None
    compensator: CompensatorSpec = CompensatorSpec()
    compare: Annotated[list[ComparedSpec], Field(min_length=1, max_length=8)] | None = None
    timing: TimingSpec = TimingSpec()
    scenario: ScenarioSpec = ScenarioSpec()
    noise: NoiseSpec = NoiseSpec()
    recording: RecordingSpec = RecordingSpec()
    _origin: Origin = PrivateAttr(default=Origin())

    @property
    def origin(self) -> Origin:
        return self._origin

    def as_data(self) -> dict[str, Any]:
        """Every key with its value, as it could stand in a file."""
        data = self.model_dump(mode="json", exclude_none=True)
        if "model" in data:
            # Only the differences, so that a later change to the plant reaches the model too.
            plant = data.get("plant", {})
            data["model"] = {
                key: own for key, own in data["model"].items() if own != plant.get(key)
            }
        return data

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

    @field_validator("name", mode="before")
    @classmethod
    def _name_as_text(cls, name: object) -> object:
        return str(name) if isinstance(name, int | float) else name
