"""An FMU's variables by their names, with the elements of arrays one by one."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ncs_testbed.files.fields import KeyMistake, nearest
from ncs_testbed.model.plants.fmu.instance import Ports, Setting

_REAL = ("Real", "Float64")
_MAX_ELEMENTS = 100_000


class Element(NamedTuple):
    """`variable` is FMPy's, and `place` counts through it if it is an array."""

    name: str
    variable: Any
    place: int

    @property
    def identity(self) -> tuple[int, int]:
        """The same for a variable and its aliases."""
        return self.variable.valueReference, self.place


class Variables:
    """With these values of the `parameters`, on which the sizes of arrays may depend."""

    def __init__(self, description: Any, parameters: Mapping[str, Any]) -> None:
        self._description = description
        self._by_name = {each.name: each for each in description.modelVariables}
        for variable in description.modelVariables:
            self._by_name |= {alias.name: variable for alias in getattr(variable, "aliases", ())}
        self._given = {self._settable(name).name: value for name, value in parameters.items()}

    def _settable(self, name: str) -> Any:
        known = {
            known: each
            for known, each in self._by_name.items()
            if each.start is not None and each.variability != "constant"
            if each.type not in ("String", "Binary", "Clock")
        }
        if variable := known.get(name):
            return variable
        hint = nearest(name, list(known)) if known else "it has none"
        raise KeyMistake(f"parameters.{name}", f"the FMU has no such number to set; {hint[:400]}")

    def settings(self) -> tuple[Setting, ...]:
        settings = []
        for name, value in self._given.items():
            variable, key = self._by_name[name], f"parameters.{name}"
            values, shape = _flat(value), self._shape(variable)
            if len(values) != math.prod(shape):
                wanted = "×".join(map(str, shape)) + " numbers" if shape else "one number"
                raise KeyMistake(key, f"needs {wanted}, not {len(values)}")
            if not variable.type.startswith(("Real", "Float")) and any(v % 1 for v in values):
                raise KeyMistake(key, f"is of the type {variable.type}, so it must be whole")
            low, high = float(variable.min or "-inf"), float(variable.max or "inf")
            if not all(low <= each <= high for each in values):
                raise KeyMistake(key, f"the FMU wants it from {low:g} to {high:g}")
            structural = variable.causality == "structuralParameter"
            settings.append(Setting(variable.valueReference, variable.type, values, structural))
        return tuple(settings)

    def named(self, key: str, given: Sequence[str] | Mapping[str, str]) -> list[Element]:
        """`given` has the FMU's names, or maps new names to those. An array gives all it has."""
        found: list[Element] = []
        for name in given:
            wanted = given[name] if isinstance(given, Mapping) else name
            elements = self._elements_called(key, wanted)
            if isinstance(given, Mapping):
                suffixes = [""] if len(elements) == 1 else (f"_{e.place + 1}" for e in elements)
                renamed = zip(elements, suffixes, strict=True)
                elements = [each._replace(name=name + suffix) for each, suffix in renamed]
            found += elements
        return found

    def _elements_called(self, key: str, name: str) -> list[Element]:
        if variable := self._by_name.get(name):
            if variable.type not in _REAL:
                raise KeyMistake(key, f"{name!r} is of the type {variable.type}, not a 64-bit real")
            return self._elements([variable], name)
        reals = self._elements(self._by_name.values())
        if same := [each for each in reals if each.name == plain(name)][:1]:
            return same
        hint = nearest(name, [each.name for each in reals])
        raise KeyMistake(key, f"the FMU has no variable {name!r}; {hint[:400]}")

    def of_causality(self, causality: str) -> list[Element]:
        """Without aliases."""
        found: dict[tuple[int, int], Element] = {}
        every = self._description.modelVariables
        for element in self._elements(each for each in every if each.causality == causality):
            found.setdefault(element.identity, element)
        return list(found.values())

    def states(self) -> list[Element]:
        """In the order of its state vector."""
        states = (each.variable.derivative for each in self._description.derivatives)
        return self._elements(each.alias or each for each in states)

    def with_memory(self) -> list[str]:
        """Its discrete variables, which may keep what has happened."""
        every = self._description.modelVariables
        kept = (each for each in every if each.causality in ("local", "output"))
        return [each.name for each in kept if each.variability == "discrete"]

    def ports(self, elements: Sequence[Element]) -> Ports:
        offsets, starts = dict[int, int](), list[float]()
        for variable in (each.variable for each in elements):
            if variable.valueReference not in offsets:
                offsets[variable.valueReference] = len(starts)
                values = _flat(self._given.get(variable.name, (variable.start or "0").split()))
                starts += np.resize(values, math.prod(self._shape(variable))).tolist()
        picks = tuple(offsets[each.variable.valueReference] + each.place for each in elements)
        return Ports(tuple(offsets), tuple(starts), picks)

    def _elements(self, variables: Iterable[Any], name: str = "") -> list[Element]:
        return [
            Element(plain("_".join([name or each.name, *map(str, indices)])), each, place)
            for each in variables
            if each.type in _REAL
            for place, indices in enumerate(product(*(range(1, n + 1) for n in self._shape(each))))
        ]

    def _shape(self, variable: Any) -> tuple[int, ...]:
        shape = tuple(
            int(each.start if (size := each.variable) is None else self._size(size))
            for each in variable.dimensions or ()
        )
        if math.prod(shape) > _MAX_ELEMENTS:
            raise KeyMistake("file", f"{variable.name} has more than {_MAX_ELEMENTS:,} elements")
        return shape

    def _size(self, parameter: Any) -> float:
        return _flat(self._given.get(parameter.name, parameter.start))[0]


def plain(name: str) -> str:
    """body.v[1] becomes body_v_1, which works in a dotted key and in a topic."""
    return re.sub(r"\W+", "_", name).strip("_") or name


def _flat(value: Any) -> tuple[float, ...]:
    if isinstance(value, list):
        return tuple(number for part in value for number in _flat(part))
    return (float(value),)
