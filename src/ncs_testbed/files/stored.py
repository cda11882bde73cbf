"""Dataclasses as JSON, under names that stay when a class is renamed or moved.

A form's name and its fields' names are a stored format: add fields with defaults, rename none.
"""

import math
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

_Class = TypeVar("_Class", bound=type)
FORMS: dict[str, type] = {}
_NAMES: dict[type, str] = {}


class UnknownForm(LookupError):
    """No module defines a form of this name."""


def stored(name: str) -> Callable[[_Class], _Class]:
    """Mark a dataclass as one that can be stored."""

    def register(kind: _Class) -> _Class:
        if FORMS.setdefault(name, kind) is not kind:
            raise TypeError(f"{FORMS[name]} is already stored as {name!r}")
        _NAMES[kind] = name
        return kind

    return register


def form_named(name: str, modules: Iterable[str]) -> type:
    """The class that is stored as `name`, whatever has been imported so far.

    A form registers itself when its module is imported. So `modules` are imported in turn until
    it is known, and then every module inside those that are packages.
    """
    candidates = _with_submodules(modules)
    while name not in FORMS:
        if (module := next(candidates, None)) is None:
            raise UnknownForm(name)
        import_module(module)
    return FORMS[name]


def _with_submodules(modules: Iterable[str]) -> Iterator[str]:
    listed = []
    for module in modules:
        listed.append(module)
        yield module
    for module in listed:
        folders = getattr(import_module(module), "__path__", [])
        yield from (inner.name for inner in pkgutil.walk_packages(folders, f"{module}."))


def encode(value: Any) -> Any:
    """Plain data for JSON. Arrays, mappings, forms and infinite numbers become tagged objects."""
    if isinstance(value, np.ndarray):
        return {"shape": list(value.shape), "array": encode(value.ravel().tolist())}
    if type(value) in _NAMES:
        parts = {field.name: encode(getattr(value, field.name)) for field in fields(value)}
        return {"class": _NAMES[type(value)], **parts}
    if is_dataclass(value):
        raise TypeError(f"{type(value).__name__} cannot be stored: mark it with @stored(NAME)")
    if isinstance(value, Mapping):
        return {"mapping": {key: encode(item) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def decode(value: Any, build: Callable[[str, dict[str, Any]], Any]) -> Any:
    """`build` makes an object from a form's name and its fields. Lists come back as tuples."""
    if isinstance(value, list):
        return tuple(decode(item, build) for item in value)
    if not isinstance(value, dict):
        return value
    if "class" in value:
        parts = {key: decode(item, build) for key, item in value.items() if key != "class"}
        return build(value["class"], parts)
    if "array" in value:
        return np.array(decode(value["array"], build), dtype=float).reshape(value["shape"])
    if "float" in value:
        return float(value["float"])
    return {key: decode(item, build) for key, item in value["mapping"].items()}
