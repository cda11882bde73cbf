"""The report of `ncs sweep`."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from ncs_testbed.report.costs import COST_MEANING, NOTHING_MOVES
from ncs_testbed.report.labels import VERDICT_COLOURS, in_words, linear_loop_note
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.sweep_charts import (
    axis_label,
    cost_chart,
    costs_of,
    shown_values,
    stability_charts,
)
from ncs_testbed.studies.sweep import Sweep
from ncs_testbed.studies.sweep_axes import SweepAxis
from ncs_testbed.studies.sweep_point import Point

_MOST_REASONS = 5
_LONGEST_SHOWN = 120
_WHY_J = (
    "J sums the squared errors. Compare points by it: J / J ideal holds each controller against "
    "itself with no network, and so flatters a slow one. `ncs tune` searches for the least J."
)


def sweep_page(sweep: Sweep) -> Page:
    plan = sweep.plan
    every = [point for points in sweep.points.values() for point in points]
    method = (
        "At each point the compensator is designed anew for the timing there; `ncs margin` holds a "
        f"design fixed. {linear_loop_note(*plan.setup.loops)} A point gets less sampling than "
        "in `ncs stability`, so more are inconclusive near the edge."
    )
    sections = [
        Section("Stability", [summary(sweep), *unbuilt(sweep), *stability_charts(sweep), method]),
        Section("Cost", _costs(sweep, every), detail=True),
    ]
    listing, data = points_section(_points(sweep))
    counts = {name: _count(points, "stable") for name, points in sweep.points.items()}
    listed = ", ".join(f"{count:,} with {in_words(name)}" for name, count in counts.items())
    headline = f"Of {len(every) // len(counts):,} points, the loop is shown stable at {listed}."
    headline += _cheapest(sweep)
    return Page(title_of(sweep), headline, [*sections, listing], data=data)


def _cheapest(sweep: Sweep) -> str:
    """Where the controller varies: the stable point with the least J."""
    plan = sweep.plan
    stable = [
        (point.cost, name, place)
        for name, points in sweep.points.items()
        for place, point in zip(plan.places(), points, strict=True)
        if point.verdict == "stable" and point.cost
    ]
    if not (plan.varies_controller and stable):
        return ""
    cost, name, place = min(stable)
    values = (f"{axis.key} = {axis.values[at]}" for axis, at in zip(plan.axes, place, strict=True))
    return f" The mean J is least, {cost:.4g}, at {' and '.join(values)} with {in_words(name)}."


def title_of(sweep: Sweep) -> str:
    plan = sweep.plan
    return f"Sweep of {plan.setup.name} over {' and '.join(axis.key for axis in plan.axes)}"


def unbuilt(sweep: Sweep) -> list[str]:
    every = (point for points in sweep.points.values() for point in points)
    reasons = Counter(point.reason for point in every if point.reason).most_common(_MOST_REASONS)
    return [f"{count:,} point(s) could not be built: {reason}" for reason, count in reasons]


def points_section(table: Table) -> tuple[Section, list[Table]]:
    """A long table is only saved."""
    shown = len(table.rows) <= _LONGEST_SHOWN
    section = Section("Points", [table if shown else "See data/points.csv."], detail=True)
    return section, [] if shown else [table]


def _count(points: Sequence[Point], verdict: str) -> int:
    return sum(point.verdict == verdict for point in points)


def summary(sweep: Sweep) -> Table:
    header, axes = ["Compensator", *VERDICT_COLOURS], sweep.plan.axes
    rows: list[list[Cell]] = [
        [name, *(_count(points, verdict) for verdict in VERDICT_COLOURS)]
        for name, points in sweep.points.items()
    ]
    if len(axes) == 1:
        header.append("Stable at" + " (ms)" * (axes[0].unit == "s"))
        for row, points in zip(rows, sweep.points.values(), strict=True):
            row.append(_stable_stretches(axes[0], points))
    return Table("summary", header, rows)


def _stable_stretches(axis: SweepAxis, points: Sequence[Point]) -> str:
    pairs = zip(shown_values(axis), points, strict=True)
    stretches = []
    for stable, members in groupby(pairs, key=lambda pair: pair[1].verdict == "stable"):
        texts = [value if isinstance(value, str) else f"{value:.4g}" for value, _ in members]
        if stable:
            stretches += [f"{texts[0]} to {texts[-1]}"] if axis.numbers and texts[1:] else texts
    return ", ".join(stretches) or "nowhere"


def _costs(sweep: Sweep, every: Sequence[Point]) -> list[str | Chart]:
    if np.isfinite(costs_of(sweep, every)).any():
        meaning = _WHY_J if sweep.plan.varies_controller else COST_MEANING
        return [
            f"The mean of {sweep.plan.runs:,} runs at each point. {meaning}",
            cost_chart(sweep),
        ]
    if all(point.cost == 0 for point in every if point.verdict != "not built"):
        return [NOTHING_MOVES]
    return ["There is no cost to draw: at every point the loop is unstable or its runs diverge."]


def _points(sweep: Sweep) -> Table:
    axes = sweep.plan.axes
    values = [shown_values(axis) for axis in axes]
    rows = [
        [
            *(name, *(shown[at] for shown, at in zip(values, place, strict=True))),
            *(point.verdict, point.rho, *(point.interval or (None, None))),
            *(point.cost, point.cost_ratio, point.worst_cost_ratio, point.diverged),
        ]
        for name, points in sweep.points.items()
        for place, point in zip(sweep.plan.places(), points, strict=True)
    ]
    figures = (
        "Verdict",
        "ρ",
        "from",
        "to",
        "Mean J",
        "J / J ideal: mean",
        "worst",
        "Diverged runs",
    )
    return Table("points", ("Compensator", *map(axis_label, axes), *figures), rows)
