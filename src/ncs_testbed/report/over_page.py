"""The report of `ncs margin --over KEY`."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.experiment.numeric_keys import NumericKey
from ncs_testbed.report.labels import VERDICT_COLOURS
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table, Tone
from ncs_testbed.report.style import INK
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.over.search import MarginOver, Range
from ncs_testbed.studies.over.walk import End

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ABOUT_ZERO = 1e-5
_METHOD = (
    "Each value is set as with `--set`, so a controller or a compensator that is designed from "
    "the experiment is designed anew. The search walks out both ways to the first value that is "
    "not shown stable, or is refused, and narrows that edge. No bound is proved between the trials."
)


def over_page(margin: MarginOver) -> Page:
    key, found = margin.key, margin.range
    items: list[str | Table | Chart] = []
    if found:
        ranges = {"stable": found, "the real loop settles": margin.real_loop}
        rows: list[list[Cell]] = [
            [name, _end(key, each.low, -1), _end(key, each.high, 1)]
            for name, each in ranges.items()
            if each
        ]
        items += [Table("over", (key.key, "From", "To"), rows), *_past_the_edges(key, found)]
    caption = (
        "Each trial with its interval. Dashed lines are edges; the dotted one is the value now."
    )
    items.append(Chart("over", caption, partial(_draw, margin=margin), (8.0, 3.4)))
    trials = [
        [value, each.verdict, each.figure, *(each.interval or (None, None)), each.reason]
        for value, each in sorted(margin.tried.items())
    ]
    header = (f"{key.key} ({key.unit})" if key.unit else key.key, "verdict", margin.figure)
    warnings = _on_the_real_loop(margin)
    tone: Tone = "unstable" if not margin.holds_now else "inconclusive" if warnings else "stable"
    return Page(
        f"Margin of {margin.system.name} over {key.key}",
        " ".join([*warnings, _headline(margin)]),
        [Section("Margin", items), Section("Method", [_METHOD], detail=True)],
        tone,
        [Table("trials", (*header, "low", "high", "reason"), trials)],
    )


def _headline(margin: MarginOver) -> str:
    key, found = margin.key, margin.range
    now = key.shown(key.value)
    present = margin.tried[key.value]
    state = "unstable" if present.verdict == "unstable" else "not shown stable"
    if not found:
        others = ", nor stable at any other value tried" * (len(margin.tried) > 1)
        return f"No margin: it is {state} at {key.key} = {now}{others}. {present.reason}".strip()
    stable = f"stable for {key.key} {_span(key, found)}"
    subject = "Its linearisation" if _on_the_real_loop(margin) else "It"
    if margin.holds_now:
        return f"{subject} is {stable}; now {now}."
    return f"{subject} is {state} at {now}, and {stable}."


def _on_the_real_loop(margin: MarginOver) -> list[str]:
    found, real = margin.range, margin.real_loop
    if found and real and (real.low, real.high) != (found.low, found.high):
        return [
            "The linear margin misleads: in its scenario, the real loop settles only for "
            f"{margin.key.key} {_span(margin.key, real)}."
        ]
    present = margin.present.real_loop if isinstance(margin.present, Stability) else None
    return [f"{present.headline}, as it is."] if present and present.misleading else []


def _span(key: NumericKey, found: Range) -> str:
    low, high = _end(key, found.low, -1), _end(key, found.high, 1)
    if found.low.edge is None and found.high.edge is None:
        low, high = key.shown(found.low.reached), key.shown(found.high.reached)
        return f"at every value tried, from {low} to {high}"
    if found.low.edge is None:
        return f"up to {high}"
    return f"from {low} on" if found.high.edge is None else f"from {low} to {high}"


def _end(key: NumericKey, end: End, side: int) -> str:
    """An edge is rounded inwards, so that the value as printed still holds."""
    value = end.reached
    if end.edge is None:
        return f"no edge {'up' if side > 0 else 'down'} to {key.shown(value)}"
    if 0 < abs(value) < _ABOUT_ZERO * abs(key.value):
        return "about 0"
    if value and not key.whole:
        digit = 10.0 ** (math.floor(math.log10(abs(value))) - 3)
        value = side * math.floor(side * value / digit + 1e-9) * digit
    return key.shown(value)


def _past_the_edges(key: NumericKey, found: Range) -> list[str]:
    sentences = []
    for end in (found.low, found.high):
        if end.beyond is not None and not (beyond := found.tried[end.beyond]).acceptable:
            reason = f": {beyond.reason.rstrip('.')}" * bool(beyond.reason)
            sentences.append(f"At {key.shown(end.beyond)} it is {beyond.verdict}{reason}.")
    return [*sentences, *filter(None, dict.fromkeys([found.low.caveat, found.high.caveat]))]


def _draw(figure: "Figure", margin: MarginOver) -> None:
    key, axes = margin.key, figure.subplots()
    rows = [
        (value, each.figure, *(each.interval or (each.figure, each.figure)))
        for value, each in sorted(margin.tried.items())
        if each.figure is not None
    ]
    values, level, low, high = np.array(rows, dtype=float).reshape(-1, 4).T
    verdicts = np.array([margin.tried[row[0]].verdict for row in rows], dtype=str)
    ends = (margin.range.low, margin.range.high) if margin.range else ()
    edges = [end.edge for end in ends if end.edge is not None]
    size, unit = key.shown_unit(max(map(abs, [key.value, *edges])))
    # A side without an edge was searched so far out that it would hide the rest.
    reach = 3 * max(abs(edge - key.value) for edge in (*edges, 0)) if edges else np.inf
    near = np.abs(values - key.value) <= reach
    top = 1.1 * np.clip(np.fmax.reduce(level[near], initial=1), 1, 2)
    level, low, high = (np.minimum(part, top) for part in (level, low, high))
    axes.plot(values[near] / size, level[near], color=INK, linewidth=0.6)
    axes.vlines(values[near] / size, low[near], high[near], color=INK, linewidth=0.6)
    for verdict, colour in VERDICT_COLOURS.items():
        if (chosen := near & (verdicts == verdict)).any():
            axes.scatter(values[chosen] / size, level[chosen], 18, colour, zorder=3, label=verdict)
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.axvline(key.value / size, color=INK, linestyle=":", linewidth=0.9)
    for edge in edges:
        axes.axvline(edge / size, color=INK, linestyle="--", linewidth=0.9)
    if real := margin.real_loop:
        span = np.clip([real.low.reached, real.high.reached], key.value - reach, key.value + reach)
        colour = VERDICT_COLOURS["stable"]
        axes.axvspan(*span / size, color=colour, alpha=0.12, label="the real loop settles")
    if key.whole:
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=key.key + f" ({unit})" * bool(unit), ylabel=margin.figure)
    if verdicts.size:
        figure.legend(loc="outside upper center", ncols=4)
