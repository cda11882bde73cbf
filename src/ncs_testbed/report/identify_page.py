"""The result and the report of `ncs identify`."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ncs_testbed.fitting.plant.files import EXPERIMENT_FILE, PLANT_FILE, plant_block
from ncs_testbed.fitting.plant.identify import Identified
from ncs_testbed.fitting.plant.tuning import Tuning
from ncs_testbed.report.page import Cell, Page, Section, Table
from ncs_testbed.report.signal_charts import overlay_chart

_FORMULAS = {
    "first_order": "gain·e^(−s·dead time) / (lag·s + 1)",
    "integrating": "gain·e^(−s·dead time) / (s·(lag·s + 1))",
    "second_order": "gain·e^(−s·dead time) / ((lag / (2·damping))²·s² + lag·s + 1)",
}


def identify_result(found: Identified, tuned: Tuning, folder: Path | None) -> dict[str, Any]:
    shape = found.shape
    return {
        "source": found.source,
        "input": found.command.name,
        "output": found.measurement.name,
        "model": shape.kind,
        "gain": found.gain,
        "gain_interval": found.gain_interval,
        "dead_time": shape.dead_time,
        "lag": shape.lag,
        "damping": shape.damping if shape.kind == "second_order" else None,
        "response_time": shape.response_time,
        "interval": found.interval,
        "fit": found.fit,
        "reliable": not found.warnings,
        "warnings": found.warnings,
        "samples": found.measurement.times.size,
        "held_out_error": found.held_out,
        "tuning": asdict(tuned),
        "plant": plant_block(found, tuned.period),
        "plant_file": folder and str(folder / PLANT_FILE),
        "experiment_file": folder and str(folder / EXPERIMENT_FILE),
        "notes": found.notes,
    }


def identify_page(found: Identified, tuned: Tuning, folder: Path) -> Page:
    command, measurement, (low, high) = found.command, found.measurement, found.interval
    time = found.shape.response_time
    headline = (
        f"{measurement.name} follows {command.name} after {time:.3g} s ({low:.3g} to {high:.3g}), "
        f"with a gain of {found.gain:.3g}."
    )
    if found.warnings:
        headline = f"No reliable model from {command.name} to {measurement.name}."
    caption = "The model is driven by the recorded commands alone."
    if found.shape.kind == "integrating":
        caption += " An integrator drifts, so it is set level with the measurement now and then."
    close_up = max(12 * time, 30 * measurement.interval)
    chart = overlay_chart(
        "response", caption, [command], measurement, {"model": found.modelled}, close_up
    )
    sections = [
        Section("Warnings", found.warnings),
        Section("The best guess" if found.warnings else "The model", [*_model(found), chart]),
        Section("What follows", [] if found.warnings else _next_steps(found, tuned, folder)),
        Section("Notes", found.notes),
        Section("The choice of model", _choice(found), detail=True),
    ]
    rows = list(zip(measurement.times, measurement.values, found.modelled, strict=True))
    data = [Table("response", ("time (s)", "measured", "model"), rows)]
    tone: Any = "inconclusive" if found.warnings else "neutral"
    return Page(f"A plant model from {found.source}", headline, sections, tone, data)


def _model(found: Identified) -> list[str | Table]:
    shape = found.shape
    rows: list[list[Cell]] = [
        ["Gain", found.gain, *found.gain_interval],
        ["Response time (s)", shape.response_time, *found.interval],
        ["Dead time (s)", shape.dead_time, None, None],
        ["Lag (s)", shape.lag, None, None],
    ]
    if shape.kind == "second_order":
        rows.append(["Damping", shape.damping, None, None])
    end = "stamp" if found.measurement.age is not None else "recorded time"
    return [
        f"The {shape.kind.replace('_', '-')} model, {_FORMULAS[shape.kind]}, explains "
        f"{found.fit:.1%} of the variance of {found.measurement.times.size:,} samples.",
        Table("model", ("Quantity", "Estimate", "From (95%)", "To"), rows),
        f"The response time is dead time plus lag, from a command's receipt to a measurement's "
        f"{end}. The sum is known better than its parts.",
    ]


def _next_steps(found: Identified, tuned: Tuning, folder: Path) -> list[str]:
    experiment = shlex.quote(str(folder / EXPERIMENT_FILE))
    gains = {"kp": tuned.kp, "ki": tuned.ki}
    suggestion = " and ".join(f"{name} = {gain:.3g}" for name, gain in gains.items() if gain)
    test = f"ncs stability {experiment}"
    if found.command.topic:
        test = f"ncs analyze {shlex.quote(found.source)} --experiment {experiment}"
    return [
        f"A proportional controller on this measurement, run every {tuned.period * 1e3:.3g} ms, "
        f"oscillates from a gain of about {tuned.critical_gain:.3g}, with a period of "
        f"{tuned.critical_period:.2g} s. A cautious choice is {suggestion}.",
        f"The model is in {folder / PLANT_FILE}, and with that cautious controller in "
        f"{folder / EXPERIMENT_FILE}. Put your own controller there, and test it with `{test}`.",
    ]


def _choice(found: Identified) -> list[str | Table]:
    rows: list[list[Cell]] = [[kind, error] for kind, error in found.held_out.items()]
    return [
        "Each model was fitted to two thirds of the samples, and predicted each of the others "
        "from the samples before it. The second order must be clearly better to be chosen.",
        Table("held_out", ("Model", "Held-out error (root mean square)"), rows),
    ]
