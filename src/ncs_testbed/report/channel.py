"""The section on a shared channel: its load, each sender's delays, and who holds it when."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.report.labels import short
from ncs_testbed.report.page import Cell, Chart, Section, Table
from ncs_testbed.report.style import COLOURS, INK
from ncs_testbed.timing.channel_usage import OUTCOMES, ChannelUsage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 32
_ROLE_COLOURS = {
    "measurement": COLOURS[0],
    "beacon": COLOURS[0],
    "command": COLOURS[2],
    "traffic": COLOURS[6],
}


def channel_sections(usage: ChannelUsage, period: float) -> list[Section]:
    summary = f"The {usage.title} channel has a load of {usage.load:.1%}."
    if usage.collision_rate:
        summary += f" Of all tries to send, {usage.collision_rate:.1%} collide."
    rows: list[list[Cell]] = [
        [
            *(sender.name, sender.role, 100 * sender.load),
            100 * sender.lost / sender.sent if sender.sent else None,
            *(1e3 * delay for delay in (sender.median, sender.p99, sender.longest)),
        ]
        for sender in usage.senders
    ]
    header = ("Sender", "Sends", "Load (%)", "Lost (%)", "Delay (ms): median", "p99", "max")
    meaning = (
        "A delay runs from a message's release to its arrival, and adds to the stages in `timing`. "
        f"The figures are from {usage.simulated:.4g} s of simulation."
    )
    details: list[str | Table | Chart] = [Table("senders", header, rows), meaning]
    if usage.timeline.size:
        details.append(_timeline(usage, period))
    return [
        Section("Channel", [summary], essential=True),
        Section("Senders", details, detail=True),
    ]


def _timeline(usage: ChannelUsage, period: float) -> Chart:
    """From the second cycle on if the kept transmissions reach that far, since it has settled."""
    starts, ends = usage.timeline[:, 0], usage.timeline[:, 1]
    first = period if ends.max() >= 2 * period else 0.0
    shown = usage.timeline[(ends > first) & (starts < first + period)]
    active = np.unique(shown[:, 2]).astype(int).tolist()
    caption = "Who holds the channel, in one cycle. Red frames collided or were destroyed."
    if ends.max() < period and len(usage.timeline) > 100:
        caption += " Only its beginning is drawn."
    if len(active) > _MOST_ROWS:
        caption += f" The last row stands for {len(active) - _MOST_ROWS + 1} senders."
    rows = min(len(active), _MOST_ROWS)
    draw = partial(_draw, usage=usage, frames=shown - [first, first, 0, 0], active=active)
    return Chart("channel", caption, draw, (9.0, 0.9 + 0.2 * max(rows, 4)))


def _draw(figure: "Figure", usage: ChannelUsage, frames: Array, active: list[int]) -> None:
    axes, senders = figure.subplots(), usage.senders
    row_of = {sender: min(row, _MOST_ROWS - 1) for row, sender in enumerate(active)}
    for start, end, sender, outcome in frames.tolist():
        delivered = OUTCOMES[int(outcome)] == "delivered"
        colour = _ROLE_COLOURS[senders[int(sender)].role] if delivered else COLOURS[1]
        bar = [(1e3 * start, 1e3 * (end - start))]
        axes.broken_barh(bar, (row_of[int(sender)] - 0.4, 0.8), color=colour, linewidth=0.3)
    names = [short(senders[sender].name, 28) for sender in active[:_MOST_ROWS]]
    if len(active) > _MOST_ROWS:
        names[-1] = "others"
    axes.set_yticks(range(len(names)), names, color=INK)
    axes.set(xlabel="time in the cycle (ms)", ylim=(len(names) - 0.4, -0.6))
    axes.set_xlim(left=0)
