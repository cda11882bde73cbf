"""Building blocks of the experiment file's schema."""

import difflib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Annotated

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainSerializer,
    model_validator,
)
from pydantic_core import PydanticSerializationUnexpectedValue

from ncs_testbed.files.misspelt_keys import meant_key
from ncs_testbed.files.parameters import computed, computed_time
from ncs_testbed.files.quantities import (
    parse_frequency,
    plain_number,
    plain_share,
    rate_as_period,
)
from ncs_testbed.files.words import add_types, as_annotated, type_spelled, words_of

# These keys also take a rate, such as 20 Hz.
_PERIOD_KEYS = ("period", "interval")


class KeyMistake(ValueError):
    """A mistake at `key`, inside the block that is being checked."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


@contextmanager
def inside(block: str) -> Iterator[None]:
    """The keys of the mistakes raised here are those of `block`."""
    try:
        yield
    except KeyMistake as error:
        raise KeyMistake(f"{block}.{error.key}", str(error)) from None


def nearest(word: object, known: Iterable[str]) -> str:
    """'did you mean …?' if one of `known` is close, else all of them."""
    by_lower = {name.lower(): name for name in known}
    close = difflib.get_close_matches(str(word)[:100].lower(), by_lower, n=1, cutoff=0.5)
    if close:
        return f"did you mean {by_lower[close[0]]!r}?"
    return f"expected one of {', '.join(by_lower.values())}"


class Spec(BaseModel):
    """A block of the file. Unknown keys are refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **arguments: object) -> None:
        if "type" in cls.model_fields:
            add_types(words_of(cls.model_fields["type"].annotation))

    @model_validator(mode="before")
    @classmethod
    def _known_keys_in_our_spelling(cls, block: object) -> object:
        if not isinstance(block, dict):
            return block
        spelled = {}
        for key, value in block.items():
            if key not in cls.model_fields:
                meant = meant_key(str(key), cls.model_fields)
                known = f"expected one of {', '.join(cls.model_fields)}"
                hint = f"did you mean {meant!r}?" if meant else known
                raise KeyMistake(str(key), f"unknown key; {hint}")
            try:
                value = rate_as_period(value) if key in _PERIOD_KEYS else value
            except ValueError as error:
                raise KeyMistake(key, str(error)) from None
            spelled[key] = as_annotated(value, cls.model_fields[key].annotation)
        return spelled


def by_form(form_of: Callable[[object], str]) -> Discriminator:
    """Pick one member of a union, so that a mistake gives one message.

    Members are tagged '<form>'; the brackets tell a tag from a key in an error's place.
    """
    return Discriminator(lambda value: f"<{form_of(value)}>")


def shape_of(value: object) -> str:
    if isinstance(value, dict | BaseModel):
        return "block"
    return "list" if isinstance(value, list | tuple) else "single"


def type_of(value: object) -> str:
    """A block's `type`, or else its shape."""
    if isinstance(value, BaseModel):
        return str(getattr(value, "type", None))
    return str(type_spelled(value.get("type"))) if isinstance(value, dict) else shape_of(value)


def refuse_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _time_as_text(time: object) -> str:
    # Older releases of pydantic offer each member of a union every value, until one takes it.
    if not isinstance(time, int | float):
        raise PydanticSerializationUnexpectedValue("not a time")
    return f"{time!r} s"


Time = Annotated[float, BeforeValidator(computed_time), PlainSerializer(_time_as_text)]
PositiveTime = Annotated[Time, Field(gt=0)]
Frequency = Annotated[
    float,
    BeforeValidator(parse_frequency),
    PlainSerializer(lambda hertz: f"{hertz!r} Hz"),
    Field(gt=0),
]
Number = Annotated[
    float,
    BeforeValidator(computed),
    BeforeValidator(refuse_truth_value),
    BeforeValidator(plain_number),
    Field(ge=-1e12, le=1e12),
]
Integer = Annotated[int, BeforeValidator(computed), BeforeValidator(refuse_truth_value)]
Probability = Annotated[Number, Field(ge=0, le=1), BeforeValidator(plain_share)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
