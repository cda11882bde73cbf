"""The report on one recording."""

import math
from dataclasses import replace

import numpy as np

from ncs_testbed.recording.recording import Recording
from ncs_testbed.report.model_check import model_check_section
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.path import path_charts
from ncs_testbed.report.platoon import platoon_section
from ncs_testbed.report.responses import response_chart
from ncs_testbed.report.stability import eigenvalue_section, headline, stability_section, tone
from ncs_testbed.report.timeline import timeline_chart
from ncs_testbed.report.timing import delay_histograms, milliseconds, stage_table
from ncs_testbed.simulation.monte_carlo import Simulation
from ncs_testbed.studies.analyze import Analysis
from ncs_testbed.timing.statistics import integer_delays, message_counts, ordering_violations

_ASSUMPTIONS = {
    "sensor_order": "Each sensor samples in order",
    "sample_overlap": "All samples of a cycle come before the next cycle's",
    "computation_order": "Computations start in order",
    "actuator_order": "Each actuator gets its commands in order",
    "actuation_overlap": "All actuations of a cycle come before the next cycle's",
}
_COUNTS = {
    "lost_measurements": "Measurements lost",
    "late_measurements": "Measurements past their deadline",
    "incomplete_steps": "Steps that went on without a measurement",
    "lost_commands": "Commands lost",
    "discarded_commands": "Commands discarded as too old",
}
_WHY_STAGES_DO_NOT_ADD_UP = (
    "`end_to_end` runs from a sample to its cycle's first actuation, so it is not the sum of the "
    "stages. It leaves out the offset and the jitter, which come before the sample, and includes "
    "any wait for the slowest sensor, a deadline or a timer."
)
_LARGEST_SHOWN_MODEL = 6


def analysis_page(analysis: Analysis) -> Page:
    """Without a plant and a controller there is no verdict, and the page is on timing alone."""
    recording, stability, setup = analysis.recording, analysis.stability, analysis.setup
    sections = [
        model_check_section(analysis.model_check),
        _run_section(analysis),
        Section("Notes", analysis.notes, essential=True),
        *_response_sections(analysis),
        _timing_section(analysis),
        clock_section(recording),
        _model_section(analysis),
    ]
    if stability and setup:
        sections = [stability_section(stability, setup), *sections, eigenvalue_section(stability)]
        title = f"{setup.name} on {recording.source}"
        verdict = tone(stability)
        return Page(title, headline(stability), sections, verdict, run_changes=recording.changes)
    delay = milliseconds(analysis.timing()["end_to_end"]["p50"])
    summary = f"{recording.events.cycles:,} cycles"
    summary += f", with a median end-to-end delay of {delay:.3g} ms" if math.isfinite(delay) else ""
    hint = ["There is none without a plant and a controller; give them with --experiment."]
    return Page(f"Timing of {recording.source}", summary, [Section("Verdict", hint), *sections])


def late_cycle_rows(recording: Recording) -> list[list[Cell]]:
    """The count that the live page shows too; no row if the recording cannot tell."""
    late = recording.late_cycles
    return [] if late is None else [["Late cycles", f"{int(late.sum()):,} of {late.size:,}"]]


def _run_section(analysis: Analysis) -> Section:
    recording, outcome = analysis.recording, analysis.outcome
    events = recording.events
    rows: list[list[Cell]] = [
        ["Complete cycles", f"{int(events.complete.sum()):,} of {events.cycles:,}"],
        ["Period" if recording.periodic else "Median period", f"{recording.period * 1e3:.4g} ms"],
    ]
    rows += late_cycle_rows(recording)
    rows += [[_COUNTS[key], f"{count:,}"] for key, count in message_counts(events).items() if count]
    rows += [
        [f"Ignored: {reason}", f"{count:,}"] for reason, count in recording.ignored.items() if count
    ]
    sentences = [recording.trigger.sentence] if recording.trigger else []
    if outcome:
        if math.isfinite(outcome.cost_ratio):
            costs = (
                f"{outcome.cost_ratio:.4g} (J = {outcome.cost:.5g}, ideal {outcome.cost_ideal:.5g})"
            )
            rows.append(["Cost over the ideal loop's", costs])
        elif outcome.cost_ideal == 0:
            sentences.append(
                "There is no cost ratio, since nothing in the scenario moves the loop."
            )
        if math.isfinite(outcome.replay_error):
            rows.append(["Replay error", f"{outcome.replay_error:.2g}"])
    if recording.late_plant_events is not None:
        rows.append(["Late plant events", f"{recording.late_plant_events:,}"])
    if recording.late_plant_events:
        sentences.append(
            "In a late plant event an actuation reached the plant after it had answered a later "
            "sample. That measurement is slightly off, which shows in the replay error."
        )
    return Section("The run", [Table("run", ("Quantity", "Value"), rows), *sentences])


