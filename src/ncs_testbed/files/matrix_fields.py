"""Keys that hold names, vectors and matrices, and their checks against a plant's sizes."""

import re
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    Tag,
    ValidatorFunctionWrapHandler,
    WrapSerializer,
    WrapValidator,
)

from ncs_testbed.arrays import Array
from ncs_testbed.files.fields import KeyMistake, Name, Number, by_form, nearest, shape_of
from ncs_testbed.files.typed_lists import split_values

MAX_STATES = 40
MAX_INPUTS = 16


class _Flat(list[list[float]]):
    """A list that was given without rows. It is held as one row, and may stand for a column."""


def _matrix(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    value = _not_a_bare_list(_from_text(value))
    entries = value if isinstance(value, list) else [value]
    if entries and not any(isinstance(entry, list | dict) for entry in entries):
        return _Flat(validate(_check_rows([entries])))
    return validate(_check_rows(value))


def _as_given(rows: list[list[float]], _serialize: object) -> object:
    return rows[0] if isinstance(rows, _Flat) else rows


def _from_text(value: object) -> object:
    """A list in quotes, or without its brackets."""
    if isinstance(value, str) and re.search(r"^\[|[\d.][,;]? +[-+.\d]|;", value):
        listed = split_values(value.strip("[]")[:100_000])
        return value if listed is None else listed
    return value


def _not_a_bare_list(value: object) -> object:
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,(?!0\d)\d+", value):
        raise ValueError(
            f"{value!r} could be one number or two; use a decimal point, or put a list in [ ]"
        )
    return value


def _weight_text(value: object) -> object:
    below_one = isinstance(value, str) and value.startswith("0,")
    return _from_text(value if below_one else _not_a_bare_list(value))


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
Names = Annotated[list[Name], BeforeValidator(_as_list)]
Matrix = Annotated[list[list[Number]], WrapValidator(_matrix), WrapSerializer(_as_given)]
# One number for all, one for each, or some by name.
Vector = Annotated[
    Annotated[Number, Tag("<single>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[dict[Name, Number], Tag("<block>")],
    by_form(shape_of),
    BeforeValidator(lambda value: _not_a_bare_list(_from_text(value))),
]
Weight = Annotated[
    Annotated[Number, Tag("<single>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[Matrix, Tag("<matrix>")],
    by_form(_weight_form),
    BeforeValidator(_weight_text),
]


def names_of(key: str, given: Sequence[str] | None, default: tuple[str, ...]) -> tuple[str, ...]:
    if given is None:
        return default
    if len(given) != len(default):
        raise KeyMistake(key, f"needs {len(default)} names, not {len(given)}")
    if len(set(given)) < len(given):
        raise KeyMistake(key, "has the same name twice")
    return tuple(given)


def vector_of(
    key: str, value: Vector | None, names: Sequence[str], before: Array | None = None
) -> Array:
    """Entries that a block does not name stay as they were `before`."""
    vector = np.zeros(len(names)) if before is None else before.copy()
    if isinstance(value, dict):
        for name, number in value.items():
            if name not in names:
                raise KeyMistake(f"{key}.{name}", f"unknown name; {nearest(name, names)}")
            vector[names.index(name)] = number
    elif isinstance(value, list) and len(value) != len(names):
        raise KeyMistake(key, f"needs {len(names)} numbers ({', '.join(names)}), not {len(value)}")
    elif value is not None:
        vector[:] = value
    return vector


def as_array(rows: object, flat_is_column: bool) -> Array:
    """A matrix. A flat list becomes a row, or with `flat_is_column` a column."""
    matrix = np.array(rows, dtype=float)
    return matrix.T if flat_is_column and isinstance(rows, _Flat) else matrix


def shaped(key: str, rows: object, height: int, width: int, meaning: str) -> Array:
    matrix = as_array(rows, flat_is_column=width == 1)
    if matrix.shape != (height, width):
        found = "×".join(map(str, matrix.shape))
        raise KeyMistake(key, f"must be {height}×{width} ({meaning}), but is {found}")
    return matrix


def weight_of(key: str, weight: Weight, size: int, meaning: str) -> Array:
    """A (size, size) cost weight from a number, a diagonal or a symmetric matrix."""
    given = np.array(weight, dtype=float)
    if given.ndim == 1 and given.size != size:
        raise KeyMistake(key, f"needs {size} numbers ({meaning}), not {given.size}")
    matrix = shaped(key, given if given.ndim == 2 else given * np.eye(size), size, size, meaning)
    scale = np.abs(matrix).max()
    if (
        np.abs(matrix - matrix.T).max() > 1e-9 * scale
        or np.linalg.eigvalsh(matrix)[0] < -1e-9 * scale
    ):
        raise KeyMistake(key, "must be symmetric, and not negative in any direction")
    return np.asarray((matrix + matrix.T) / 2)
