"""One number of an experiment, which a search can read and set by its dotted key."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.mistakes import key_parts
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.files.equation_fields import parameter_values
from ncs_testbed.files.fields import KeyMistake, nearest
from ncs_testbed.files.quantities import TIME_UNITS

# Quantities as a validated experiment writes them.
_QUANTITY = re.compile(r"([-+.\de]+) (s|Hz|bit/s|B)")
_MULTIPLES = {
    "s": ((1, "s"), (1e-3, "ms"), (1e-6, "µs")),
    "bit/s": ((1e6, "Mbit/s"), (1e3, "kbit/s")),
}
_MOST_LISTED = 8


@dataclass(frozen=True)
class NumericKey:
    """`value` is the present one, in `unit`: 's', 'Hz', 'bit/s', 'B', or '' for a bare number."""

    key: str
    value: float
    unit: str = ""
    whole: bool = False

    def number(self, value: float) -> float:
        return round(value) if self.whole else float(value)

    def changes(self, value: float) -> dict[str, Any]:
        """For `changed` and `Studies.rebuild`: the key with this value, as a file would hold it."""
        number = self.number(value)
        return {self.key: f"{number!r} {self.unit}" if self.unit else number}

    def shown_unit(self, value: float) -> tuple[float, str]:
        """The multiple of the unit that suits a value, as its size and its name."""
        fitting = (each for each in _MULTIPLES.get(self.unit, ()) if abs(value) >= each[0])
        return next(fitting, (1, self.unit))

    def shown(self, value: float) -> str:
        size, unit = self.shown_unit(value)
        return f"{round(value) if self.whole else format(value / size, '.5g')} {unit}".strip()

    def furthest_valid(self, experiment: Experiment, towards: float, resolution: float) -> float:
        """`towards`, or the last value on the way there that the file's schema takes."""

        def is_valid(value: float) -> bool:
            try:
                changed(experiment, self.changes(value))
            except InputError:
                return False
            return True

        valid, invalid = self.value, self.number(towards)
        if is_valid(invalid):
            return invalid
        # Most ranges end at 0 or 1, which halving would never hit.
        usual = [0.0, 1.0]
        while usual or abs(invalid - valid) > max(resolution, self.whole):
            value = self.number(usual.pop() if usual else (valid + invalid) / 2)
            if min(valid, invalid) < value < max(valid, invalid):
                valid, invalid = (value, invalid) if is_valid(value) else (valid, value)
        return valid


def numeric_key(experiment: Experiment, key: str) -> NumericKey:
    """A matrix or a list with one entry stands for that entry. Raises KeyMistake."""
    first, *others = numeric_keys(experiment, key)
    if others:
        listed = ", ".join(each.key for each in (first, *others)[:_MOST_LISTED])
        more = " …" * (len(others) >= _MOST_LISTED)
        raise KeyMistake(key, f"is no single number; choose {listed}{more}")
    return first


def numeric_keys(experiment: Experiment, key: str) -> list[NumericKey]:
    """Every number at or under a key, and at least one. Raises KeyMistake."""
    path, place = _locate(experiment, key)
    if found := list(_numbers_in(path, place)):
        return found
    if place is None or place == "auto":
        raise KeyMistake(key, "has no value to start from; give it one with --set")
    raise KeyMistake(key, f"is {str(place)[:60]!r}, not a number; `parameters` can name one in it")


def numbers_at(experiment: Experiment, key: str) -> Any:
    """A key's value, with each quantity in it as a bare number in its base unit."""

    def bare(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: bare(part) for name, part in value.items()}
        if isinstance(value, list):
            return list(map(bare, value))
        return number.value if (number := _as_number(key, value)) else value

    return bare(_locate(experiment, key)[1])


def _locate(experiment: Experiment, key: str) -> tuple[str, Any]:
    """The key in our spelling, and what stands there."""
    place: Any = experiment.model_dump(mode="json")
    place["parameters"] = _parameters(experiment)
    parts = key_parts(key)
    if len(parts) == 1 and parts[0] not in place and parts[0] in place["parameters"]:
        parts.insert(0, "parameters")
    path = ""
    for part in parts:
        if isinstance(place, list):
            if not (part.isdecimal() and int(part) < len(place)):
                raise KeyMistake(key, f"{part!r} is no position in a list of {len(place)}, from 0")
            place, path = place[int(part)], f"{path}[{int(part)}]"
        elif isinstance(place, dict) and part in place:
            place, path = place[part], f"{path}.{part}".lstrip(".")
        elif isinstance(place, dict):
            hint = nearest(part, place) if place else "the file has none"
            raise KeyMistake(key, f"there is no {part!r} in {path or 'the experiment'}; {hint}")
        elif place is not None:
            raise KeyMistake(key, f"{path} is a single value, with no keys")
    return path, place


def _parameters(experiment: Experiment) -> dict[str, Any]:
    given = experiment.parameters or {}

    def is_time(text: object) -> bool:
        match = re.fullmatch(r"[-+.,\deE]+ *(\w+)", str(text).strip())
        return bool(match and match[1].lower() in TIME_UNITS)

    values = parameter_values(given)
    return {
        name: f"{value!r} s" if is_time(given[name]) else value for name, value in values.items()
    }


def _as_number(key: str, value: object) -> NumericKey | None:
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return NumericKey(key, value, whole=isinstance(value, int))
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        whole = match[2] == "B"
        return NumericKey(key, int(match[1]) if whole else float(match[1]), match[2], whole)
    return None


def _numbers_in(key: str, value: object) -> Iterator[NumericKey]:
    if isinstance(value, dict):
        for name, part in value.items():
            yield from _numbers_in(f"{key}.{name}".lstrip("."), part)
    elif isinstance(value, list):
        for at, part in enumerate(value):
            yield from _numbers_in(f"{key}[{at}]", part)
    elif found := _as_number(key, value):
        yield found
