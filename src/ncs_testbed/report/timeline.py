"""A few cycles of a recording, event by event."""

from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.recording.recording import Recording
from ncs_testbed.report.labels import short
from ncs_testbed.report.page import Chart
from ncs_testbed.report.style import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CYCLES = 4
_MOST_LANES = 4


def timeline_chart(recording: Recording) -> Chart:
    events = recording.events
    first = max(events.cycles // 2 - _CYCLES, 0)
    sensors, actuators = (
        recording.sensor_names[:_MOST_LANES],
        recording.actuator_names[:_MOST_LANES],
    )
    lanes = [*(short(name) for name in sensors), "controller", *(short(name) for name in actuators)]
    middle = len(sensors)

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for cycle in range(first, min(first + _CYCLES, events.cycles)):
            colour = COLOURS[cycle - first]

            def line(times: list[float], rows: list[int], style: str, colour: str = colour) -> None:
                since = (np.array(times) - events.grid[first]) * 1e3
                width = 7 if style == "-" else 1
                axes.plot(
                    since,
                    rows,
                    style,
                    color=colour,
                    linewidth=width,
                    solid_capstyle="butt",
                    markeredgecolor="white",
                    markersize=7,
                )

            send = events.controller_send[cycle]
            line([events.compute_start[cycle], send], [middle, middle], "-")
            for lane in range(len(sensors)):
                sample, sent = events.sample[cycle, lane], events.sensor_send[cycle, lane]
                line([sample, sent], [lane, lane], "-")
                line([sent, events.controller_receive[cycle, lane]], [lane, middle], "--")
                line([sample], [lane], "o")
            for index in range(len(actuators)):
                lane, came = middle + 1 + index, events.actuator_receive[cycle, index]
                line([send, came], [middle, lane], "--")
                line([came, events.actuate[cycle, index]], [lane, lane], "-")
                line([events.actuate[cycle, index]], [lane], "D")
            axes.plot([], [], color=colour, linewidth=5, label=f"cycle {cycle}")
        axes.set_yticks(range(len(lanes)), lanes)
        axes.set(
            xlabel=f"time since the start of cycle {first} (ms)", ylim=(len(lanes) - 0.5, -0.5)
        )
        figure.legend(loc="outside upper center", ncols=_CYCLES)

    caption = (
        "Dots are samples, diamonds actuations, bars work in a node, and dashed lines messages."
    )
    if len(lanes) <= len(recording.sensor_names) + len(recording.actuator_names):
        caption += f" At most {_MOST_LANES} sensors and actuators are drawn."
    return Chart("timeline", caption, draw, (9.0, 1.3 + 0.33 * len(lanes)))
