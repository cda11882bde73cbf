"""Charts of simulated outputs and commands over time."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import missing_code
from ncs_testbed.model.plant import Plant
from ncs_testbed.report.ensemble import draw_ideal, draw_runs, largest, tame_runaway
from ncs_testbed.report.labels import colours_of, short
from ncs_testbed.report.page import Chart
from ncs_testbed.simulation.monte_carlo import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Signal: TypeAlias = Literal["outputs", "commands"]

_MOST_SIGNALS = 6
# Columns share a scale unless their outputs are this many times the ideal loop's.
_ALIKE = 4


def response_chart(simulations: Mapping[str, Simulation], signal: Signal) -> Chart:
    """A column for each named simulation; a lone one spreads its signals over the page."""
    first = next(iter(simulations.values()))
    plant = first.setup.plant
    names = plant.outputs if signal == "outputs" else plant.inputs
    shown = _shown(first.setup, len(names))
    kept = first.runs.outputs.shape[2]
    name = "states" if signal == "outputs" and plant.outputs_are_states else signal
    caption = name.capitalize() + " at the sampling instants" * (signal == "outputs")
    if kept > 1:
        some = "" if kept == first.runs.costs.size else "the first "
        caption += f": median, middle 90% and range of {some}{kept:,} runs"
    caption += "." if missing_code(first.setup) else ". The ideal loop is dashed."
    if not plant.units:
        caption += " Values are in the plant's own units."
    if len(shown) < len(names):
        caption += f" {len(shown)} of the {len(names)} are drawn."
    if any(simulation.diverged for simulation in simulations.values()):
        caption += " A run is drawn until it diverges, on an axis that is logarithmic far out."
    rows = len(shown) if len(simulations) > 1 else math.ceil(len(shown) / 3)
    draw = partial(_draw, simulations=simulations, signal=signal, shown=shown, rows=rows)
    return Chart(name, caption, draw, (9.0, 0.9 + 1.65 * rows))


def _shown(setup: Setup, count: int) -> Sequence[int]:
    """Of a long platoon, the first and the last gap."""
    if count <= _MOST_SIGNALS:
        return range(count)
    if setup.platoon_gap:
        half = _MOST_SIGNALS // 2
        return [*range(half), *range(count - half, count)]
    return range(_MOST_SIGNALS)


def _label(plant: Plant, signal: Signal, index: int) -> str:
    name = (plant.outputs if signal == "outputs" else plant.inputs)[index]
    return short(name, 22) + (f" ({plant.units[name]})" if name in plant.units else "")


def _draw(
    figure: "Figure",
    simulations: Mapping[str, Simulation],
    signal: Signal,
    shown: Sequence[int],
    rows: int,
) -> None:
    alone = len(simulations) == 1
    columns = math.ceil(len(shown) / rows) if alone else len(simulations)
    scales: dict[int, Axes] = {}
    for column, (name, colour) in enumerate(colours_of(simulations).items()):
        simulation = simulations[name]
        calm = largest(simulation.runs.outputs) <= _ALIKE * largest(simulation.ideal.outputs)
        for row, index in enumerate(shown):
            place = row if alone else row * columns + column
            axes = figure.add_subplot(rows, columns, place + 1)
            if calm and scales.setdefault(row, axes) is not axes:
                axes.sharey(scales[row])
            _draw_signal(axes, simulation, signal, index, colour)
            if alone or not column:
                axes.set_ylabel(_label(simulation.setup.plant, signal, index))
            if not alone and not row:
                axes.set_title(short(name, 110 // columns))
            if alone or row == rows - 1:
                axes.set_xlabel("time (s)")


def _draw_signal(
    axes: "Axes", simulation: Simulation, signal: Signal, index: int, colour: str
) -> None:
    runs, ideal = (getattr(part, signal)[:, index] for part in (simulation.runs, simulation.ideal))
    times, held = simulation.times[: len(runs)], signal == "commands"
    draw_runs(axes, times, runs, colour, held=held)
    draw_ideal(axes, times, ideal, held)
    axes.locator_params(nbins=4)
    axes.margins(x=0.02)
    settles = np.isfinite(simulation.ideal.costs).all()
    tame_runaway(axes, runs, largest(ideal) if settles else 0)
