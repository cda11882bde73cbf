"""An identified model as a `plant:` block and as a whole experiment."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.experiment.schema import EXPERIMENT_FORMAT
from ncs_testbed.fitting.plant.identify import Identified
from ncs_testbed.fitting.plant.response import Shape
from ncs_testbed.fitting.plant.tuning import Tuning
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS

PLANT_FILE, EXPERIMENT_FILE = "plant.yaml", "experiment.yaml"
INPUT, OUTPUT = "command", "measurement"
# In periods. A shorter lag changes nothing, and its pole would be too fast to simulate.
_SHORTEST_LAG = 0.01


def refuse_to_overwrite(folder: Path) -> None:
    for path in (folder / PLANT_FILE, folder / EXPERIMENT_FILE):
        if path.exists():
            raise InputError(f"{path}: exists and is never overwritten; choose another --out")


def plant_block(found: Identified, period: float) -> dict[str, Any]:
    shape = _simulable(found.shape, period)
    return {
        "type": "transfer_function",
        "numerator": [_rounded(found.gain)],
        "denominator": [_rounded(each) for each in shape.denominator],
        "dead_time": _time(shape.dead_time),
        "inputs": [INPUT],
        "outputs": [OUTPUT],
    }


def write_files(
    found: Identified, tuned: Tuning, folder: Path, log_keys: Mapping[str, str]
) -> None:
    """`log_keys` are the keys of `recording:` that it took to read a log."""
    refuse_to_overwrite(folder)
    command, measurement, (low, high) = found.command, found.measurement, found.interval
    heading = _comments(
        f"From {command.name} to {measurement.name}, in {found.source}.",
        f"Response time {found.shape.response_time:.3g} s ({low:.3g} to {high:.3g}); the model "
        f"explains {found.fit:.1%} of the variance.",
        *(f"Not reliable: {warning}" for warning in found.warnings),
    )
    plant = _block("plant", plant_block(found, tuned.period))
    # The analysis holds a limited number of commands on their way.
    delay = found.shape.dead_time + (measurement.age or 0)
    period = max(tuned.period, delay / (0.9 * MAX_DELAY_PERIODS))
    recording: dict[str, Any] = dict(log_keys)
    if command.topic and measurement.topic:
        recording = {"sensor_topics": [measurement.topic], "command_topics": [command.topic]}
    recording["signals"] = {INPUT: command.name, OUTPUT: measurement.name}
    step = {"at": "0 s", "value": {OUTPUT: _rounded(measurement.values.std(), 1)}}
    settling = 20 * (found.shape.response_time + period)
    parts = [
        f"version: {EXPERIMENT_FORMAT}\nname: identified plant\nperiod: {_time(period)}\n",
        f"duration: {_time(_rounded(min(settling, 20_000 * period), 2))}\n",
        plant,
        _comments("A cautious suggestion, not the controller that was recorded: put yours here."),
        _block("controller", {"type": "pid", "kp": _rounded(tuned.kp), "ki": _rounded(tuned.ki)}),
        _block("compensator", {"type": "none"}),
        _block("timing", {"sensing_message_delay": _time(measurement.age or 0)}),
        _block("scenario", {"reference": [step]}),
        _block("recording", recording),
    ]
    try:
        for name, text in ((PLANT_FILE, plant), (EXPERIMENT_FILE, "".join(parts))):
            (folder / name).write_text(heading + text, encoding="utf-8", errors="replace")
    except OSError as error:
        # Neither file was there before, and a stump would block the next try.
        for name in (PLANT_FILE, EXPERIMENT_FILE):
            with suppress(OSError):
                (folder / name).unlink()
        raise RunError(f"{folder}: cannot write the model: {error.strerror}") from error


def _simulable(shape: Shape, period: float) -> Shape:
    shortest = _SHORTEST_LAG * period
    if shape.kind == "second_order" and np.abs(shape.poles).max() * shortest > 1:
        shape = replace(shape, kind="first_order")
    lag = max(shape.lag, shortest)
    return replace(shape, lag=lag, dead_time=max(shape.response_time - lag, 0))


def _block(name: str, keys: Mapping[str, Any]) -> str:
    lines = (
        yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**9)[1:-2]
        for value in keys.values()
    )
    return f"{name}:\n" + "".join(
        f"  {key}: {line}\n" for key, line in zip(keys, lines, strict=True)
    )


def _comments(*lines: str) -> str:
    printable = ("".join(sign if sign.isprintable() else " " for sign in line) for line in lines)
    return "".join(f"# {line}\n" for line in printable)


def _rounded(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def _time(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 1 else f"{round(seconds * 1e3, 3):.4g} ms"
