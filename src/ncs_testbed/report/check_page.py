"""The report of `ncs check`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.model.limits import Limits
from ncs_testbed.report.labels import short
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table, Tone
from ncs_testbed.report.style import COLOURS, INK, plain_log_axis
from ncs_testbed.risk.failing_run import FailingRun
from ncs_testbed.risk.population import LEVELS
from ncs_testbed.studies.check import Check
from ncs_testbed.timing.stages import DELAYS, LOSSES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TONES: dict[str, Tone] = {"met": "stable", "broken": "unstable", "inconclusive": "inconclusive"}
_MOST_PANELS = 3
_CYCLES_DRAWN = 150


def check_page(check: Check) -> Page:
    requirements, verdict = check.requirements, check.verdict
    names = ", ".join(each.name for each in requirements if each.verdict == verdict)
    rows: list[list[Cell]] = [[e.name, e.verdict, e.required, e.found] for e in requirements]
    sentences = [f"{each.name}: {each.verdict}. {each.explanation}" for each in requirements]
    table = Table("requirements", ("Requirement", "Verdict", "Required", "Found"), rows)
    sections = [
        Section("Requirements", sentences, essential=True),
        Section("In figures", [table, "Times are in seconds."], detail=True),
    ]
    if check.failing and check.limits:
        sections.append(_failure_section(check.failing, check.limits))
    if check.risk and check.risk.tighter is not None and check.risk.tighter.any():
        caption = (
            "The risk of tighter limits, estimated on the way; it has no interval. The bar is the "
            "interval of all limits together, and the dotted line the allowed risk."
        )
        chart = Chart("risk", caption, partial(_draw_risks, check=check))
        sections.append(Section("Risk against the limit", [chart], detail=True))
    return Page(
        f"Check of {check.system.name}",
        f"{verdict.capitalize()}: {names}",
        sections,
        _TONES[verdict],
    )


def _failure_section(failing: FailingRun, limits: Limits) -> Section:
    what = limits.in_words(failing.bound, failing.setup.plant.outputs)
    time = failing.cycle * failing.setup.period
    text = f"A typical failing run has {what} at {time:.4g} s. The cause: {failing.cause}."
    caption = "That run, up to its failure and a little beyond. Crosses mark lost messages."
    chart = Chart(
        "failing_run", caption, partial(_draw_run, failing=failing, limits=limits), (9.0, 5.2)
    )
    return Section("How it fails", [text, chart], essential=True)


def _draw_run(figure: "Figure", failing: FailingRun, limits: Limits) -> None:
    plant, stages, output = failing.setup.plant, failing.script.stages, limits.output[failing.bound]
    cycles = np.arange(
        max(failing.cycle - _CYCLES_DRAWN, 0), min(failing.cycle + 6, failing.script.cycles)
    )
    times = cycles * failing.setup.period
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 1, 1])
    shown = np.append(cycles, cycles[-1] + 1)
    top.plot(shown * failing.setup.period, failing.run.outputs[shown, output, 0])
    for value in limits.value[limits.output == output]:
        top.axhline(value, color=COLOURS[1], linestyle="--", linewidth=1)
    top.set_ylabel(short(plant.outputs[output], 22))
    for at, name in enumerate(plant.inputs[:_MOST_PANELS]):
        middle.step(times, failing.run.commands[cycles, at, 0], where="post", label=short(name, 22))
    middle.set_ylabel("command")
    middle.legend(loc="upper left", ncols=_MOST_PANELS)
    delays = 1e3 * sum(stages[stage][cycles].max(axis=1) for stage in DELAYS)
    bottom.plot(times, delays, color=INK, linewidth=1)
    for stage, label, colour in zip(
        LOSSES, ("measurement", "command"), (COLOURS[2], COLOURS[1]), strict=True
    ):
        if (lost := stages[stage][cycles].any(axis=1)).any():
            bottom.plot(
                times[lost], np.asarray(delays)[lost], "x", color=colour, label=f"lost {label}"
            )
            bottom.legend(loc="upper left", ncols=2)
    bottom.set(xlabel="time (s)", ylabel="delay (ms)")


def _draw_risks(figure: "Figure", check: Check) -> None:
    risk, limits, plant = check.risk, check.limits, check.system.loops[0].plant
    assert risk and limits and risk.tighter is not None and risk.centres is not None
    allowed = next(each.required for each in check.requirements if each.name == "risk")
    reach = (risk.tighter > 0).sum(axis=1) + risk.tighter[:, -1]
    bounds = np.argsort(-reach, kind="stable")[:_MOST_PANELS]
    panels = figure.subplots(1, bounds.size, sharey=True, squeeze=False)[0]
    for axes, bound in zip(panels, bounds, strict=True):
        values = risk.centres[bound] + LEVELS * (limits.value[bound] - risk.centres[bound])
        # A tighter limit is broken at least as often.
        risks = np.maximum.accumulate(risk.tighter[bound, ::-1])[::-1]
        axes.plot(values, np.where(risks > 0, risks, np.nan))
        axes.axvline(limits.value[bound], color=COLOURS[1], linestyle="--", linewidth=1)
        axes.axhline(allowed, color=INK, linestyle=":", linewidth=1)
        if risk.interval[0]:
            axes.plot([limits.value[bound]] * 2, risk.interval, color=INK, marker="_")
        side = "max" if limits.sign[bound] > 0 else "min"
        axes.set(xlabel=f"{side} of {short(plant.outputs[limits.output[bound]], 22)}", yscale="log")
    panels[0].set_ylabel("risk in one mission")
    plain_log_axis(panels[0].yaxis)
