"""The experiment's `parameters`, and numbers that are written as expressions of them."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from ncs_testbed.files.expressions import NAME, ExpressionError, value_of
from ncs_testbed.files.quantities import parse_time

_IN_SCOPE: ContextVar[Mapping[str, float] | None] = ContextVar("parameters", default=None)


@contextmanager
def parameters_apply(values: Mapping[str, float]) -> Iterator[None]:
    """The numbers of the blocks that are validated inside may be expressions of these."""
    token = _IN_SCOPE.set(values)
    try:
        yield
    finally:
        _IN_SCOPE.reset(token)


def parameters_in_scope() -> dict[str, float]:
    """For a block that keeps them: `PrivateAttr(default_factory=parameters_in_scope)`."""
    return dict(_IN_SCOPE.get() or {})


def computed(value: object) -> object:
    """An expression gives its value. Anything else is left as it is."""
    parameters = _IN_SCOPE.get()
    if parameters is None or not isinstance(value, str):
        return value
    try:
        return value_of(value, parameters)
    except ExpressionError:
        if parameters or re.search(r"[*/^(]", value):
            raise
        return value


def computed_time(value: object) -> float:
    """The seconds in a text such as '20 ms', or in an expression of parameters."""
    try:
        return parse_time(value)
    except ValueError:
        if not mentions(value, parameters_in_scope()):
            raise
        return parse_time(f"{computed(value)!r} s")


def mentions(value: object, names: Mapping[str, object]) -> bool:
    """Whether any text in a value, at any depth, has one of these names."""
    if isinstance(value, str):
        return not names.keys().isdisjoint(NAME.findall(value))
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return any(mentions(part, names) for part in parts)
