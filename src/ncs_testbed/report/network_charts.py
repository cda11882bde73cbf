"""Histograms of the delays and actuation intervals that a timing gives."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.report.labels import short
from ncs_testbed.report.page import Cell, Chart, Section, Table
from ncs_testbed.report.style import COLOURS
from ncs_testbed.timing.whole_runs import events_of, pooled_stages

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CYCLES = 20_000
_MOST_PANELS = 9
_BINS = 50


def network_section(setup: Setup) -> tuple[Section, Table]:
    """The section, and the counts in its histograms."""
    events = events_of(setup.timing, pooled_stages(setup.timing, _CYCLES, setup.seed))
    delays = zip(setup.sensor_names, events.end_to_end.T * 1e3, strict=True)
    actuations = zip(setup.plant.inputs, events.actuate.T * 1e3, strict=True)
    groups = {
        "end-to-end delay": {name: values[np.isfinite(values)] for name, values in delays},
        "actuation interval": {name: np.diff(at[np.isfinite(at)]) for name, at in actuations},
    }
    captions = (
        "From each sensor's sample to the first actuation of its cycle.",
        "Between two commands that an actuator applies.",
    )
    summary: list[list[Cell]] = []
    counts: list[list[Cell]] = []
    charts = []
    for (measure, group), caption, colour in zip(groups.items(), captions, COLOURS, strict=False):
        bins = {}
        for name, values in group.items():
            if values.size:
                figures = (values.mean(), values.std(), values.min(), values.max())
                summary.append([measure, name, *(round(float(each), 6) for each in figures)])
                heights, edges = bins[name] = _histogram(values)
                triples = zip(edges.tolist(), edges[1:].tolist(), heights.tolist(), strict=False)
                counts += [[measure, name, *triple] for triple in triples]
        if shown := dict(list(bins.items())[:_MOST_PANELS]):
            rows = math.ceil(len(shown) / 3)
            draw = partial(_draw, bins=shown, rows=rows, measure=measure, colour=colour)
            name = measure.replace(" ", "_").replace("-", "_")
            charts.append(Chart(name, caption, draw, (9.0, 0.4 + 1.9 * rows)))
    header = ("Measure", "Of", "Mean (ms)", "Std (ms)", "Least (ms)", "Most (ms)")
    source = f"From {events.cycles:,} cycles of many short runs, each with its own offsets."
    section = Section("Timing", [source, Table("timing", header, summary), *charts], detail=True)
    return section, Table(
        "timing_histograms", ("measure", "of", "from (ms)", "to (ms)", "cycles"), counts
    )


def _histogram(values: Array) -> tuple[Array, Array]:
    margin = max(values.max() * 1e-3, 1e-3)
    return np.histogram(values, _BINS, (values.min() - margin, values.max() + margin))


def _draw(
    figure: "Figure", bins: Mapping[str, tuple[Array, Array]], rows: int, measure: str, colour: str
) -> None:
    for place, (name, (counts, edges)) in enumerate(bins.items(), start=1):
        axes = figure.add_subplot(rows, math.ceil(len(bins) / rows), place)
        axes.stairs(counts, edges, fill=True, color=colour)
        axes.set(title=short(name), xlabel=f"{measure} (ms)", ylabel="cycles")
        axes.locator_params(nbins=5)
