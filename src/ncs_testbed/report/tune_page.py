"""The report of `ncs tune`."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.experiment.numeric_keys import numeric_key
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.responses import response_chart
from ncs_testbed.stability.explanation import duration
from ncs_testbed.studies.tuning.tune import MODEST_MARGIN, Tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def tune_page(tuning: Tuning) -> Page:
    check, setup = tuning.check, tuning.before.setup
    rows: list[list[Cell]] = [
        [key.key, key.shown(key.value), key.shown(numeric_key(tuning.experiment, key.key).value)]
        for key in tuning.keys
    ]
    if kind := tuning.changes.get("compensator.type"):
        rows.append(["compensator", setup.controller.compensator.kind, kind])
    rows.append(["Cost", *(f"{cost:.5g}" for cost in (tuning.cost_before, tuning.cost))])
    weight = f" + {tuning.command_weight:g} Σ|u|²" if tuning.command_weight else ""
    notes = [
        f"The cost is the mean of J{weight}, on random numbers that the search did not see. It is "
        f"the best of {tuning.trials:,} trials, and not proved to be the least."
    ]
    if tuning.modest:
        notes.append(
            f"No margin is required, so a modest one was kept: {duration(tuning.margin)}, or "
            f"{MODEST_MARGIN:.0%} of the loop's whole delay. `require.added_delay` sets another."
        )
    if tuning.interrupted:
        notes.append("The search was interrupted; this is the best design up to then.")
    found = [f"{each.name}: {each.verdict}. {each.explanation}" for each in check.requirements]
    both = {"before": tuning.before, "after": tuning.after}
    sections = [
        Section("Values", [Table("values", ("Key", "Before", "After"), rows), *notes]),
        Section("Requirements", found),
        Section(
            "Before and after",
            [response_chart(both, signal) for signal in ("outputs", "commands")],
            detail=True,
        ),
    ]
    if tuning.trade_off:
        costs: list[list[Cell]] = [[1e3 * margin, cost] for margin, cost in tuning.trade_off]
        caption = "From shorter searches, which were not confirmed in full."
        chart = Chart("trade_off", caption, partial(_draw, tuning=tuning), (5.0, 2.6))
        table = Table("trade_off", ("Margin (ms)", "Least cost found"), costs)
        sections.append(Section("What more margin would cost", [table, chart]))
    return Page(
        f"Tuning of {setup.name}",
        _headline(tuning),
        sections,
        "unstable" if tuning.obstacles else "stable",
    )


def _headline(tuning: Tuning) -> str:
    if tuning.obstacles:
        nearest = tuning.obstacles[0]
        return f"No design was found that meets {nearest.name}. The nearest: {nearest.explanation}"
    before = f"{tuning.cost_before:.4g}" if math.isfinite(tuning.cost_before) else "a runaway"
    return f"The cost goes from {before} to {tuning.cost:.4g}, and every requirement is met."


def _draw(figure: "Figure", tuning: Tuning) -> None:
    margins, costs = np.array(tuning.trade_off).T
    axes = figure.subplots()
    axes.plot(1e3 * margins, costs, marker="o")
    axes.set(xlabel="added delay that it bears (ms)", ylabel="cost")
