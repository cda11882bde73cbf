"""The section on a platoon's gaps."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.report.ensemble import draw_runs, tame_runaway
from ncs_testbed.report.page import Chart, Section, Table
from ncs_testbed.report.style import COLOURS, INK
from ncs_testbed.simulation.platoon_metrics import PlatoonMetrics, platoon_metrics

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def platoon_section(setup: Setup, states: Array) -> Section | None:
    """For one run's states (cycles + 1, n), in which NaN stands for an unknown value."""
    metrics = platoon_metrics(setup, states)
    return gaps_section(setup, metrics, states[:, :, None]) if metrics else None


def gaps_section(setup: Setup, metrics: PlatoonMetrics, states: Array) -> Section:
    """`states` (cycles + 1, n, runs) are the runs to draw."""
    if np.isnan(metrics.smallest_gap):
        return Section("Platoon", ["No spacing is known, so nothing can be said about the gaps."])
    columns = (metrics.smallest_gaps, metrics.rms_errors, metrics.peak_errors, metrics.growth)
    table = Table(
        "gaps",
        ("Gap", "Smallest (m)", "RMS error (m)", "Peak error (m)", "RMS over the gap ahead"),
        [[gap, *row] for gap, row in enumerate(np.column_stack(columns).tolist(), start=1)],
    )
    caption = "The distance between neighbours; gap 1 is behind the leader."
    if states.shape[2] > 1:
        caption += f" Median, middle 90% and range of {states.shape[2]:,} runs."
    gaps = (setup.platoon_gap or 0) + states[:, setup.plant.outputs_named("spacing")]
    chart = Chart("gaps", caption, partial(_draw, setup=setup, metrics=metrics, gaps=gaps))
    tables = [table] if metrics.diverged < metrics.runs else []
    return Section("Platoon", [_safety(metrics), _string_stability(metrics), *tables, chart])


def _safety(metrics: PlatoonMetrics) -> str:
    where = f" in {metrics.collisions:,} of {metrics.runs:,} runs" if metrics.runs > 1 else ""
    if metrics.diverged:
        return (
            f"Collision{where}, counting the {metrics.diverged:,} that diverged. "
            "Those are left out of the figures for each gap."
        )
    tightest = int(np.nanargmin(metrics.smallest_gaps)) + 1
    smallest = f"the smallest gap is {metrics.smallest_gap:.4g} m (gap {tightest})"
    if metrics.collisions:
        return f"Collision{where}: {smallest}. The model lets vehicles pass through each other."
    return f"No collision: {smallest}, judged at the sampling instants."


def _string_stability(metrics: PlatoonMetrics) -> str:
    if metrics.rms_errors.size < 2:
        return "String stability needs three vehicles or more."
    if metrics.diverged:
        return "Not string stable: the errors grow without bound."
    if metrics.string_stable is None:
        return "The run shows too little spacing error to tell how it passes down the platoon."
    worst = int(np.nanargmax(metrics.growth))
    if metrics.string_stable:
        return (
            "Errors do not grow down the platoon: each gap's RMS error is at most "
            f"{metrics.largest_growth:.3g} times that of the gap ahead. This shows string "
            "stability in this scenario only; another motion of the leader may be amplified."
        )
    growth = metrics.largest_growth
    size = f"{growth:.4g} times that of" if np.isfinite(growth) else "above zero, unlike that of"
    return (
        f"Not string stable in this scenario: the RMS error of gap {worst + 1} is {size} "
        f"gap {worst}. Noise, references and disturbances behind the leader add to this too."
    )


def _draw(figure: "Figure", setup: Setup, metrics: PlatoonMetrics, gaps: Array) -> None:
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    count = gaps.shape[1]
    bars = count > 1 and bool(np.isfinite(metrics.rms_errors).all())
    panels = figure.subplots(1, 1 + bars, squeeze=False, width_ratios=[3, 1][: 1 + bars])[0]
    shades = [to_hex(shade) for shade in colormaps["viridis"](np.linspace(0, 0.88, count))]
    colours = shades if count > 1 else [COLOURS[0]]
    axes, times = panels[0], np.arange(len(gaps)) * setup.period
    for gap, colour in enumerate(colours):
        draw_runs(axes, times, gaps[:, gap], colour, f"gap {gap + 1}")
    if metrics.collisions:
        axes.axhline(0, color=INK, linewidth=1, linestyle=":", label="collision")
    tame_runaway(axes, gaps, setup.platoon_gap or 0)
    axes.set(xlabel="time (s)", ylabel="gap (m)")
    if count > 1 or metrics.collisions:
        figure.legend(
            loc="outside upper center", ncols=count + 1, handlelength=1.2, columnspacing=1
        )
    if bars:
        panels[1].bar(np.arange(count) + 1, metrics.rms_errors, color=colours)
        panels[1].set(xlabel="gap", ylabel="RMS spacing error (m)", xticks=np.arange(count) + 1)
