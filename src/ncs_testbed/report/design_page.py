"""The report of `ncs design`."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ncs_testbed.control.controllers import CONTROLLERS
from ncs_testbed.control.description import Description, named_rows
from ncs_testbed.control.linearisation import described_point
from ncs_testbed.model.plants import PLANTS
from ncs_testbed.report.page import Chart, Page, Section, Table
from ncs_testbed.report.style import COLOURS, INK, plain_log_axis
from ncs_testbed.studies.design import Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_VERDICT = "This is a design, not a verdict: `ncs stability` tests the loop on its network."
# Beyond this many rows, a compensator's table is only saved.
_LONGEST_SHOWN = 40


def design_page(design: Design) -> Page:
    described, saved, items = design.compensator, [], []
    for item in _items(design.compensator):
        if isinstance(item, Table) and len(item.rows) > _LONGEST_SHOWN:
            saved.append(item)
        items.append(f"Its table is in data/{saved[-1].name}.csv." if item in saved else item)
    sections = [_plant_section(design), _controller_section(design)]
    sections += [Section(described.title, items)] if items else []
    sections += [pole_sweep_section(design)] if described.sweep else []
    headline = f"{described.headline} {_NO_VERDICT}"
    return Page(f"Design for {design.setup.name}", headline, sections, data=saved)


def _items(described: Description) -> list[str | Table]:
    return [item if isinstance(item, str) else Table(*item) for item in described.items]


def _title(design: Design, block: str, types: Mapping[str, Any]) -> list[str]:
    title = types[design.setup.experiment[block]["type"]].title
    return [title] if title else []


def _plant_section(design: Design) -> Section:
    model, items = design.setup.model, list[str | Table](_title(design, "plant", PLANTS))
    if model.point:
        tangent = model.tangent
        rows = named_rows(tangent.states, np.hstack([tangent.A, tangent.B]) + 0.0)
        items += [
            f"The model has these A and B at {described_point(model, model.point)}:",
            Table("linearisation", ("Derivative of", *tangent.states, *tangent.inputs), rows),
        ]
    return Section("Plant", items, detail=not model.point)


def _controller_section(design: Design) -> Section:
    items = [*_title(design, "controller", CONTROLLERS), *_items(design.controller)]
    if (radius := design.ideal_pole_radius) is not None:
        where = "no network, but the dead time" if design.setup.plant.dead_time else "no delay"
        poles = f"With {where}, the largest pole of the loop has magnitude {radius:.4f}"
        poles += "." if radius < 1 else ", so without a compensator it fails on a perfect network."
        items.append(poles)
    return Section(design.controller.title, [*items, *design.notes])


def pole_sweep_section(
    design: Design, title: str = "Sweep over α", detail: bool = False
) -> Section:
    if not (sweep := design.compensator.sweep) or not sweep.trials:
        return Section(title, [f"The sweep failed: {design.no_sweep}"], detail)
    chart = Chart(
        "alpha_sweep",
        "The peak gain is left out where ρ is 1 or more.",
        partial(_draw_sweep, design=design),
        (9.0, 3.0),
    )
    tables = [] if detail else [pole_sweep_table(design)]
    return Section(title, [sweep.text, chart, *tables], detail)


def pole_sweep_table(design: Design) -> Table:
    rows = [[trial.alpha, trial.rho_iid, trial.peak_gain] for trial in design.trials]
    return Table("alpha_sweep", ("α", "ρ, paper's test", "Peak gain"), rows)


def _draw_sweep(figure: "Figure", design: Design) -> None:
    alphas, radii, peaks = np.array(pole_sweep_table(design).rows, dtype=float).T
    gain, radius = figure.subplots(1, 2, sharex=True)
    gain.set_ylabel("peak gain, disturbance to output")
    radius.set_ylabel("ρ of the paper's test (per cycle)")
    radius.axhline(1, color=INK, linewidth=0.8)
    for axes, values in ((gain, peaks), (radius, radii)):
        axes.plot(alphas, values, "o-", markersize=3.5, color=COLOURS[0])
        axes.axvline(design.alpha, color=COLOURS[1], label=f"in use: {design.alpha:g}")
        axes.axvline(
            design.auto_alpha, color=INK, linestyle=":", label=f"auto: {design.auto_alpha:g}"
        )
        axes.set(xlabel="filter pole α", xlim=(-0.01, 1))
        known = values[values > 0]
        if known.size and known.max() > 5 * known.min():
            axes.set_yscale("log")
            plain_log_axis(axes.yaxis)
    figure.legend(*gain.get_legend_handles_labels(), loc="outside upper center", ncols=2)
