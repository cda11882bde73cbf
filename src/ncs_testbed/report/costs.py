"""Tables and charts of the cost of simulated runs."""

import math
from collections.abc import Collection, Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.report.labels import colours_of, short
from ncs_testbed.report.page import Chart, Table
from ncs_testbed.report.style import INK, plain_log_axis
from ncs_testbed.simulation.linear_loop import without_network
from ncs_testbed.simulation.monte_carlo import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

COST_MEANING = (
    "The cost J sums the squared error of every output over the sampling instants. The ideal loop "
    "is the primary controller with no network: no delay, jitter or loss."
)
NOTHING_MOVES = (
    "Nothing moves the loop, so there is no cost to compare. Give the experiment a `scenario`, "
    "`noise` or `plant.initial_state`."
)
_MOST_ROWS = 100_000
_BINS = 40
_BELOW_IDEAL = 0.9995  # what is printed as less than 1


def why_no_ratio(simulation: Simulation) -> str | None:
    if simulation.cost_ideal == 0:
        return NOTHING_MOVES
    if math.isinf(simulation.cost_ideal):
        return "Even the ideal loop diverges, so there is no cost ratio. Check the controller."
    return None


def doubts_on_ratio(simulation: Simulation) -> list[str]:
    poles, doubts = without_network(simulation.setup)
    if not why_no_ratio(simulation) and poles.size and abs(poles[0]) >= 1:
        doubts.append("The ideal loop itself is not stable, so a ratio to its cost says little.")
    elif not why_no_ratio(simulation) and simulation.cost_ratios.mean() < _BELOW_IDEAL:
        doubts.append(
            "A ratio can be below 1: the ideal loop has no network, but it is not the loop of "
            "least J, and a filter, a prediction or even a delay can happen to lower J."
        )
    return doubts


def ratio_charts(simulations: Mapping[str, Simulation], boxed: Collection[str] = ()) -> list[Chart]:
    """Histograms, and a box plot of those named in `boxed`; none if there is nothing to draw."""
    ratios = {name: simulation.cost_ratios for name, simulation in simulations.items()}
    if not any(_drawable(values).size > 1 for values in ratios.values()):
        return []
    left_out = " Runs that diverged are left out." * any(
        simulation.diverged for simulation in simulations.values()
    )
    rows = math.ceil(len(ratios) / 3)
    histograms = Chart(
        "cost_ratios",
        f"Each run's cost over the ideal loop's; the line marks the mean.{left_out}",
        partial(_draw_histograms, ratios=ratios, rows=rows),
        (9.0, 0.5 + 2.0 * rows),
    )
    boxes = Chart(
        "cost_boxes",
        "Quartiles and median; the whiskers reach the best and the worst run."
        + " Unstable loops are left out." * (len(boxed) < len(ratios)),
        partial(_draw_boxes, ratios=ratios, boxed=boxed),
        (9.0, 1.0 + 0.4 * len(boxed)),
    )
    return [histograms, boxes] if len(boxed) > 1 else [histograms]


def cost_data(simulations: Mapping[str, Simulation]) -> Table:
    """The cost of each run, up to as many as a spreadsheet opens with ease."""
    costs = np.column_stack([each.runs.costs[:_MOST_ROWS] for each in simulations.values()])
    rows = [[run, *row] for run, row in enumerate(costs.tolist())]
    return Table("run_costs", ["run", *(f"J, {name}" for name in simulations)], rows)


def response_data(simulations: Mapping[str, Simulation]) -> Table:
    """The mean of the drawn runs at each sampling instant; empty once one has diverged."""
    first = next(iter(simulations.values()))
    plant, stride = first.setup.plant, math.ceil(first.setup.cycles / (_MOST_ROWS // 10))
    sources = [
        ("ideal loop", first.ideal),
        *((key, each.runs) for key, each in simulations.items()),
    ]
    header, columns = ["time (s)"], [first.times[::stride, None]]
    for name, runs in sources:
        header += [f"{signal}, {name}" for signal in (*plant.outputs, *plant.inputs)]
        commands = np.vstack([runs.commands.mean(axis=2), np.full(len(plant.inputs), np.nan)])
        columns += [runs.outputs[::stride].mean(axis=2), commands[::stride]]
    return Table("mean_responses", header, np.hstack(columns).tolist())


def _drawable(ratios: Array) -> Array:
    return np.asarray(ratios[np.isfinite(ratios) & (ratios > 0)])


def _draw_histograms(figure: "Figure", ratios: Mapping[str, Array], rows: int) -> None:
    columns = math.ceil(len(ratios) / rows)
    for place, (name, colour) in enumerate(colours_of(ratios).items(), start=1):
        axes, values = figure.add_subplot(rows, columns, place), _drawable(ratios[name])
        axes.set(xlabel="J / J ideal", ylabel="runs", title=short(name) if len(ratios) > 1 else "")
        if values.size:
            _histogram(axes, values, colour)
        else:
            axes.set(xticks=[], yticks=[])
            axes.text(0.5, 0.5, "every run diverged", ha="center", transform=axes.transAxes)


def _histogram(axes: "Axes", values: Array, colour: str) -> None:
    low, high = values.min(), values.max()
    if high < low * (1 + 1e-6):
        low, high = low * 0.98, high * 1.02
    wide = high > 20 * low
    edges = (np.geomspace if wide else np.linspace)(low, high, _BINS + 1)
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color=colour)
    axes.axvline(values.mean(), color=INK, linewidth=0.8)
    axes.locator_params(axis="y", nbins=4, integer=True)
    if wide:
        axes.set_xscale("log")
        plain_log_axis(axes.xaxis)
    else:
        axes.locator_params(axis="x", nbins=5)


def _draw_boxes(figure: "Figure", ratios: Mapping[str, Array], boxed: Collection[str]) -> None:
    axes, colours = figure.subplots(), colours_of(ratios)
    for row, name in enumerate(boxed):
        if (values := _drawable(ratios[name])).size:
            least, low, median, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
            axes.plot([least, most], [row, row], "|-", color=INK, linewidth=0.8, zorder=1)
            axes.barh(row, high - low, 0.55, low, color=colours[name], zorder=2)
            axes.vlines(median, row - 0.275, row + 0.275, color=INK, linewidth=1, zorder=3)
    axes.axvline(1, color=INK, linestyle="--", linewidth=0.9)
    axes.use_sticky_edges = False
    axes.set(xscale="log", xlabel="J / J ideal", ylim=(len(boxed) - 0.5, -0.5))
    axes.set_yticks(range(len(boxed)), [short(name) for name in boxed])
    axes.grid(axis="y", visible=False)
    plain_log_axis(axes.xaxis)
