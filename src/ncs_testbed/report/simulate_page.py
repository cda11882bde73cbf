"""The report of `ncs simulate`."""

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.report.costs import (
    COST_MEANING,
    cost_data,
    doubts_on_ratio,
    ratio_charts,
    response_data,
    why_no_ratio,
)
from ncs_testbed.report.labels import figure_or, in_words, linear_loop_note
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table, Tone
from ncs_testbed.report.path import path_charts
from ncs_testbed.report.platoon import gaps_section
from ncs_testbed.report.responses import response_chart
from ncs_testbed.report.stability import headline
from ncs_testbed.simulation.monte_carlo import DIVERGENCE, Simulation
from ncs_testbed.stability.verdict import Stability
from ncs_testbed.studies.simulate import Study
from ncs_testbed.studies.stationary_cost import CONFIDENCE, StationaryCost

STATIONARY_MEANING = (
    "The stationary cost is the time average of the squared error, between the samples too, over "
    f"the second half of each run, with a {CONFIDENCE:.0%} confidence interval across runs."
)


def simulate_page(study: Study) -> Page:
    simulation, setup = study.simulation, study.simulation.setup
    kind = setup.controller.compensator.kind
    named, drawn = {kind: simulation}, {in_words(kind): simulation}
    sections = [_cost_section(study)]
    if study.stability and (stationary := study.stationary):
        sections.append(_stationary_section(setup, stationary, study.stability))
    if simulation.cost_ideal:
        if platoon := study.platoon:
            sections.append(gaps_section(setup, platoon, simulation.runs.states))
        charts = [response_chart(drawn, "outputs"), response_chart(drawn, "commands")]
        sections.append(Section("Responses", [*path_charts(drawn), *charts]))
    tone: Tone = "unstable" if simulation.diverged or _alarms(study) else "neutral"
    title = f"Simulation of {setup.name} with {in_words(kind)}"
    return Page(title, _headline(study), sections, tone, [cost_data(named), response_data(named)])


def _alarms(study: Study) -> str:
    """What the reader must not miss beside a cost that looks ordinary."""
    unstable = study.stability is not None and study.stability.verdict == "unstable"
    collisions = study.platoon.collisions if study.platoon else 0
    collided = f"Vehicles collide in {collisions:,} of the runs. "
    return "The linear loop is unstable. " * unstable + collided * (collisions > 0)


def _headline(study: Study) -> str:
    simulation, runs = study.simulation, study.simulation.runs.costs.size
    if reason := why_no_ratio(simulation):
        return reason
    if simulation.diverged:
        return f"{simulation.diverged:,} of {runs:,} runs diverged."
    ratios = simulation.cost_ratios
    return _alarms(study) + (
        f"The cost is {ratios.mean():.4g} times the ideal loop's on average, and "
        f"{ratios.max():.4g} times in the worst of {runs:,} runs."
        if runs > 1
        else f"The cost of this one run is {ratios[0]:.4g} times the ideal loop's."
    )


def _cost_section(study: Study) -> Section:
    simulation, setup = study.simulation, study.simulation.setup
    runs = "run" if simulation.runs.costs.size == 1 else "runs"
    items: list[str | Table | Chart] = [
        f"{simulation.runs.costs.size:,} {runs} of {setup.cycles:,} cycles "
        f"({setup.cycles * setup.period:.6g} s), seed {setup.seed}. {COST_MEANING}"
    ]
    if not why_no_ratio(simulation):
        ratios = simulation.as_data()["cost_ratio"]
        cells = [figure_or(ratios[key], "diverged") for key in ("mean", "min", "p50", "p99", "max")]
        header = ("J ideal", "J / J ideal: mean", "best", "median", "99th percentile", "worst")
        items.append(Table("cost", header, [[simulation.cost_ideal, *cells]]))
    items += [*doubts_on_ratio(simulation), *_events(simulation)]
    if study.stability is None and not simulation.diverged:
        items.append(
            "Runs that stay bounded do not show that the loop is stable; `ncs stability` gives the "
            "verdict for the linear loop."
        )
    return Section("Cost", [*items, *ratio_charts({"": simulation})])


def _events(simulation: Simulation) -> list[str]:
    runs, timing, sentences = simulation.runs, simulation.setup.timing, []
    if simulation.diverged:
        sentences.append(
            f"A run has diverged once its error is {DIVERGENCE:,.0f} times the ideal loop's "
            "largest. Its cost counts as infinite."
        )
    if runs.missed_measurements or runs.lost_commands:
        cycles = runs.costs.size * simulation.setup.cycles
        lost = runs.lost_commands / cycles / timing.actuators
        samples = cycles * sum(rate.samples / rate.cycles for rate in timing.rates)
        sentences.append(
            f"The controller went on without {runs.missed_measurements:,} measurements "
            f"({runs.missed_measurements / samples:.2%}), and "
            f"{runs.lost_commands:,} commands ({lost:.2%}) were lost."
        )
    return sentences


def _stationary_section(setup: Setup, cost: StationaryCost, stability: Stability) -> Section:
    verdict = f"{headline(stability)}. {linear_loop_note(setup)}"
    if cost.unbounded:
        cause = "the loop is unstable" if stability.verdict == "unstable" else "runs diverged"
        return Section("Stationary cost", [f"Unbounded: {cause}.", verdict])
    rows: list[list[Cell]] = [
        [name, estimate.mean, *(estimate.interval or (None, None))]
        for name, estimate in (*cost.states.items(), ("all", cost.total))
    ]
    table = Table("stationary_cost", ("Output", "Mean square error", "from", "to"), rows)
    return Section("Stationary cost", [STATIONARY_MEANING, table, *cost.warnings, verdict])
