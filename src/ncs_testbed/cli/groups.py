"""Options that several commands share, declared once as the fields of a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import wraps
from typing import Annotated, Any, get_origin


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer needs it: each dataclass parameter gives way to its options.

    A command that takes both `changes` and `output` has its changes listed in its report.
    """
    declared = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: each.annotation for name, each in declared.items() if is_dataclass(each.annotation)
    }
    fields = {name: _options_of(group) for name, group in groups.items()}
    flat = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in declared.items()
        for each in (fields[name].values() if name in groups else [parameter])
    ]

    @wraps(command)
    def call(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field: given.pop(field) for field in fields[name]})
        if {"changes", "output"} <= groups.keys():
            given["output"] = replace(given["output"], changes=given["changes"].as_flags())
        command(**given)

    call.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in flat}
    return call


def _options_of(group: Any) -> dict[str, inspect.Parameter]:
    fields = inspect.signature(group).parameters
    return {name: each for name, each in fields.items() if get_origin(each.annotation) is Annotated}
