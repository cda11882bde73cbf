"""Building blocks of the experiment file's schema."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from decimal import Decimal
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

TIME_UNITS = {"ns": -9, "us": -6, "µs": -6, "μs": -6, "ms": -3, "s": 0}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(\S*)")
_AMBIGUOUS_COMMA = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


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

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, block: object) -> object:
        for key in block if isinstance(block, dict) else ():
            if key not in cls.model_fields:
                raise KeyMistake(str(key), f"unknown key; {nearest(key, cls.model_fields)}")
        return block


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
    return str(value.get("type")) if isinstance(value, dict) else shape_of(value)


def _quantity(value: object, units: dict[str, int], example: str) -> float:
    match = None if isinstance(value, bool) else _QUANTITY.fullmatch(str(value).strip())
    if not match:
        raise ValueError(f"expected a value such as '{example}', not {str(value)[:40]!r}")
    digits, unit = match.groups()
    if _AMBIGUOUS_COMMA.fullmatch(digits):
        raise ValueError(f"the comma in {value!r} could mark decimals or thousands; use a point")
    number = Decimal(digits.replace(",", "."))
    if not unit and number:
        raise ValueError(f"{value} needs a unit ({_unit_list(units)}), as in '{example}'")
    if unit and unit not in units:
        raise ValueError(f"unknown unit {unit!r}; use one of {_unit_list(units)}")
    result = float(number.scaleb(units.get(unit, 0)))
    if result < 0 or not math.isfinite(result):
        raise ValueError(f"must be finite and not negative, but is {value}")
    return result


def _unit_list(units: dict[str, int]) -> str:
    # The Greek mu is accepted because it looks the same as the micro sign.
    return ", ".join(unit for unit in units if unit != "μs")


def parse_time(value: object) -> float:
    """Return the seconds in a text such as '20 ms'; raise ValueError with the cause."""
    return _quantity(value, TIME_UNITS, "20 ms")


def _parse_frequency(value: object) -> float:
    return _quantity(value, {"Hz": 0, "kHz": 3}, "0.2 Hz")


def refuse_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Time = Annotated[float, BeforeValidator(parse_time), PlainSerializer(lambda time: f"{time!r} s")]
PositiveTime = Annotated[Time, Field(gt=0)]
Frequency = Annotated[
    float,
    BeforeValidator(_parse_frequency),
    PlainSerializer(lambda hertz: f"{hertz!r} Hz"),
    Field(gt=0),
]
Number = Annotated[float, BeforeValidator(refuse_truth_value), Field(ge=-1e12, le=1e12)]
Integer = Annotated[int, BeforeValidator(refuse_truth_value)]
Probability = Annotated[Number, Field(ge=0, le=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
