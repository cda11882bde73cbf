"""The types that one block of the experiment file can have, built in or from other packages."""

import warnings
from collections.abc import Iterator, Mapping
from functools import cache, cached_property, reduce
from importlib import import_module
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints


class TypeRegistry(Mapping[str, Any]):
    """Maps each `type` to the class of its keys, listed as 'module.Class' within `package`.

    Another package adds a type through an entry point in the group that is named as `package`
    ends, such as `ncs_testbed.controllers`. Its name is the type, and its object the class.

    A module is imported when it is asked for, so that the live nodes, which only step, do not
    pay for pydantic and SciPy.
    """

    def __init__(self, package: str, entries: Mapping[str, str]) -> None:
        self._package, self._entries = package, entries
        self._group = f"ncs_testbed.{package.rpartition('.')[2]}"

    def __getitem__(self, kind: str) -> Any:
        if kind not in self._entries:
            return self._added[kind]
        module, _, name = self._entries[kind].rpartition(".")
        return getattr(import_module(f"{self._package}.{module}"), name)

    def __iter__(self) -> Iterator[str]:
        return iter([*self._entries, *self._added])

    def __len__(self) -> int:
        return len(self._entries) + len(self._added)

    @property
    def built_in(self) -> list[str]:
        return list(self._entries)

    @cached_property
    def _added(self) -> dict[str, Any]:
        """A package that is broken loses its type, and every other command still works."""
        added: dict[str, Any] = {}
        for entry in sorted(_installed().select(group=self._group), key=lambda entry: entry.name):
            try:
                if entry.name in (*self._entries, *added):
                    raise LookupError("there is a type of that name already")
                if not isinstance(kind := entry.load(), type):
                    raise TypeError("it is not a class")
                added[entry.name] = kind
            except Exception as error:
                what = f"the type {entry.name} ({entry.value} in {self._group})"
                warnings.warn(f"{what} is left out: {type(error).__name__}: {error}", stacklevel=1)
        return added

    def folders(self) -> list[str]:
        """The packages of the built-in types that have one."""
        entries = (entry for entry in self._entries.values() if entry.count(".") > 1)
        return [f"{self._package}.{entry.partition('.')[0]}" for entry in entries]

    def modules(self) -> Iterator[str]:
        """The module of each type's keys."""
        yield from (f"{self._package}.{at.rpartition('.')[0]}" for at in self._entries.values())
        yield from (kind.__module__ for kind in self._added.values())

    def any_type(self) -> Any:
        """The annotation of a block whose `type` picks its keys."""
        from pydantic import Tag

        from ncs_testbed.files.fields import by_form, type_of

        members = (Annotated[keys, Tag(f"<{kind}>")] for kind, keys in self.items())
        return Annotated[reduce(or_, members), by_form(type_of)]


@cache
def _installed() -> "EntryPoints":
    from importlib.metadata import EntryPoints, entry_points

    # Before Python 3.12, it is a mapping by group unless something is selected.
    every: Any = entry_points()
    groups = (group for group in every.groups if group.startswith("ncs_testbed."))
    return EntryPoints(entry for group in groups for entry in every.select(group=group))
