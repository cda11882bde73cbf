"""A model's response laid over a measured signal."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.signals.samples import Signal
from ncs_testbed.report.page import Chart
from ncs_testbed.report.style import COLOURS, INK

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def overlay_chart(
    name: str,
    caption: str,
    commands: Sequence[Signal],
    measurement: Signal,
    models: Mapping[str, Array],
    close_up: float,
) -> Chart:
    """`models` hold values at the measurement's times. The right half shows `close_up` seconds."""
    draw = partial(_draw, commands, measurement, models, close_up)
    return Chart(name, caption, draw, (9.0, 4.6))


def _draw(
    commands: Sequence[Signal],
    measurement: Signal,
    models: Mapping[str, Array],
    close_up: float,
    figure: "Figure",
) -> None:
    times, values = measurement.times, measurement.values
    ends = np.minimum(np.searchsorted(times, times + close_up / 3), times.size - 1)
    reference = list(models.values())[-1]
    start = max(times[np.argmax(np.abs(reference[ends] - reference))] - close_up / 3, times[0])
    spans = [(times[0], times[-1]), (start, min(start + close_up, times[-1]))]
    grid = figure.subplots(2, 2, sharex="col", height_ratios=[2, 1], width_ratios=[3, 2])
    for (above, below), (first, last) in zip(grid.T, spans, strict=True):
        shown = (times >= first) & (times <= last)
        size = 3 if shown.sum() < 500 else 1
        above.plot(times[shown], values[shown], ".", color=INK, markersize=size, label="measured")
        for (label, model), colour in zip(models.items(), (COLOURS[1], COLOURS[0]), strict=False):
            above.plot(times[shown], model[shown], color=colour, linewidth=1.1, label=label)
        for command, colour in zip(commands, COLOURS[2:] * len(commands), strict=False):
            low, high = np.searchsorted(command.times, [first, last])
            part = slice(max(low - 1, 0), high + 1)
            steps = command.times[part], command.values[part]
            label = _label(command.name)[-40:]
            below.step(*steps, where="post", color=colour, linewidth=1, label=f" {label}")
        below.set(xlim=(first, last), xlabel="time (s)")
    grid[0, 0].axvspan(*spans[1], color=INK, alpha=0.07, linewidth=0)
    grid[0, 0].set_title(_label(measurement.name), loc="left")
    grid[0, 1].set_title("close-up", loc="left")
    grid[1, 0].set_title(_label(commands[0].name) if len(commands) == 1 else "commands", loc="left")
    if len(commands) > 1:
        grid[1, 0].legend(loc="upper left", fontsize="x-small", frameon=True)
    figure.legend(*grid[0, 1].get_legend_handles_labels(), loc="outside upper right", ncols=3)


def _label(name: str) -> str:
    name = name if len(name) < 70 else f"…{name[-69:]}"
    return "".join(sign if sign.isprintable() else "?" for sign in name)
