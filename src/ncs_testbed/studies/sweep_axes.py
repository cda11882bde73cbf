"""What `--vary KEY=VALUES` asks for, and the loop at one point of a sweep."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup, network_timing, plant_and_sensors
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.files.quantities import TIME_UNITS, parse_time
from ncs_testbed.files.yaml_in import parse_yaml_value
from ncs_testbed.stability.changed_delays import (
    DELAY_STAGES,
    JITTER_STAGES,
    with_added,
    with_scaled,
)
from ncs_testbed.timing.stages import LOSSES, Timing

MAX_VALUES = 200
MAX_POINTS = 2500
_SCALED = {"delay": DELAY_STAGES, "jitter": JITTER_STAGES}
_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*([^\W\d]*|%)")


@dataclass(frozen=True)
class SweepAxis:
    """`values` are as a file would hold them. `numbers` are the same in `unit`, which is 's' for
    any time; there are none if a value is not a number."""

    key: str
    values: tuple[Any, ...]
    numbers: tuple[float, ...] | None
    unit: str = ""

    def as_data(self) -> dict[str, Any]:
        return {"key": self.key, "values": list(self.numbers or self.values), "unit": self.unit}


def parse_axes(options: Sequence[str]) -> tuple[SweepAxis, ...]:
    """Each option is KEY=FIRST:LAST:COUNT or KEY=A,B,C."""
    if not 1 <= len(options) <= 2:
        raise InputError("--vary: give it once or twice, as in --vary delay=0.5:2:7")
    axes = []
    for option in options:
        try:
            axes.append(_axis(option))
        except ValueError as error:
            raise InputError(f"--vary {option[:80]}: {error}") from None
    keys = [key for axis in axes for key in changes_at(axis.key, axis.values[0]) or [axis.key]]
    if len(set(keys)) < len(keys):
        raise InputError("--vary: both options change the same key")
    if (points := math.prod(len(axis.values) for axis in axes)) > MAX_POINTS:
        raise InputError(f"--vary: that is {points:,} points; the limit is {MAX_POINTS:,}")
    return tuple(axes)


def _axis(option: str) -> SweepAxis:
    key, _, text = (part.strip() for part in option.partition("="))
    if not key or not text:
        raise ValueError("expected KEY=FIRST:LAST:COUNT or KEY=A,B,C")
    if key in ("compensator", "compensator.type") or key.startswith("compare"):
        raise ValueError("choose compensators with --compensators")
    if ":" in text and "{" not in text and not key.endswith("function"):
        numbers, unit = _range(text)
    else:
        values = parse_yaml_value(f"[{text}]")
        if not isinstance(values, list) or not 1 <= len(values) <= MAX_VALUES:
            raise ValueError(f"expected a list of 1 to {MAX_VALUES} values")
        if key not in _SCALED and not all(_QUANTITY.fullmatch(str(value)) for value in values):
            return SweepAxis(key, tuple(values), None)
        if all(type(value) is int for value in values) and key not in _SCALED:
            return SweepAxis(key, tuple(sorted(set(values))), tuple(sorted(set(values))))
        numbers, unit = _in_one_unit([str(value) for value in values])
    ordered = sorted({float(f"{number:.12g}") for number in numbers})
    if key in _SCALED and (unit not in ("", "s") or ordered[0] < 0):
        raise ValueError(f"{key} takes factors or times, none of them negative")
    plain = [int(number) if number.is_integer() else number for number in ordered]
    written = [f"{number} {unit}" if unit else number for number in plain]
    return SweepAxis(key, tuple(written), tuple(ordered), unit)


def _range(text: str) -> tuple[list[float], str]:
    *ends, count = (part.strip() for part in text.split(":"))
    if len(ends) != 2 or not re.fullmatch("[0-9]{1,12}", count):
        raise ValueError("a range is FIRST:LAST:COUNT, as in 0ms:300ms:13")
    if not 2 <= int(count) <= MAX_VALUES:
        raise ValueError(f"the count must be from 2 to {MAX_VALUES}")
    (first, last), unit = _in_one_unit(ends)
    return np.linspace(first, last, int(count)).tolist(), unit


def _in_one_unit(texts: Sequence[str]) -> tuple[list[float], str]:
    numbers, units = [], set()
    for text in texts:
        match = _QUANTITY.fullmatch(text)
        if not match or not abs(float(match[1])) < 1e100:
            raise ValueError(f"expected a number, with or without a unit, not {text[:40]!r}")
        is_time = match[2].lower() in TIME_UNITS
        numbers.append(parse_time(text) if is_time else float(match[1]))
        if numbers[-1] or match[2]:
            units.add("s" if is_time else match[2])
    if len(units) > 1:
        raise ValueError("its values must all have a unit of one kind, or all have none")
    return numbers, units.pop() if units else ""


def changes_at(key: str, value: object) -> dict[str, Any]:
    """The experiment's keys that stand behind a name. Scaling acts on the built timing instead."""
    if key == "alpha":
        return {"compensator.alpha": value}
    if key == "loss":
        return {f"timing.{stage}": value for stage in LOSSES}
    if key == "jitter" and isinstance(value, str):
        return {"timing.sensing_jitter": {"type": "uniform", "max": value}}
    return {} if key in _SCALED else {key: value}


def check_axes(
    axes: Sequence[SweepAxis], experiment: Experiment, timing: Timing, recorded: bool
) -> None:
    """Refuse a sweep that could not change anything, or in which no value fits its key."""
    for axis in axes:
        place = f"--vary {axis.key[:80]}"
        scales = axis.key in _SCALED and not axis.unit
        if scales and not any(map(timing.longest, _SCALED[axis.key])):
            raise InputError(
                f"{place}: the timing has no {axis.key} to scale; give times, as in "
                f"{axis.key}=0ms:50ms:6"
            )
        roots = {re.split(r"[.\[]", key)[0] for key in changes_at(axis.key, axis.values[0])}
        if recorded and roots & {"timing", "period"}:
            raise InputError(f"{place}: the timing is the recording's; vary `delay` to change it")
        mistakes = []
        for value in axis.values:
            try:
                changed(experiment, changes_at(axis.key, value))
                break
            except InputError as error:
                mistakes.append(error)
        else:
            raise InputError(f"{place}: {mistakes[0]}")


def setup_at(experiment: Experiment, point: Mapping[str, Any], recorded: Timing | None) -> Setup:
    """The loop at a point, with its compensator designed for the timing there.

    `recorded` is a measured timing that stands in for the experiment's.
    """
    for key, value in point.items():
        experiment = changed(experiment, changes_at(key, value))
    plant, sensors = plant_and_sensors(experiment)
    sizes = (len(sensors), len(plant.inputs))
    if recorded and (recorded.sensors, recorded.actuators) != sizes:
        raise InputError("the recording has another number of sensors or actuators")
    if not recorded and experiment.period is None:
        raise InputError("period: is missing")
    timing = recorded or network_timing(experiment, *sizes, experiment.period or 0)
    for key, value in point.items():
        if key in _SCALED and not isinstance(value, str):
            timing = with_scaled(timing, value, _SCALED[key])
        elif key == "delay":
            timing = with_added(timing, parse_time(value))
    return build_setup(experiment, timing)
