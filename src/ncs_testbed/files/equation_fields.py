"""Keys that hold expressions, and the names that those may use."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated

from pydantic import BeforeValidator, Field, PrivateAttr, Tag

from ncs_testbed.files.equations import EquationError
from ncs_testbed.files.expressions import NAME, ExpressionError, value_of
from ncs_testbed.files.fields import (
    KeyMistake,
    Name,
    Spec,
    by_form,
    nearest,
    refuse_truth_value,
    shape_of,
)
from ncs_testbed.files.matrix_fields import Names
from ncs_testbed.files.parameters import parameters_in_scope
from ncs_testbed.files.quantities import parse_time, plain_number

MAX_NAMES = 200


def _as_text(value: object) -> object:
    if not isinstance(refuse_truth_value(value), str | int | float):
        raise ValueError("expected one expression, such as '-x + u'")
    return str(value)


def _as_parameter(value: object) -> object:
    if not isinstance(refuse_truth_value(value), str | int | float):
        raise ValueError("expected a number, or an expression of the parameters before it")
    return value


Equations = Annotated[
    dict[Name, Annotated[str, BeforeValidator(_as_text)]],
    Field(max_length=MAX_NAMES),
]
NamesOrEquations = Annotated[
    Annotated[Names, Tag("<names>")] | Annotated[Equations, Tag("<block>")],
    by_form(lambda value: "block" if shape_of(value) == "block" else "names"),
]
Parameters = Annotated[
    dict[Name, Annotated[float | str, BeforeValidator(_as_parameter)]],
    Field(max_length=MAX_NAMES),
]


class EquationKeys(Spec):
    """What the plant and the controller of the type `equations` share."""

    definitions: Equations = Field(default_factory=dict)
    _parameters: dict[str, float] = PrivateAttr(default_factory=parameters_in_scope)

    def check_names(self, groups: Mapping[str, Iterable[str]]) -> None:
        """No name may have two meanings. `groups` has the names that stand under each key."""
        taken = dict.fromkeys(self._parameters, "parameters")
        for key, names in {**groups, "definitions": self.definitions}.items():
            for name in names:
                if name in taken:
                    where = "" if taken[name] == key else f", one of them in `{taken[name]}`"
                    raise KeyMistake(key, f"the name {name!r} has two meanings{where}; rename one")
                taken[name] = key


def in_order(key: str, equations: Mapping[str, str], names: Iterable[str]) -> dict[str, str]:
    """One equation for each of `names`."""
    names = list(names)
    for name in equations:
        if name not in names:
            raise KeyMistake(f"{key}.{name}", f"unknown name; {nearest(name, names)}")
    if missing := [name for name in names if name not in equations]:
        raise KeyMistake(key, f"needs an expression for {', '.join(missing)}")
    return {name: equations[name] for name in names}


def check_spelling(key: str, names: Iterable[str]) -> None:
    for name in names:
        if not NAME.fullmatch(name):
            cause = f"{name!r} cannot stand in an expression; use letters, digits and _"
            raise KeyMistake(key, cause)


@contextmanager
def parsing() -> Iterator[None]:
    """Mistakes in the expressions that are parsed here become those of their keys."""
    try:
        yield
    except EquationError as error:
        raise KeyMistake(error.key, str(error)) from None


def parameter_values(parameters: Mapping[str, float | str]) -> dict[str, float]:
    """Each is a number, a time, which counts in seconds, or an expression of those before it."""
    values: dict[str, float] = {}
    for name, given in parameters.items():
        check_spelling(name, [name])
        try:
            values[name] = value_of(str(plain_number(given)), values)
        except ExpressionError as error:
            try:
                values[name] = parse_time(given)
            except ValueError:
                raise KeyMistake(name, str(error)) from None
    return values
