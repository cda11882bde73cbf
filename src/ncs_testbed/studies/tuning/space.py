"""The keys that tuning may change, and the coordinates in which it searches them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.numeric_keys import NumericKey, numeric_key, numeric_keys
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.yaml_in import parse_yaml_value

MAX_KEYS = 40
COMPENSATOR_KEYS = ("compensator", "compensator.type")
# Without a range, a key may grow by this factor. Below the second share of its size, it is searched
# on a linear scale, so that it can pass through zero.
_REACH, _LINEAR_BELOW = 1000, 0.1
_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Space:
    """A key's value is scale · sinh(z), for z within `low` and `high`. All are (keys,)."""

    keys: tuple[NumericKey, ...]
    scale: Array
    low: Array
    high: Array

    @property
    def start(self) -> Array:
        values = np.array([key.value for key in self.keys])
        return np.asarray(np.arcsinh(values / self.scale).clip(self.low, self.high))

    def values(self, z: Array) -> list[float]:
        """Rounded as they are written, so that what is judged is what the file will hold."""
        exact = self.scale * np.sinh(z.clip(self.low, self.high))
        return [
            key.number(float(f"{value:.{_DIGITS}g}"))
            for key, value in zip(self.keys, exact, strict=True)
        ]

    def changes(self, z: Array) -> dict[str, Any]:
        pairs = zip(self.keys, self.values(z), strict=True)
        return {name: text for key, value in pairs for name, text in key.changes(value).items()}

    def only(self, kept: Sequence[int]) -> "Space":
        at = list(kept)
        return Space(tuple(self.keys[k] for k in at), self.scale[at], self.low[at], self.high[at])


def usual_keys(experiment: Experiment) -> list[str]:
    """The controller's own, or else the `parameters` if its law is written in them."""
    controller = experiment.controller
    assert controller
    stated = experiment.as_data()["controller"]
    keys = [f"controller.{key}" for key in controller.tuned_keys() if key in stated]
    law = str(stated)
    keys = keys or [
        f"parameters.{name}"
        for name in experiment.parameters or ()
        if name in law and name not in str(experiment.as_data()["plant"])
    ]
    if not keys:
        raise InputError("--free: this controller has no gains of its own; name the keys to search")
    return keys


def space_of(experiment: Experiment, free: Sequence[str]) -> Space:
    """Each of `free` is KEY or KEY=LOW:HIGH. A matrix or a list stands for all its entries."""
    keys: dict[str, tuple[NumericKey, float, float, float]] = {}
    for text in free:
        name, _, span = (part.strip() for part in text.partition("="))
        try:
            entries = numeric_keys(experiment, name)
            usual = max(abs(entry.value) for entry in entries) or 1.0
            for entry in entries:
                size = abs(entry.value) or usual
                ends = (
                    _given_range(experiment, entry, span)
                    if span
                    else _valid_range(experiment, entry, size)
                )
                size = min(size, max(map(abs, ends)))
                keys[entry.key] = (entry, _LINEAR_BELOW * size, *ends)
        except KeyMistake as error:
            raise InputError(f"--free {name[:80]}: {error}") from None
        if len(keys) > MAX_KEYS:
            raise InputError(f"--free: that is over {MAX_KEYS} numbers, which is the limit")
    scale, low, high = np.array([rest for _, *rest in keys.values()]).reshape(-1, 3).T
    return Space(
        tuple(each[0] for each in keys.values()),
        scale,
        np.arcsinh(low / scale),
        np.arcsinh(high / scale),
    )


def _valid_range(experiment: Experiment, key: NumericKey, size: float) -> tuple[float, float]:
    low, high = (
        key.furthest_valid(experiment, sign * _REACH * size, size / 100) for sign in (-1, 1)
    )
    return low, high


def _given_range(experiment: Experiment, key: NumericKey, span: str) -> tuple[float, float]:
    if len(texts := span.split(":")) != 2:
        raise KeyMistake(key.key, f"expected a range such as 0.5:20, not {span[:40]!r}")
    ends = (changed(experiment, {key.key: parse_yaml_value(text)}) for text in texts)
    low, high = (numeric_key(each, key.key).value for each in ends)
    if low >= high:
        raise KeyMistake(key.key, f"the range {span[:40]} must rise")
    return low, high
