"""The JSON of `ncs identify`. Its top level describes the first output's strongest channel."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ncs_testbed.fitting.plant.files import EXPERIMENT_FILE, PLANT_FILE
from ncs_testbed.fitting.plant.process_model import ProcessModel
from ncs_testbed.fitting.plant.result import (
    Identified,
    IdentifiedChannel,
    IdentifiedOutput,
    OutputLimits,
)
from ncs_testbed.fitting.plant.tuning import Pairing, tuning
from ncs_testbed.fitting.plant.written_plant import WrittenPlant


def identify_result(
    found: Identified, plant: WrittenPlant, loops: Sequence[Pairing], folder: Path | None
) -> dict[str, Any]:
    first = found.outputs[0]
    paired = {loop.channel: loop.tuning for loop in loops}
    channels = [
        _channel(output, channel)
        | {"tuning": asdict(paired[channel]) if channel in paired else None}
        for output in found.outputs
        for channel in output.channels
    ]
    return {
        "source": found.source,
        **channels[0],
        **_output(first),
        "reliable": not found.warnings,
        "warnings": found.warnings,
        "tuning": channels[0]["tuning"] or asdict(tuning(found, first, first.main)),
        "channels": channels,
        "outputs": [_output(output) for output in found.outputs],
        "plant": plant.block,
        "plant_file": folder and str(folder / PLANT_FILE),
        "experiment_file": folder and str(folder / EXPERIMENT_FILE),
        "notes": (*found.notes, *plant.remarks),
    }


def _output(output: IdentifiedOutput) -> dict[str, Any]:
    return {
        "output": output.measurement.name,
        "fit": output.fit,
        "reliable": not output.warnings,
        "warnings": output.warnings,
        "samples": output.measurement.times.size,
        "held_out_error": output.held_out,
        "method": output.method,
        "offset": None if output.main.model.integrators else output.offset,
        "initial_state": output.initial,
        "test": output.test and asdict(output.test),
    }


def _channel(output: IdentifiedOutput, channel: IdentifiedChannel) -> dict[str, Any]:
    model = channel.model
    return {
        "input": channel.command.name,
        "output": output.measurement.name,
        "model": model.kind,
        "gain": model.gain,
        "gain_interval": channel.gain_interval,
        "dead_time": model.dead_time,
        "lag": model.response_time - model.dead_time,
        "damping": model.lags[0].damping if model.kind == "second_order" else None,
        "response_time": model.response_time,
        "interval": channel.interval,
        "numerator": model.numerator,
        "denominator": model.denominator,
        "limits": _limits(model, output.limits),
        "share": channel.share,
    }


def _limits(model: ProcessModel, bounds: OutputLimits) -> dict[str, float | None]:
    limits = model.limits
    return {
        "rate": model.slope_limit,
        "input_rate": limits.rate,
        "min": limits.low,
        "max": limits.high,
        "dead_band": limits.dead_band,
        "output_min": bounds.low,
        "output_max": bounds.high,
    }
