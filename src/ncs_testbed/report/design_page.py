"""The report of `ncs design`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.control.compensators.smith.filter_pole import KEPT_MARGIN
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.compensators.timestamp.keys import TimestampKeys
from ncs_testbed.report.controller import controller_section
from ncs_testbed.report.page import Chart, Page, Section, Table
from ncs_testbed.report.style import COLOURS, INK, plain_log_axis
from ncs_testbed.studies.design import Design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NO_VERDICT = "This is a design, not a verdict: `ncs stability` tests the loop on its network."
# Beyond this many rows, the filter's coefficients are only saved.
_LONGEST_SHOWN = 40


def design_page(design: Design) -> Page:
    setup, compensator = design.setup, design.setup.controller.compensator
    sections, data = [controller_section(design)], []
    if isinstance(compensator, SmithPredictor):
        coefficients = _coefficients(design, compensator)
        shown = len(coefficients.rows) <= _LONGEST_SHOWN
        data = [] if shown else [coefficients]
        where = coefficients if shown else "The coefficients are in data/filter.csv."
        sections += [Section("Predictor", [_predictor(design, compensator), where])]
        sections += [pole_sweep_section(design)]
        headline = f"Compensator {compensator.kind} with its filter's pole at α = {design.alpha:g}."
    elif isinstance(compensator, TimestampFilter):
        sections.append(_estimator_section(design, compensator))
        headline = "Compensator timestamp: a Kalman filter, which has no pole α to choose."
    else:
        headline = "No compensator: the controller acts on the newest measurements as they come."
    return Page(f"Design for {setup.name}", f"{headline} {_NO_VERDICT}", sections, data=data)


def _predictor(design: Design, predictor: SmithPredictor) -> str:
    basis = "the expected value of the stochastic model"
    if design.assumed_delay is not None:
        basis = f"a constant delay of {design.assumed_delay * 1e3:.4g} ms"
    if dead_time := design.setup.model.dead_time:
        basis += f", and a dead time of {dead_time * 1e3:.4g} ms"
    return (
        f"The predictor rests on {basis}. Its filter is F(z) = Σ N_q / (z − α)^q, with rows of "
        f"order {', '.join(map(str, predictor.orders))}; entries that are zero are left out."
    )


def _coefficients(design: Design, predictor: SmithPredictor) -> Table:
    outputs, terms = design.setup.plant.outputs, predictor.filter
    names = [outputs[output] for output in predictor.measured or range(len(outputs))]
    rows = [
        [names[row], names[column], *terms[:, row, column].tolist()]
        for row, column in np.argwhere(np.abs(terms).max(axis=0) > 0)
    ]
    return Table("filter", ("Predicts", "From", *(f"N_{q}" for q in range(len(terms)))), rows)


def _estimator_section(design: Design, estimator: TimestampFilter) -> Section:
    plant, spec = design.setup.plant, design.spec
    assert isinstance(spec, TimestampKeys)
    measured = sorted(state for sensor in design.setup.sensors for state in sensor)
    oldest = estimator.lag + estimator.window - 1
    late = f", up to {oldest} cycle(s) late" if oldest else ""
    actuators = zip(plant.inputs, estimator.downstream, estimator.delivery, strict=True)
    return Section(
        "Estimator",
        [
            f"It takes each measurement at the instant of its stamp{late}, and predicts the state "
            "at the coming actuation. It expects the computation to take "
            f"{estimator.computation * 1e3:.4g} ms, and of the actuators:",
            Table(
                "actuators",
                ("Actuator", "Delay after the send (ms)", "Commands delivered (%)"),
                [[name, delay * 1e3, share * 100] for name, delay, share in actuators],
            ),
            *_plans(design),
            f"Its doubt about a measurement is {_noise(design, spec)}, plus a part that "
            f"`smoothing` ({spec.chosen_smoothing:g}) and `disturbance_change` "
            f"({spec.disturbance_change:g}) set:",
            Table(
                "measurements",
                ("Output", "Standard deviation"),
                [[plant.outputs[state], estimator.measurement[state] ** 0.5] for state in measured],
            ),
        ],
    )


def _noise(design: Design, spec: TimestampKeys) -> str:
    if spec.noise is None and design.setup.scenario.measurement_noise.any():
        return "the noise in `noise.measurement`"
    if spec.noise in (None, "auto"):
        return "the noise that `noise: auto` allows for"
    return "the noise in `compensator.noise`"


def _plans(design: Design) -> list[str]:
    schedule = design.setup.controller.schedule
    if not schedule:
        return []
    actuators = zip(design.setup.plant.inputs, schedule.due, schedule.follows, strict=True)
    when = ", ".join(
        f"{name} after {due * 1e3:.4g} ms" if follows else f"{name} never (an outside node)"
        for name, due, follows in actuators
    )
    return [
        f"Each command has a plan for {schedule.horizon} cycles, and actuators report what they "
        "apply. One that lacks a cycle's command goes on with its plan. From the cycle's start, "
        f"that is: {when}."
    ]


def pole_sweep_section(
    design: Design, title: str = "Sweep over α", detail: bool = False
) -> Section:
    if not design.trials:
        return Section(title, [f"The sweep failed: {design.no_sweep}"], detail)
    rule = (
        f"the lowest peak gain among the poles that keep {KEPT_MARGIN:.0%} of the best margin 1 − ρ"
        if any(trial.peak_gain is not None for trial in design.trials)
        else "the lowest ρ, since no pole passes the test"
    )
    meaning = (
        "ρ is the paper's test, which takes the cycles as independent and can be below 1 for an "
        "unstable loop. The peak gain is the largest singular value from disturbance to output in "
        f"the mean loop. `alpha: auto` picks {design.auto_alpha:g}: {rule}."
    )
    chart = Chart(
        "alpha_sweep",
        "The peak gain is left out where ρ is 1 or more.",
        partial(_draw_sweep, design=design),
        (9.0, 3.0),
    )
    tables = [] if detail else [pole_sweep_table(design)]
    return Section(title, [meaning, chart, *tables], detail)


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
