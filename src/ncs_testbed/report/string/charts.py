"""The figures of a vehicle string."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED
from ncs_testbed.report.page import Chart
from ncs_testbed.report.style import COLOURS, INK, plain_log_axis
from ncs_testbed.simulation.string.runs import StringRuns
from ncs_testbed.stability.string.gain import gains
from ncs_testbed.stability.string.margin import gap_against_delay, gap_against_loss, mean_of
from ncs_testbed.stability.string.verdict import StringStability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_IN_LEGEND = 8
_GREY = "#7F7F7F"


def _shades(count: int) -> list[Any]:
    """The leader in black, then the followers from dark to light."""
    from matplotlib import colormaps

    return [INK, *colormaps["viridis"](np.linspace(0.2, 0.9, count - 1))]


def _in_legend(vehicle: int, count: int) -> str | None:
    shown = np.linspace(0, count - 1, min(count, _MOST_IN_LEGEND)).round()
    return None if vehicle not in shown else f"vehicle {vehicle + 1}" if vehicle else "leader"


def motion_chart(runs: StringRuns, what: str) -> Chart:
    count, kept = runs.motion.shape[2:]
    positions = runs.motion[:, POSITION]
    panels = {
        "speed (m/s)": runs.motion[:, SPEED],
        "gap ahead (m)": -np.diff(positions, axis=1, prepend=np.nan),
        "acceleration (m/s²)": runs.motion[:, ACCELERATION],
    }

    def draw(figure: "Figure") -> None:
        rows = figure.subplots(len(panels), 1, sharex=True)
        for axes, (label, values) in zip(rows, panels.items(), strict=True):
            for vehicle, shade in enumerate(_shades(count)):
                series, name = values[:, vehicle], _in_legend(vehicle, count)
                axes.plot(runs.times, series[:, 0], color=shade, label=name, linewidth=1.1)
                if kept > 1:
                    low, high = series.min(axis=1), series.max(axis=1)
                    axes.fill_between(runs.times, low, high, color=shade, alpha=0.2, linewidth=0)
            axes.set(ylabel=label)
            if runs.collided.any():
                first = runs.collided_at.min()
                axes.axvline(first, color=COLOURS[1], linestyle="--", label="first collision")
        if runs.collided.any():
            rows[1].axhline(0, color=COLOURS[1], linewidth=0.8)
        rows[-1].set(xlabel="time (s)")
        figure.legend(*rows[0].get_legend_handles_labels(), loc="outside right upper")

    caption = f"Speed, gap and acceleration of each vehicle in {what}."
    if kept > 1:
        caption += f" The bands hold {kept} runs."
    return Chart("motion", caption, draw, (9.0, 6.4))


def gain_chart(setup: StringSetup, string: StringStability) -> Chart:
    def draw(figure: "Figure") -> None:
        axes, count = figure.subplots(), len(setup.vehicles)
        kind = "CACC" if setup.v2v else "ACC"
        if all(gain is string.peak for gain in string.gains):
            axes.plot(string.peak.frequencies, string.peak.magnitudes, label=kind, linewidth=1.8)
        else:
            for at, (gain, shade) in enumerate(zip(string.gains, _shades(count)[1:], strict=True)):
                name = _in_legend(at + 1, count)
                label = name and f"{kind}, {name}"
                axes.plot(gain.frequencies, gain.magnitudes, color=shade, label=label)
        if setup.v2v:
            acc = max(gains(replace(setup, v2v=None)), key=lambda gain: gain.peak_gain)
            label = "ACC at the same time gap"
            axes.plot(acc.frequencies, acc.magnitudes, "--", color=COLOURS[1], label=label)
        axes.axhline(1, color=INK, linewidth=0.8, linestyle=":", label="limit of string stability")
        peak = string.peak
        if peak.peak_gain > 1:
            label = f"peak: {peak.peak_gain:.4g} at {peak.peak_frequency:.3g} Hz"
            axes.plot(peak.peak_frequency, peak.peak_gain, "o", color=INK, label=label)
        slowest = min(0.003, peak.peak_frequency / 3 or 1)
        fastest = min(max(3, 3 * peak.peak_frequency), peak.frequencies[-1])
        axes.set(xscale="log", xlim=(slowest, fastest), ylim=(0, None))
        axes.set(xlabel="frequency (Hz)", ylabel="|Γ|")
        plain_log_axis(axes.xaxis)
        figure.legend(loc="outside right upper")

    caption = "|Γ|, the gain from one vehicle's acceleration to the next's. Above 1, a wave grows."
    return Chart("gain", caption, draw)


def time_gap_chart(setup: StringSetup, string: StringStability) -> Chart:
    follower, gain = string.critical + 1, string.gains[string.critical]
    variants = {"last beacon held": setup.holding()}
    variants["timestamp compensator"] = setup.extrapolating()

    def draw(figure: "Figure") -> None:
        acc = gains(replace(setup, v2v=None), [follower])[0].min_time_gap
        curves = (
            (gap_against_delay, DELAY, 1e3, "mean delay (ms), with this link's losses"),
            (gap_against_loss, LOSS, 100, "independent loss (%), with this link's delay"),
        )
        panels = figure.subplots(1, 2, sharey=True)
        for axes, (curve, stage, scale, label) in zip(panels, curves, strict=True):
            for name, variant in variants.items():
                values, gaps = curve(variant, follower)
                axes.plot(values * scale, gaps, label=name)
            axes.axhline(gain.time_gap, color=INK, linestyle=":", label="time gap in use")
            present = mean_of(setup, stage, follower) * scale
            axes.plot(present, gain.min_time_gap, "o", color=INK, label="this link", clip_on=False)
            axes.set(xlabel=label)
        top = panels[0].get_ylim()[1]
        for axes in panels:
            axes.axhline(acc, color=_GREY, linestyle="--", label=f"ACC needs {acc:.3g} s")
        panels[0].set(ylabel="least time gap (s)", ylim=(0, top if acc > 2 * top else None))
        handles = panels[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside upper center", ncols=5)

    alike = all(other is gain for other in string.gains)
    caption = (
        f"The least time gap{'' if alike else f' of vehicle {follower + 1}'} against delay and "
        "against loss. A link whose losses come in bursts lies above its curve on the right."
    )
    return Chart("time_gap", caption, draw, (9.0, 3.6))
