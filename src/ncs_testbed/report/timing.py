"""Tables and histograms of a recording's delays."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.report.page import Cell, Chart, Table
from ncs_testbed.report.style import COLOURS, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLUMNS = 3


def milliseconds(seconds: float) -> float:
    """Rounded to the microsecond, which hides the rounding error in a constant."""
    return round(seconds * 1e3, 3) + 0.0


def stage_table(timing: Mapping[str, Mapping[str, Any]]) -> Table:
    """From `Analysis.timing()`. Columns that no stage has are left out."""
    titles = {"mean": "mean", "std": "std", "p50": "p50", "p99": "p99", "max": "max"}
    titles |= {"drawn_mean": "drawn", "configured_mean": "config."}
    keys = [key for key in titles if any(math.isfinite(row[key]) for row in timing.values())]
    rows: list[list[Cell]] = [
        [
            stage if row["source"] == "measured" else f"{stage} (assumed)",
            *(milliseconds(row[key]) for key in keys),
            round(row["lag1"], 2) + 0.0,
        ]
        for stage, row in timing.items()
    ]
    return Table("timing", ("Stage (times in ms)", *(titles[key] for key in keys), "lag 1"), rows)


def delay_histograms(delays: Mapping[str, Array], configured: Mapping[str, Array]) -> Chart:
    """One panel for each stage that varies, with the configured distribution drawn over it."""
    known = {stage: values[np.isfinite(values)] * 1e3 for stage, values in delays.items()}
    known.pop("sensing_offset", None)
    shown = {
        stage: values for stage, values in known.items() if values.size and np.ptp(values) > 1e-5
    }
    shown = shown or {"end_to_end": known["end_to_end"]}
    columns = min(_COLUMNS, len(shown))
    rows = math.ceil(len(shown) / columns)
    drawn = {stage: values[np.isfinite(values)] * 1e3 for stage, values in configured.items()}
    overlaid = [stage for stage in shown if stage in drawn and drawn[stage].any()]

    def draw(figure: "Figure") -> None:
        for index, (stage, values) in enumerate(shown.items(), start=1):
            axes = figure.add_subplot(rows, columns, index)
            _histogram(axes, values, drawn[stage] if stage in overlaid else None)
            axes.set(xlabel=f"{stage} (ms)", ylabel="share (%)")

    caption = "Histograms over all sensors or actuators."
    if overlaid:
        caption += " The black line is what the experiment configured."
    return Chart("delays", caption, draw, (3.0 * columns, 2.1 * rows))


def _histogram(axes: "Axes", values: Array, expected: Array | None) -> None:
    if not values.size:
        return
    low, high = _bulk(values)
    if expected is not None:
        low, high = min(low, _bulk(expected)[0]), max(high, _bulk(expected)[1])
    if high - low < 1e-5:
        low, high = low - 0.5, high + 0.5
    edges = np.linspace(
        low, high + 1e-9 * (high - low), min(max(int(values.size**0.5), 12), 40) + 1
    )
    shares = np.histogram(values, edges)[0] * 100 / values.size
    axes.stairs(shares, edges, fill=True, color=COLOURS[0], alpha=0.75)
    if expected is not None:
        axes.stairs(np.histogram(expected, edges)[0] * 100 / expected.size, edges, color=INK)
    if beyond := int((values > edges[-1]).sum()):
        axes.set_title(f"{beyond:,} more, up to {values.max():.4g} ms", loc="right", fontsize=8)


def _bulk(values: Array) -> tuple[float, float]:
    """The range, less a few far-out values that would squeeze the rest into one bar."""
    low, most, high = np.quantile(values, [0, 0.98, 1])
    return float(low), float(high if most - low < 1e-5 else min(high, most + (most - low)))
