"""The report of `ncs compare`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ncs_testbed.report.costs import (
    COST_MEANING,
    cost_data,
    doubts_on_ratio,
    ratio_charts,
    response_data,
    why_no_ratio,
)
from ncs_testbed.report.design_page import pole_sweep_section, pole_sweep_table
from ncs_testbed.report.labels import aligned, figure_or, in_words, interval_text, linear_loop_note
from ncs_testbed.report.network_charts import network_section
from ncs_testbed.report.page import Cell, Page, Section, Table
from ncs_testbed.report.path import path_charts
from ncs_testbed.report.responses import response_chart
from ncs_testbed.report.simulate_page import STATIONARY_MEANING
from ncs_testbed.report.stability import eigenvalue_chart
from ncs_testbed.studies.compare import Compared, Comparison


def compare_page(comparison: Comparison) -> Page:
    entries, featured, design = comparison.entries, comparison.featured, comparison.design
    simulations = {entry.variant.name: entry.simulation for entry in entries}
    network, histograms = network_section(comparison.setup)
    data = [cost_data(simulations), response_data(simulations), histograms]
    summaries = {entry.variant.name: entry.variant.spec.of_its_type.summary() for entry in entries}
    sections = [
        _overview(comparison),
        compensators_section(summaries),
        _published(entries),
        _stationary(entries),
    ]
    if featured.simulation.cost_ideal:
        drawn = {_name(entry): entry.simulation for entry in entries}
        responses = [response_chart(drawn, "outputs"), response_chart(drawn, "commands")]
        boxed = [_name(entry) for entry in entries if entry.stability.verdict != "unstable"]
        sections += [
            _platoon(entries),
            Section("Cost of each run", ratio_charts(drawn, boxed)),
            Section("Responses", [*path_charts(drawn), *responses]),
        ]
    sections.append(network)
    if design and design.predictor:
        sections.append(pole_sweep_section(design, f"Sweep over α: {featured.variant.name}", True))
        data.append(pole_sweep_table(design))
    if (spectrum := featured.stability.spectrum).size:
        title = f"The paper's test: {_name(featured)}"
        sections.append(Section(title, [eigenvalue_chart(featured.stability)]))
        parts = np.column_stack([spectrum.real, spectrum.imag]).tolist()
        data.append(Table("eigenvalues", ("real", "imaginary"), parts))
    explained = [f"With {_name(entry)}: {entry.stability.explanation}" for entry in entries]
    sections.append(Section("The verdicts in words", explained, detail=True))
    title = f"Compensators for {comparison.setup.name}"
    return Page(title, _headline(comparison), sections, data=data)


def compensators_section(summaries: Mapping[str, str]) -> Section:
    """A line on each compensator, by its name."""
    rows = [[name, summary] for name, summary in summaries.items()]
    return Section("What they are", [Table("compensators", ("Compensator", "What it is"), rows)])


def _name(entry: Compared) -> str:
    return in_words(entry.variant.name)


def _headline(comparison: Comparison) -> str:
    stable = [entry for entry in comparison.entries if entry.stability.verdict == "stable"]
    count = f"{len(stable)} of {len(comparison.entries)} shown stable."
    ranked = [entry for entry in stable if np.isfinite(entry.simulation.cost_ratios).all()]
    if not ranked:
        return f"{count} {why_no_ratio(comparison.featured.simulation) or ''}".strip()
    best = min(ranked, key=lambda entry: entry.simulation.cost_ratios.mean())
    return (
        f"{count} Of those, the mean cost is lowest with {_name(best)}: "
        f"{best.simulation.cost_ratios.mean():.3g} times the ideal loop's."
    )


def _mean_and_worst(entry: Compared) -> list[Cell]:
    ratios, diverged = entry.simulation.cost_ratios, entry.simulation.diverged
    if diverged:
        return ["diverged", f"{diverged:,} runs"]
    return [float(ratios.mean()), float(ratios.max())]


def _overview(comparison: Comparison) -> Section:
    setup, simulation = comparison.setup, comparison.featured.simulation
    rows = [
        [
            *(entry.variant.name, *_mean_and_worst(entry), entry.stability.verdict),
            *(entry.stability.rho, interval_text(entry.stability.interval)),
        ]
        for entry in comparison.entries
    ]
    header = ("Compensator", "J / J ideal: mean", "worst", "Verdict", "ρ", "Interval")
    ideal = why_no_ratio(simulation) or f"Its cost is {simulation.cost_ideal:.5g}."
    return Section(
        "Cost and stability",
        [
            Table("comparison", header, aligned(rows)),
            *(f"Left out, `{name}`: {reason}" for name, reason in comparison.left_out.items()),
            f"Each met the same {simulation.runs.costs.size:,} random timings of {setup.cycles:,} "
            f"cycles (seed {setup.seed}). {COST_MEANING} {ideal}",
            *doubts_on_ratio(simulation),
            f"ρ is the growth of the mean square in a cycle. {linear_loop_note(setup)}",
        ],
    )


def _published(entries: Sequence[Compared]) -> Section:
    rows = []
    for entry in entries:
        if theirs := entry.variant.published:
            mean, worst = _mean_and_worst(entry)
            ours = entry.stability.rho_iid
            rows.append(
                [entry.variant.name, mean, theirs.mean, worst, theirs.max, ours, theirs.rho]
            )
    header = ("Compensator", "Mean", "published", "Worst", "published", "ρ_iid", "published")
    table = Table("published", header, aligned(rows))
    remarks = [f"{_name(each)}: {each.variant.remark}" for each in entries if each.variant.remark]
    source = (
        "Mean and worst are of J / J ideal, and ρ_iid is the paper's test. The published figures "
        "and the remarks below come from the experiment file, and hold for it as it is written."
    )
    return (
        Section("Beside the published figures", [table, source, *remarks])
        if rows
        else Section("Remarks", remarks)
    )


def _stationary(entries: Sequence[Compared]) -> Section:
    rows: list[list[Cell]] = []
    warnings: dict[str, list[str]] = {}
    for entry in entries:
        if cost := entry.study.stationary:
            mean = figure_or(cost.total.mean, "unbounded")
            rows.append([entry.variant.name, mean, interval_text(cost.total.interval)])
            for warning in cost.warnings:
                warnings.setdefault(warning, []).append(_name(entry))
    table = Table(
        "stationary_cost", ("Compensator", "Mean square error", "Interval"), aligned(rows)
    )
    doubts = [f"With {', '.join(names)}: {warning}" for warning, names in warnings.items()]
    return Section("Stationary cost", [table, STATIONARY_MEANING, *doubts] if rows else [])


def _platoon(entries: Sequence[Compared]) -> Section:
    header, rows = ["Compensator", "Smallest gap (m)", "Runs with a collision"], []
    for entry in entries:
        if platoon := entry.study.platoon:
            row = [
                entry.variant.name,
                figure_or(platoon.smallest_gap, "diverged"),
                platoon.collisions,
            ]
            if platoon.rms_errors.size > 1:
                header[3:] = ["Largest growth of the RMS error, gap to gap", "String stable here"]
                answer = {True: "yes", False: "no", None: "unknown"}[platoon.string_stable]
                row += [None if platoon.diverged else platoon.largest_growth, answer]
            rows.append(row)
    return Section("Platoon", [Table("platoon", header, aligned(rows))] if rows else [])
