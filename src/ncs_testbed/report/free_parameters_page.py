"""The report of `ncs identify --experiment --free`."""

from pathlib import Path

import numpy as np

from ncs_testbed.report.page import Cell, Chart, Page, Section, Table, Tone
from ncs_testbed.report.signal_charts import overlay_chart
from ncs_testbed.studies.free_parameters import FittedParameters

_HEADER = ("Key", "Before", "Fitted", "From", "To")


def free_parameters_page(found: FittedParameters, written: Path | None) -> Page:
    fit = found.fit
    rows: list[list[Cell]] = [
        [key.key, *(key.shown(x) if np.isfinite(x) else None for x in (key.value, value, *ends))]
        for key, value, ends in zip(found.keys, fit.values, fit.intervals, strict=True)
    ]
    charts: list[Chart] = [
        overlay_chart(
            f"response_{number}",
            f"The equations run freely under the recorded commands for up to {fit.stretch:.3g} s "
            "at a time, each time from the state that fits best.",
            found.commands,
            run.measurement,
            {"equations": run.modelled},
            max(fit.stretch / 4, 40 * run.measurement.interval),
        )
        for number, run in enumerate(fit.runs, 1)
    ]
    explained = " and ".join(f"{max(r.fit, 0):.1%} of {r.measurement.name}" for r in fit.runs)
    legend = (
        "The intervals are at 95%, and hold if the equations and their other numbers are right."
    )
    sections = [
        Section("Warnings", found.warnings),
        Section("The values", [Table("values", _HEADER, rows), legend, *charts]),
        Section("Notes", found.notes),
        Section("Next", [f"`{written}` is the experiment with these values."] if written else []),
    ]
    headline = f"The equations explain {explained}."
    headline += " The values are not reliable." if found.warnings else ""
    tone: Tone = "inconclusive" if found.warnings else "neutral"
    return Page(f"Parameters from {found.source}", headline, sections, tone)
