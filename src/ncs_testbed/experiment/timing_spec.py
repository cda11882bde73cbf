"""The experiment's `timing:` block."""

from collections.abc import Iterator
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, Tag, create_model, model_validator

from ncs_testbed.experiment.trace.keys import LossTraceSpec, TraceSpec
from ncs_testbed.files.fields import (
    KeyMistake,
    PositiveTime,
    Probability,
    Spec,
    Time,
    by_form,
    shape_of,
    type_of,
)
from ncs_testbed.files.words import add_types
from ncs_testbed.timing.families import FAMILIES

MAX_MARKOV_STATES = 64
_SUM_TOLERANCE = 1e-3


def _check_probabilities(key: str, probabilities: list[float], values: int) -> None:
    if len(probabilities) != values:
        raise KeyMistake(key, f"has {len(probabilities)} entries, but there are {values} values")
    if abs(sum(probabilities) - 1) > _SUM_TOLERANCE * (1 + 1e-9):
        raise KeyMistake(key, f"must sum to 1, but sums to {sum(probabilities):g}")


class ConstantSpec(Spec):
    type: Literal["constant"]
    value: Time


class FamilySpec(Spec):
    """What all continuous families share. `mean` and `std` are those before truncation."""

    type: str
    min: Time = 0.0
    max: Time | None = None

    @model_validator(mode="after")
    def _possible(self) -> "FamilySpec":
        if self.max is not None and self.min > self.max:
            raise KeyMistake("min", f"{self.min * 1e3:g} ms is above max, {self.max * 1e3:g} ms")
        family = FAMILIES[self.type]
        mean, std, _ = family.placed(dict(self))
        if std and not mean and family.positive:
            raise KeyMistake("mean", f"must be above 0 for the type {self.type}")
        return self


def _family_specs() -> Iterator[Any]:
    """A block for each name of each family, with that family's keys."""
    for name, family in FAMILIES.items():
        keys: dict[str, Any] = dict.fromkeys(family.keys, (Time, ...))
        keys["type"] = (Annotated[str, BeforeValidator(lambda _, name=name: name)], ...)
        spec = create_model(f"{family.__name__}Spec", __base__=FamilySpec, **keys)
        # Worker processes receive experiments by pickle, which finds a class by its name.
        spec.__module__ = __name__
        globals()[spec.__name__] = spec
        add_types((name, *family.aliases))
        for known_as in (name, *family.aliases):
            yield Annotated[spec, Tag(f"<{known_as}>")]


class DiscreteSpec(Spec):
    type: Literal["discrete"]
    values: Annotated[list[Time], Field(min_length=1)]
    probabilities: list[Probability] | None = None

    @model_validator(mode="after")
    def _sums_to_one(self) -> "DiscreteSpec":
        if self.probabilities is not None:
            _check_probabilities("probabilities", self.probabilities, len(self.values))
        return self


class MarkovSpec(Spec):
    type: Literal["markov"]
    values: Annotated[list[Time], Field(min_length=1, max_length=MAX_MARKOV_STATES)]
    transitions: list[list[Probability]]
    shared: StrictBool = False

    @model_validator(mode="after")
    def _one_chain(self) -> "MarkovSpec":
        if len(self.transitions) != len(self.values):
            rows, values = len(self.transitions), len(self.values)
            raise KeyMistake("transitions", f"has {rows} rows, but there are {values} values")
        for index, row in enumerate(self.transitions):
            _check_probabilities(f"transitions[{index}]", row, len(self.values))
        steps = (np.array(self.transitions) > 0) | np.eye(len(self.values), dtype=bool)
        if not np.linalg.matrix_power(steps, len(self.values)).all():
            raise KeyMistake("transitions", "every value must be reachable from every other")
        return self


class GilbertElliottSpec(Spec):
    type: Literal["gilbert_elliott"]
    good_to_bad: Probability
    bad_to_good: Annotated[Probability, Field(gt=0)]
    loss_good: Probability = 0.0
    loss_bad: Probability = 1.0
    shared: StrictBool = False


_DELAY_FORMS = (
    Annotated[Time, Tag("<single>")],
    Annotated[ConstantSpec, Tag("<constant>")],
    *_family_specs(),
    Annotated[DiscreteSpec, Tag("<discrete>")],
    Annotated[MarkovSpec, Tag("<markov>")],
    Annotated[TraceSpec, Tag("<trace>")],
)
if TYPE_CHECKING:
    DelaySpec = float | ConstantSpec | FamilySpec | DiscreteSpec | MarkovSpec | TraceSpec
else:
    DelaySpec = Annotated[reduce(or_, _DELAY_FORMS), by_form(type_of)]
LossSpec = Annotated[
    Annotated[Probability, Tag("<single>")]
    | Annotated[GilbertElliottSpec, Tag("<gilbert_elliott>")]
    | Annotated[LossTraceSpec, Tag("<trace>")],
    by_form(type_of),
]
_ONE_OR_EACH = by_form(lambda value: "each" if shape_of(value) == "list" else "one")
Delays = Annotated[
    Annotated[DelaySpec, Tag("<one>")] | Annotated[list[DelaySpec], Tag("<each>")], _ONE_OR_EACH
]
Losses = Annotated[
    Annotated[LossSpec, Tag("<one>")] | Annotated[list[LossSpec], Tag("<each>")], _ONE_OR_EACH
]


class TimingSpec(Spec):
    sensing_offset: Delays = 0.0
    sensing_jitter: Delays = 0.0
    sensing_delay: Delays = 0.0
    sensing_message_delay: Delays = 0.0
    computation_delay: Delays = 0.0
    actuation_message_delay: Delays = 0.0
    actuation_delay: Delays = 0.0
    sensing_message_loss: Losses = 0.0
    actuation_message_loss: Losses = 0.0
    deadline: PositiveTime | None = None
    controller_offset: DelaySpec | None = None
