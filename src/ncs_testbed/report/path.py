"""The path of a machine that moves in a plane, for a plant that names its `pose`."""

import math
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.plant import Plant
from ncs_testbed.report.labels import colours_of, short
from ncs_testbed.report.page import Chart
from ncs_testbed.report.style import INK
from ncs_testbed.simulation.monte_carlo import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_RUNS, _MOST_POINTS, _ARROWS = 20, 3000, 12
# A path that is this many times as long as it is wide would be a line if drawn to scale.
_MOST_SLENDER = 8
# The view ends this many times the ideal path's size from it, or a runaway would shrink the rest.
_FARTHEST = 10


def poses(plant: Plant, states: Array) -> Array:
    """The columns x, y and perhaps heading, of `states` (times, states, ...)."""
    return states[:, list(map(plant.states.index, plant.pose))]


def is_to_scale(path: Array) -> bool:
    """Whether to draw x and y, the first columns of `path` (times, 2 or 3), on one scale."""
    low, high = _corners(path)
    return bool((high - low).max() <= _MOST_SLENDER * (high - low).min())


def path_charts(simulations: Mapping[str, Simulation]) -> list[Chart]:
    """One chart with the paths of all the named simulations, or none if there is no pose."""
    first = next(iter(simulations.values()))
    plant = first.setup.plant
    if not plant.pose:
        return []
    ideal = poses(plant, first.ideal.states[:, :, 0])
    shown = max(_MOST_RUNS // len(simulations), 1)
    paths = {
        name: poses(plant, each.runs.states[:, :, :shown]) for name, each in simulations.items()
    }
    near = {name: _cut_far(path, ideal) for name, path in paths.items()}
    runs, to_scale = min(shown, first.runs.states.shape[2]), is_to_scale(ideal)
    caption = f"The paths of the first {runs} runs" if runs > 1 else "The path"
    caption += ", from the dot. The ideal loop is dashed."
    caption += " Arrows show the heading at equal times." * (len(plant.pose) > 2)
    caption += " The axes are not to the same scale." * (not to_scale)
    if any(np.isnan(near[name]).sum() > np.isnan(paths[name]).sum() for name in paths):
        caption += " What lies far from the ideal path is left out."
    draw = partial(_draw, plant=plant, paths=near, ideal=ideal, to_scale=to_scale)
    return [Chart("path", caption, draw, (9.0, 4.2 if to_scale else 3.0))]


def _corners(path: Array) -> tuple[Array, Array]:
    points = path[np.isfinite(path).all(axis=1), :2]
    return (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(2), np.zeros(2))


def _cut_far(paths: Array, ideal: Array) -> Array:
    low, high = _corners(ideal)
    reach = _FARTHEST * ((high - low).max() or np.inf)
    far = (np.abs(paths[:, :2] - (low + high)[:, None] / 2) > reach).any(axis=1, keepdims=True)
    return np.where(far, np.nan, paths)


def _draw(
    figure: "Figure", plant: Plant, paths: Mapping[str, Array], ideal: Array, to_scale: bool
) -> None:
    axes, stride = figure.add_subplot(), math.ceil(len(ideal) / _MOST_POINTS)
    for name, colour in colours_of(paths).items():
        x, y = paths[name][::stride, 0], paths[name][::stride, 1]
        axes.plot(x, y, color=colour, linewidth=0.6, alpha=0.3)
        axes.plot(x[:, 0], y[:, 0], color=colour, label=short(name, 40))
        if len(plant.pose) > 2:
            _draw_headings(axes, paths[name][:, :, 0], colour)
    axes.plot(*ideal[::stride, :2].T, color=INK, linestyle="--", linewidth=0.9)
    axes.plot(*ideal[0, :2], "o", color=INK)
    axes.set(xlabel=short(plant.pose[0], 22), ylabel=short(plant.pose[1], 22))
    if to_scale:
        axes.set_aspect("equal", adjustable="datalim")
    if len(paths) > 1:
        axes.legend()


def _draw_headings(axes: "Axes", path: Array, colour: str) -> None:
    x, y, heading = path[np.linspace(0, len(path) - 1, _ARROWS + 1)[1:].astype(int)].T
    # With angles="xy" an arrow points along the path on stretched axes too.
    size: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 5, "width": 0.02}
    arrows = (np.cos(heading), np.sin(heading))
    axes.quiver(x, y, *arrows, angles="xy", pivot="middle", color=colour, zorder=3, **size)