def _response_sections(analysis: Analysis) -> list[Section]:
    ran, signals, outcome = analysis.recording.setup, analysis.recording.signals, analysis.outcome
    if not (ran and signals and outcome):
        return []
    ran = replace(ran, cycles=analysis.recording.events.cycles)
    run = replace(
        outcome.ideal,
        costs=np.array([outcome.cost]),
        states=signals.states[:, :, None],
        outputs=ran.plant.output(signals.states[:, :, None]),
        commands=signals.commands[:, :, None],
    )
    live = {"live": Simulation(ran, run, outcome.ideal)}
    platoon = platoon_section(ran, signals.states)
    # With one gap and no scenario for the leader, the response has shown it all.
    if len(ran.plant.states) <= 3 and "leader" in ran.plant.inputs:
        platoon = platoon and replace(platoon, items=platoon.items[:1], detail=True)
    charts = [response_chart(live, "outputs"), response_chart(live, "commands")]
    return [
        Section("Response", [*path_charts(live), *charts]),
        *([platoon] if platoon else []),
    ]


def _timing_section(analysis: Analysis) -> Section:
    items: list[str | Table | Chart] = [
        stage_table(analysis.timing()),
        _WHY_STAGES_DO_NOT_ADD_UP,
        delay_histograms(analysis.delays(), analysis.configured),
        timeline_chart(analysis.recording),
    ]
    return Section("Timing", items)


def clock_section(recording: Recording) -> Section:
    """Each host's clock against the reference; empty if there is only one clock."""
    rows: list[list[Cell]] = [
        [
            name,
            f"{clock.offset * 1e3:,.3f}",
            "unknown" if math.isinf(clock.error_bound) else f"{clock.error_bound * 1e3:.3f}",
            None if clock.drift is None else clock.drift * 1e6,
        ]
        for name, clock in recording.clock_offsets.items()
    ]
    header = ("Clock", "Ahead by (ms)", "Error bound (ms)", "Drift (ppm)")
    return Section("Clocks", [Table("clocks", header, rows)] if rows else [])


def _model_section(analysis: Analysis) -> Section:
    events, model, setup = analysis.recording.events, analysis.model, analysis.setup
    items: list[str | Table] = []
    if shares := integer_delays(events):
        common = sorted(sorted(shares, key=lambda lag: -shares[lag])[:6])
        listed = ", ".join(f"{lag} in {shares[lag]:.1%}" for lag in common)
        items.append(f"The integer delay, in actuation intervals, is {listed} of the samples.")
    violations: list[list[Cell]] = [
        [_ASSUMPTIONS[key], count] for key, count in ordering_violations(events).items()
    ]
    items += [
        "The paper's model assumes that events keep their order. The verdict does not.",
        Table("assumptions", ("The paper's assumption", "Violations"), violations),
    ]
    if model and setup and len(model.A) <= _LARGEST_SHOWN_MODEL:
        plant = setup.model
        rows = np.hstack([model.A, model.B.sum(axis=0)]).round(9).tolist()
        items += [
            "The mean step from one cycle's first actuation to the next, x⁺ = A x + B u, as [A B]:",
            Table(
                "mean_model",
                ("Next", *plant.tangent_states, *plant.inputs),
                [[name, *row] for name, row in zip(plant.tangent_states, rows, strict=True)],
            ),
        ]
    return Section("The stochastic model", items, detail=True)
