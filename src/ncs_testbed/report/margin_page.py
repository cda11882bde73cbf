"""The report of `ncs margin`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.report.labels import VERDICT_COLOURS, linear_loop_note
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.stability import headline, tone
from ncs_testbed.report.style import INK
from ncs_testbed.stability.explanation import rounded_down
from ncs_testbed.stability.margin import Margin, MarginSearch, Way

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The name of each way to grow, and the scale of its values.
WAYS: dict[Way, tuple[str, float]] = {
    "factor": ("factor on all delays", 1.0),
    "added_delay": ("added delay (ms)", 1e3),
    "period": ("period (ms)", 1e3),
    "loss": ("loss (%)", 100.0),
}
_GROWS_BY: dict[Way, str] = {"factor": "a factor of {}", "added_delay": "{} ms"}
_BEARS: dict[Way, str] = {"period": "a period of {} ms", "loss": "a loss of {}%"}
_HELPS: dict[Way, str] = {"factor": "the delays cut to {} times their length", **_BEARS}
_WITH: dict[Way, str] = {
    "factor": "its delays {} times as long",
    "added_delay": "{} ms more delay",
    **_BEARS,
}
_SEARCHES: dict[Way, str] = {
    "factor": "a factor",
    "added_delay": "added delay",
    "period": "the period",
    "loss": "loss",
}
_METHOD = (
    "The gains and the compensator stay as designed. The factor multiplies every delay from the "
    "sample to the actuation, and the controller's deadline moves with it; sampling offsets, "
    "jitter and loss stay. The added delay is constant and goes on the link to the actuators.",
    "For another period, the controller and the compensator are designed anew; sensors' own "
    "periods and a timer's offset keep their ratio to it. Loss is added at random to the links "
    "that have some, or to all if none has, and the figure is the worst link's.",
    "The search walks out in steps, and halves them wherever an unstable band could hide: beside "
    "a peak of ρ or of a pole behind it, and where a lightly damped mode swings faster than the "
    "steps. It narrows the first loss of stability, and confirms the edge at full effort. An "
    "inconclusive trial does not count as stable. No bound is proved between the trials.",
)


def margin_page(margin: Margin) -> Page:
    setup, stability = margin.setup, margin.stability
    present = f"{headline(stability)} as the loop is"
    if margin.end_to_end is not None:
        present += f", with a mean end-to-end delay of {margin.end_to_end * 1e3:.4g} ms"
    items: list[str | Table | Chart] = [f"{present}. {linear_loop_note(setup)}"]
    if margin.searches:
        header = ("Growth", "Stable up to", "Unstable from", "End-to-end there (ms)")
        rows = [_row(growth, search) for growth, search in margin.searches.items()]
        stops = {each.stopped for each in margin.searches.values() if each.stopped != each.caveat}
        items += [
            Table("margin", header, rows),
            *_on_the_factor(margin),
            *_on_the_loss(margin),
            *sorted(f"The search ended at a limit, not at an edge. {it}" for it in stops if it),
            Chart(
                "margin",
                "Each trial with its interval. The dashed line is the margin.",
                partial(_draw, margin=margin),
                (8.0, 5.6 if len(margin.searches) == 4 else 3.2),
            ),
        ]
    trials = [
        [growth, trial.value, trial.end_to_end, trial.verdict, trial.rho, *trial.interval]
        for growth, search in margin.searches.items()
        for trial in search.trials
    ]
    columns = ("growth", "factor or seconds", "end to end (s)", "verdict", "rho", "low", "high")
    return Page(
        f"Delay margin of {setup.name}, compensator {setup.controller.compensator.kind}",
        " ".join([*_on_the_real_loop(margin), _headline(margin), *_caveats(margin)]),
        [Section("Margin", items), Section("Method", _METHOD, detail=True)],
        tone(stability),
        [Table("trials", columns, trials)],
    )


def _headline(margin: Margin) -> str:
    if margin.stability.verdict != "stable":
        state = "is unstable" if margin.stability.verdict == "unstable" else "is not shown stable"
        if not margin.searches:
            return f"No margin: the loop {state}. {margin.stability.explanation}"
        helping = _edges(margin, _HELPS)
        if not helping:
            return f"No margin: the loop {state}, and no shorter delay was found to help."
        return f"No margin: the loop {state}. It is shown stable with {', or with '.join(helping)}."
    delays, others = _edges(margin, _GROWS_BY), _edges(margin, _BEARS)
    growing = f"stays stable while its delays grow by {', or by '.join(delays)}"
    bears = f" It bears {', or '.join(others)}." if others else ""
    return f"The loop {growing if delays else 'is stable'}.{bears}"


def _on_the_real_loop(margin: Margin) -> list[str]:
    if (real := margin.stability.real_loop) and real.misleading:
        return [real.explanation, "What follows holds for small errors only."]
    if not margin.real_loop_fails:
        return []
    changes = (
        _WITH[way].format(f"{value * WAYS[way][1]:.3g}")
        for way, value in margin.real_loop_fails.items()
    )
    return [
        "The linear margins mislead: in its scenario, the real loop already fails to settle with "
        f"{', or with '.join(changes)}. What follows holds for small errors only."
    ]


def _caveats(margin: Margin) -> list[str]:
    searches: dict[str, list[str]] = {}
    for way, search in margin.searches.items():
        if search.caveat:
            searches.setdefault(search.caveat, []).append(_SEARCHES[way])
    return [
        f"The search over {' and '.join(names)} does not show the first crossing. {caveat}"
        for caveat, names in searches.items()
    ]


def _on_the_factor(margin: Margin) -> list[str]:
    """Why the end-to-end delay at the edge is not the factor times the present one."""
    edge, present, timing = margin.edge("factor"), margin.end_to_end, margin.setup.timing
    if not edge or not present or edge.end_to_end is None:
        return []
    factor = rounded_down(edge.value, 4)
    if abs(factor * present - edge.end_to_end) < 2e-3 * edge.end_to_end:
        return []
    waits = "the timer" if timing.on_timer else "the last sample or the deadline"
    return [
        f"At a factor of {factor:g} the end-to-end delay is {edge.end_to_end * 1e3:.4g} ms, not "
        f"{factor:g} × {present * 1e3:.4g} = {factor * present * 1e3:.4g} ms. It includes the "
        f"controller's wait for {waits}, which the factor does not multiply."
    ]


def _on_the_loss(margin: Margin) -> list[str]:
    edge, present = margin.edge("loss"), margin.end_to_end
    if not edge or present is None or (edge.end_to_end or 0) <= 1.02 * present + 1e-6:
        return []
    timer = margin.setup.timing.on_timer
    instead = "uses an older one" if timer else "waits until its deadline"
    return [f"Loss lengthens the end-to-end delay: without a sample, the controller {instead}."]


def _edges(margin: Margin, phrases: dict[Way, str]) -> list[str]:
    return [
        phrases[way].format(
            "at least " * bool(search.stopped)
            + f"{rounded_down(search.edge.value * WAYS[way][1], 4):g}"
        )
        for way, search in margin.searches.items()
        if way in phrases and search.edge
    ]


def _row(growth: Way, search: MarginSearch) -> list[Cell]:
    (name, scale), edge = WAYS[growth], search.edge
    return [
        name,
        rounded_down(edge.value * scale, 4) if edge else None,
        search.unstable.value * scale if search.unstable else None,
        edge.end_to_end * 1e3 if edge and edge.end_to_end is not None else None,
    ]


def _draw(figure: "Figure", margin: Margin) -> None:
    count = len(margin.searches)
    panels = figure.subplots(*((2, 2) if count == 4 else (1, count)), squeeze=False).ravel()
    legend = {}
    for axes, (growth, search) in zip(panels, margin.searches.items(), strict=True):
        name, scale = WAYS[growth]
        table = [(trial.value * scale, trial.rho, *trial.interval) for trial in search.trials]
        values, rho, low, high = np.array(table).reshape(-1, 4).T
        top = 1.1 * np.fmax.reduce(rho, initial=1)
        axes.plot(values, rho, color=INK, linewidth=0.6)
        axes.vlines(values, low, np.minimum(high, top), color=INK, linewidth=0.6)
        verdicts = np.array([trial.verdict for trial in search.trials], dtype=str)
        dot = 22 if len(table) < 40 else 6
        for verdict, colour in VERDICT_COLOURS.items():
            if (chosen := verdicts == verdict).any():
                legend[verdict] = axes.scatter(values[chosen], rho[chosen], dot, colour, zorder=3)
        axes.axhline(1, color=INK, linewidth=0.8)
        if search.edge:
            axes.axvline(search.edge.value * scale, color=INK, linestyle="--", linewidth=0.9)
        axes.set(xlabel=name, ylabel="ρ (growth per cycle)")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=3)
