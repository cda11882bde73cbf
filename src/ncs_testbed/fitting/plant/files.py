"""An identified machine as `plant.yaml` and as a whole experiment."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.experiment.schema import EXPERIMENT_FORMAT
from ncs_testbed.fitting.plant.result import Identified
from ncs_testbed.fitting.plant.tuning import DERIVATIVE_FILTER, Pairing
from ncs_testbed.fitting.plant.written_plant import WrittenPlant, rounded, time_text
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS

PLANT_FILE, EXPERIMENT_FILE = "plant.yaml", "experiment.yaml"


def refuse_to_overwrite(folder: Path) -> None:
    for path in (folder / PLANT_FILE, folder / EXPERIMENT_FILE):
        if path.exists():
            raise InputError(f"{path}: exists and is never overwritten; choose another --out")


def write_files(
    found: Identified,
    plant: WrittenPlant,
    loops: Sequence[Pairing],
    folder: Path,
    log_keys: Mapping[str, str],
) -> None:
    """`log_keys` are the keys of `recording:` that it took to read a log."""
    refuse_to_overwrite(folder)
    heading = _comments(
        f"From {found.source}.",
        *(
            f"{channel.command.name} to {output.measurement.name}: response time "
            f"{channel.model.response_time:.3g} s ({channel.interval[0]:.3g} to "
            f"{channel.interval[1]:.3g}); the model explains {output.fit:.1%} of the variance."
            for output in found.outputs
            for channel in output.channels[:1]
        ),
        *(f"Not reliable: {warning}" for warning in found.warnings),
        *plant.remarks,
    )
    texts = {
        PLANT_FILE: _block("plant", plant.block),
        EXPERIMENT_FILE: _experiment(found, plant, loops, log_keys),
    }
    try:
        for name, text in texts.items():
            (folder / name).write_text(heading + text, encoding="utf-8", errors="replace")
    except OSError as error:
        # Neither file was there before, and a stump would block the next try.
        for name in texts:
            with suppress(OSError):
                (folder / name).unlink()
        raise RunError(f"{folder}: cannot write the model: {error.strerror}") from error


def _experiment(
    found: Identified, plant: WrittenPlant, loops: Sequence[Pairing], log_keys: Mapping[str, str]
) -> str:
    # The analysis holds a limited number of commands on their way.
    delay = max(loop.delay for loop in loops)
    period = max(loops[0].tuning.period, delay / (0.9 * MAX_DELAY_PERIODS))
    slowest = max(loop.channel.model.time_span for loop in loops)
    duration = rounded(min(20 * (slowest + period), 20_000 * period), 2)
    measurements = [output.measurement for output in found.outputs]
    ages = [time_text(each.age or 0) for each in measurements]
    timing: dict[str, Any] = {"sensing_message_delay": ages if len(set(ages)) > 1 else ages[0]}
    if plant.extra_delays:
        timing["actuation_delay"] = [time_text(each) for each in plant.extra_delays]
    steps = {
        plant.outputs[loop.output.measurement.name]: rounded(
            loop.output.measurement.values.std(), 1
        )
        for loop in loops
    }
    recording: dict[str, Any] = dict(log_keys)
    if all(signal.topic for signal in (*measurements, *found.commands)):
        recording = {
            "sensor_topics": [*dict.fromkeys(each.topic for each in measurements)],
            "command_topics": [*dict.fromkeys(each.topic for each in found.commands)],
        }
    recording["signals"] = {name: signal for signal, name in (plant.inputs | plant.outputs).items()}
    parts = [
        f"version: {EXPERIMENT_FORMAT}\nname: identified plant\nperiod: {time_text(period)}\n",
        f"duration: {time_text(duration)}\n",
        _block("plant", plant.block),
        _comments("A cautious suggestion, not the controller that was recorded: put yours here."),
        _block("controller", _controller(plant, loops)),
        _block("compensator", {"type": "none"}),
        _block("timing", timing),
        _block("scenario", {"reference": [{"at": "0 s", "value": steps}]}),
        _block("recording", recording),
    ]
    return "".join(parts)


def _controller(plant: WrittenPlant, loops: Sequence[Pairing]) -> dict[str, Any]:
    """A PID for each input. Inputs with no output of their own rest, which takes matrices."""
    inputs = [*plant.inputs]
    loops = sorted(loops, key=lambda loop: inputs.index(loop.channel.command.name))
    measures = [plant.outputs[loop.output.measurement.name] for loop in loops]
    gains = {key: [getattr(loop.tuning, key) for loop in loops] for key in ("kp", "ki", "kd")}
    filter_time = DERIVATIVE_FILTER * min(loop.delay for loop in loops)
    if len(loops) == len(inputs):
        block: dict[str, Any] = {"type": "pid"}
        for key, values in gains.items():
            if key != "kd" or any(values):
                block[key] = [*map(rounded, values)] if len(values) > 1 else rounded(values[0])
        if any(gains["kd"]):
            block["derivative_filter"] = time_text(filter_time)
        return block if len(plant.outputs) == 1 else block | {"measures": measures}
    kp, ki, kd = map(np.array, gains.values())
    drives = np.eye(len(inputs))[:, [inputs.index(loop.channel.command.name) for loop in loops]]
    # A loop has an integral or a derivative, never both, and one state for either.
    kept = (ki != 0) | (kd != 0)
    matrices = {"D": drives * (kp + kd / filter_time)}
    if kept.any():
        matrices["A"] = np.diag(np.where(kd, -1 / filter_time, 0)[kept])
        matrices["B"] = np.eye(len(loops))[kept]
        matrices["C"] = (drives * (ki - kd / filter_time**2))[:, kept]
    listed = {key: [[*map(rounded, row)] for row in matrices[key]] for key in sorted(matrices)}
    return {"type": "state_space", **listed, "measures": measures}


def _block(name: str, keys: Mapping[str, Any], indent: str = "") -> str:
    """A key a line; and a line for each row of a matrix, and for each equation."""

    def flow(value: Any) -> str:
        return yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=10**9)[1:-2]

    lines = [f"{indent}{name}:\n"]
    for key, value in keys.items():
        if isinstance(value, dict) and (key in ("definitions", "derivatives") or len(value) > 2):
            lines.append(_block(key, value, f"{indent}  "))
        elif isinstance(value, list) and len(value) > 2 and isinstance(value[0], list):
            lines += [f"{indent}  {key}:\n", *(f"{indent}    - {flow(row)}\n" for row in value)]
        else:
            lines.append(f"{indent}  {key}: {flow(value)}\n")
    return "".join(lines)


def _comments(*lines: str) -> str:
    printable = ("".join(sign if sign.isprintable() else " " for sign in line) for line in lines)
    return "".join(f"# {line}\n" for line in printable)
