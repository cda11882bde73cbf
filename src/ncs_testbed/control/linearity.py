"""Which steps are linear. The verdict reads a step's matrices off its answers to unit vectors,
which says nothing about a step that is not."""

from typing import TypeVar

_Class = TypeVar("_Class", bound=type)
_LINEAR: set[type] = set()


def linear_step(kind: _Class) -> _Class:
    """Declare that a controller's or compensator's step, without limits, is linear in its state,
    the measurements and the reference. A subclass has to declare that again."""
    _LINEAR.add(kind)
    return kind


def is_linear(step: object) -> bool:
    return type(step) in _LINEAR
