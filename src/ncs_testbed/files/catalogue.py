"""The types that one block of the experiment file can have."""

from collections.abc import Iterator, Mapping
from functools import reduce
from importlib import import_module
from operator import or_
from typing import Annotated, Any


class Catalogue(Mapping[str, Any]):
    """Maps each `type` to the class of its keys, listed as 'module.Class' within `package`.

    A module is imported when it is asked for, so that the live nodes, which only step, do not
    pay for pydantic and SciPy.
    """

    def __init__(self, package: str, entries: Mapping[str, str]) -> None:
        self._package, self._entries = package, entries

    def __getitem__(self, kind: str) -> Any:
        module, _, name = self._entries[kind].rpartition(".")
        return getattr(import_module(f"{self._package}.{module}"), name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def folders(self) -> list[str]:
        """The packages of the types that have one."""
        entries = (entry for entry in self._entries.values() if entry.count(".") > 1)
        return [f"{self._package}.{entry.partition('.')[0]}" for entry in entries]

    def modules(self) -> list[str]:
        """The module of each type's keys."""
        return [f"{self._package}.{entry.rpartition('.')[0]}" for entry in self._entries.values()]

    def any_type(self) -> Any:
        """The annotation of a block whose `type` picks its keys."""
        from pydantic import Tag

        from ncs_testbed.files.fields import by_form, type_of

        members = (Annotated[keys, Tag(f"<{kind}>")] for kind, keys in self.items())
        return Annotated[reduce(or_, members), by_form(type_of)]
