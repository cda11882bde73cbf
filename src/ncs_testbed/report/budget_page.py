"""The report of `ncs margin` for a loop with requirements."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.report.margin_page import WAYS, margin_page
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.style import COLOURS
from ncs_testbed.stability.explanation import duration, rounded_down
from ncs_testbed.studies.budget.margins import Budget, RequirementMargin

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ASSUMPTIONS = (
    "That is for the way to the actuators: the delay is constant and comes on top of the present "
    "one, the loss takes the place of the present one there, and outages begin at random. The "
    "measurements' way stays as it is. It was tested at the budget's corners, with outages of the "
    "full length, half of it and one message. That does not prove every network inside it: to "
    "accept one, give `ncs check` a trace of it."
)


def budget_page(margin: RequirementMargin) -> Page:
    stable, budget = margin_page(margin.stable), margin.budget
    items: list[str | Table | Chart] = []
    if not margin.met:
        items.append(
            "The requirements are not shown to be met on the present network; see `ncs check`."
        )
    if budget:
        items.append(_ASSUMPTIONS)
    if margin.longest_outage is not None:
        items.append(
            f"One silence of {'at least ' * bool(margin.outage_unbounded)}"
            f"{duration(margin.longest_outage)} on the way to the actuators breaks no limit, at "
            "the worst moment and with no other loss."
        )
    rows: list[list[Cell]] = [
        [
            WAYS[way][0],
            *(
                rounded_down(value * WAYS[way][1], 3)
                for value in (edge, margin.stable.value(way) or 0)
            ),
        ]
        for way, edge in margin.edges.items()
    ]
    if rows:
        items += [
            Table(
                "requirement_margin",
                ("Each by itself", "Requirements met up to", "Stable up to"),
                rows,
            ),
            "The requirements' edges are found by halving, so a narrow band before one could hide. "
            "The table's loss is at random, may be on the measurements' way too, and has outages "
            "of any length. So it can be below the budget's.",
        ]
    if budget and len(margin.region) > 1:
        caption = (
            f"The requirements are met below the line, with outages of {duration(budget.outage)}."
        )
        items.append(
            Chart("region", caption, partial(_draw, margin=margin, budget=budget), (5.5, 3.0))
        )
    first, *rest = stable.sections
    stability = replace(
        first, title="Stability alone", items=[stable.headline, *first.items], detail=True
    )
    return replace(
        stable,
        headline=_sentence(budget),
        sections=[Section("What the network must deliver", items), stability, *rest],
        tone="stable" if margin.met else "unstable",
    )


def _sentence(budget: Budget | None) -> str:
    if budget is None:
        return (
            "No budget: the requirements are not shown to be met even on a link that loses nothing."
        )
    delay = (
        f"add up to {duration(budget.added_delay)} of delay"
        if budget.added_delay
        else "add no delay"
    )
    if not budget.loss:
        return f"The network may {delay}, and must lose no command."
    return (
        f"The network may {delay} and lose up to {100 * budget.loss:.2g}% of the commands, in "
        f"outages of at most {duration(budget.outage)}, all at once."
    )


def _draw(figure: "Figure", margin: RequirementMargin, budget: Budget) -> None:
    edge = [(margin.edges["added_delay"], 0.0)] if "added_delay" in margin.edges else []
    delays, losses = (np.array([*margin.region, *edge]) * [1e3, 100]).T
    axes = figure.subplots()
    axes.fill_between(delays, losses, alpha=0.15)
    axes.plot(delays, losses, marker="o", label="edge")
    x, y = 1e3 * budget.added_delay, 100 * budget.loss
    axes.plot([0, x, x], [y, y, 0], color=COLOURS[2], label="budget")
    axes.set(xlabel="added delay (ms)", ylabel="lost commands (%)", xlim=(0, None), ylim=(0, None))
    axes.legend()
