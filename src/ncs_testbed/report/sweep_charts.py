"""Stability regions and costs over the axes of a sweep."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.report.labels import VERDICT_COLOURS, colours_of, short
from ncs_testbed.report.page import Chart
from ncs_testbed.report.style import INK, plain_log_axis
from ncs_testbed.studies.sweep import Sweep
from ncs_testbed.studies.sweep_axes import SweepAxis
from ncs_testbed.studies.sweep_point import Point

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# By a short name, and whether its values are times.
_MEANINGS = {
    ("delay", False): "factor on all delays",
    ("delay", True): "added delay",
    ("jitter", False): "factor on the sampling jitter",
    ("jitter", True): "largest sampling jitter",
    ("loss", False): "loss probability on each link",
    ("alpha", False): "filter pole α",
}
_MOST_TICKS = 7


def axis_label(axis: SweepAxis) -> str:
    name = _MEANINGS.get((axis.key, axis.unit == "s"), short(axis.key, 45))
    return f"{name} ({'ms' if axis.unit == 's' else axis.unit})" if axis.unit else name


def shown_values(axis: SweepAxis) -> Sequence[float | str]:
    if axis.numbers is None:
        return [value if isinstance(value, str) else json.dumps(value) for value in axis.values]
    return [float(f"{number * (1e3 if axis.unit == 's' else 1):.12g}") for number in axis.numbers]


def stability_charts(sweep: Sweep) -> list[Chart]:
    caption = "The verdict at each point; nothing is known between the points."
    if len(sweep.plan.axes) == 2:
        return [Chart("stability", caption, partial(_draw_regions, sweep=sweep), _map_size(sweep))]
    size = (9.0, 1.1 + 0.35 * len(sweep.points))
    return [
        Chart("stability", caption, partial(_draw_strips, sweep=sweep), size),
        Chart("rho", "ρ with its interval.", partial(_draw_rho, sweep=sweep)),
    ]


def cost_chart(sweep: Sweep) -> Chart:
    caption = "Points that are unstable, or where a run diverged, are left blank."
    if len(sweep.plan.axes) == 2:
        return Chart("cost", caption, partial(_draw_cost_maps, sweep=sweep), _map_size(sweep))
    return Chart("cost", caption, partial(_draw_cost_lines, sweep=sweep))


def figure_chart(
    sweep: Sweep, name: str, caption: str, label: str, figure_of: Callable[[Point], float | None]
) -> Chart:
    """Any one figure of the points, as lines or as maps."""
    rows = {key: np.array(list(map(figure_of, row)), float) for key, row in sweep.points.items()}
    known = np.concatenate(list(rows.values()))
    known = known[np.isfinite(known)]

    def lines(figure: "Figure") -> None:
        each = {key: row[None] for key, row in rows.items()}
        _draw_lines(figure, sweep.plan.axes[0], each, label, with_one=False)

    def maps(figure: "Figure") -> None:
        ends = {"vmin": known.min(), "vmax": known.max()} if known.size else {}
        meshes = [
            _draw_cells(axes, _on_grid(sweep, row), cmap="viridis", **ends)
            for (axes, _), row in zip(_maps(figure, sweep), rows.values(), strict=True)
        ]
        figure.colorbar(meshes[0], ax=figure.axes, label=label, aspect=30)

    if len(sweep.plan.axes) == 2:
        return Chart(name, caption, maps, _map_size(sweep))
    return Chart(name, caption, lines)


def costs_of(sweep: Sweep, points: Sequence[Point]) -> Array:
    """J where the controller varies, and else J / J ideal. NaN where there is none."""
    costs = [point.cost if sweep.plan.varies_controller else point.cost_ratio for point in points]
    pairs = zip(costs, points, strict=True)
    return np.array(
        [cost if cost and each.verdict != "unstable" else np.nan for cost, each in pairs]
    )


def _cost_label(sweep: Sweep) -> str:
    return "mean J" if sweep.plan.varies_controller else "mean J / J ideal"


def _verdicts(points: Sequence[Point]) -> Array:
    return np.array([list(VERDICT_COLOURS).index(point.verdict) for point in points])


def _label_cells(side: Any, axis: SweepAxis) -> None:
    """Cells are of one size whatever their values, so that each tick names a computed point."""
    values = shown_values(axis)
    ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    texts = [short(value, 14) if isinstance(value, str) else f"{value:.3g}" for value in values]
    side.set_ticks(ticks, [texts[tick] for tick in ticks])
    side.set_label_text(axis_label(axis))


def _draw_cells(axes: "Axes", cells: Array, **colouring: Any) -> Any:
    edges = [np.arange(size + 1) - 0.5 for size in reversed(cells.shape)]
    axes.grid(visible=False)
    width = 0.6 if max(cells.shape) <= 40 else 0
    return axes.pcolormesh(*edges, cells, edgecolors="white", linewidth=width, **colouring)


def _draw_verdicts(axes: "Axes", cells: Array) -> None:
    from matplotlib.colors import ListedColormap

    colours = ListedColormap(list(VERDICT_COLOURS.values()))
    _draw_cells(axes, cells, cmap=colours, vmin=-0.5, vmax=len(VERDICT_COLOURS) - 0.5)


def _verdict_legend(figure: "Figure") -> None:
    from matplotlib.patches import Patch

    patches = [Patch(color=colour, label=name) for name, colour in VERDICT_COLOURS.items()]
    figure.legend(handles=patches, loc="outside upper center", ncols=len(patches))


def _draw_strips(figure: "Figure", sweep: Sweep) -> None:
    axes = figure.subplots()
    _draw_verdicts(axes, np.array([_verdicts(points) for points in sweep.points.values()]))
    axes.set_yticks(range(len(sweep.points)), [short(name) for name in sweep.points])
    axes.invert_yaxis()
    _label_cells(axes.xaxis, sweep.plan.axes[0])
    _verdict_legend(figure)


def _draw_lines(
    figure: "Figure", axis: SweepAxis, lines: dict[str, Array], label: str, with_one: bool = True
) -> "Axes":
    """Each of `lines` has a row of values, and may have two more for an interval."""
    axes = figure.subplots()
    places = np.array(shown_values(axis)) if axis.numbers else np.arange(len(axis.values))
    handles = []
    for name, colour in colours_of(lines).items():
        values, *interval = lines[name]
        handles += axes.plot(
            places, values, "o-" if axis.numbers else "o", markersize=3.5, color=colour
        )
        if interval:
            axes.vlines(places, *interval, color=colour, linewidth=0.8)
    if with_one:
        axes.axhline(1, color=INK, linewidth=0.8)
    axes.set(xlabel=axis_label(axis), ylabel=label)
    if not axis.numbers:
        _label_cells(axes.xaxis, axis)
    values = np.concatenate([[1.0], *(line[0] for line in lines.values())])
    if np.nanmax(values) > 5:
        axes.set_yscale("log")
        plain_log_axis(axes.yaxis)
    figure.legend(handles, map(short, lines), loc="outside upper center", ncols=min(len(lines), 4))
    return axes


def _draw_rho(figure: "Figure", sweep: Sweep) -> None:
    lines = {
        name: np.array(
            [(point.rho, *(point.interval or (None, None))) for point in points], float
        ).T
        for name, points in sweep.points.items()
    }
    lines = {name: np.where(np.isfinite(line), line, np.nan) for name, line in lines.items()}
    _draw_lines(figure, sweep.plan.axes[0], lines, "ρ (growth per cycle)")


def _draw_cost_lines(figure: "Figure", sweep: Sweep) -> None:
    lines = {name: costs_of(sweep, points)[None] for name, points in sweep.points.items()}
    with_one = not sweep.plan.varies_controller
    _draw_lines(figure, sweep.plan.axes[0], lines, _cost_label(sweep), with_one)


def _map_size(sweep: Sweep) -> tuple[float, float]:
    return 9.0, 0.6 + 2.7 * math.ceil(len(sweep.points) / 2)


def _maps(figure: "Figure", sweep: Sweep) -> Iterator[tuple["Axes", list[Point]]]:
    count = len(sweep.points)
    for place, (name, points) in enumerate(sweep.points.items(), start=1):
        axes = figure.add_subplot(math.ceil(count / 2), min(count, 2), place, title=short(name))
        _label_cells(axes.xaxis, sweep.plan.axes[0])
        _label_cells(axes.yaxis, sweep.plan.axes[1])
        yield axes, points


def _on_grid(sweep: Sweep, values: Array) -> Array:
    return values.reshape(len(sweep.plan.axes[0].values), -1).T


def _draw_regions(figure: "Figure", sweep: Sweep) -> None:
    for axes, points in _maps(figure, sweep):
        _draw_verdicts(axes, _on_grid(sweep, _verdicts(points)))
    _verdict_legend(figure)


def _draw_cost_maps(figure: "Figure", sweep: Sweep) -> None:
    from matplotlib.colors import LogNorm

    every = np.concatenate([costs_of(sweep, points) for points in sweep.points.values()])
    low = np.nanmin(every) if sweep.plan.varies_controller else min(np.nanmin(every), 1)
    scale = LogNorm(low, max(np.nanmax(every), 1.1 * low))
    meshes = [
        _draw_cells(axes, _on_grid(sweep, costs_of(sweep, points)), cmap="viridis", norm=scale)
        for axes, points in _maps(figure, sweep)
    ]
    bar = figure.colorbar(meshes[0], ax=figure.axes, label=_cost_label(sweep), aspect=30)
    plain_log_axis(bar.ax.yaxis)
