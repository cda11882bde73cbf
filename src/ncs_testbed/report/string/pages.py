"""The pages of `ncs stability`, `simulate`, `margin` and `analyze` for a vehicle string."""

import math
from dataclasses import replace

import numpy as np

from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.report.analysis_page import clock_section, late_cycle_rows
from ncs_testbed.report.compare_page import compensators_section
from ncs_testbed.report.labels import in_words
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table, cell_text
from ncs_testbed.report.stability import headline as loop_headline
from ncs_testbed.report.string.charts import gain_chart, motion_chart, time_gap_chart
from ncs_testbed.report.timing import delay_histograms, milliseconds
from ncs_testbed.simulation.string.runs import StringRuns, is_random
from ncs_testbed.stability.string.margin import HIGHEST_LOSS, LONGEST_ADDED
from ncs_testbed.stability.string.verdict import StringStability
from ncs_testbed.studies.string import (
    StringAnalysis,
    StringComparison,
    StringMargin,
    StringSimulation,
    StringStudy,
    cost_ratios,
    notes_on,
)
from ncs_testbed.timing.distributions import moments

_VERDICTS = {
    "stable": "String stable",
    "unstable": "Not string stable",
    "inconclusive": "Not shown to be string stable",
}
_NO_GAIN = "A vehicle's own loop is unstable"
_PAIR = ("Quantity", "Value")


def study_page(study: StringStudy) -> Page:
    return _page("String stability", study.setup, study.string, _simulated(study), study.runs)


def simulation_page(simulation: StringSimulation) -> Page:
    study, rows = simulation.study, list[list[Cell]]()
    if simulation.ideal.disturbed and study.setup.v2v:
        ratios = cost_ratios(study.runs, simulation.ideal)
        figures = f"{ratios.mean():.4g} on average, {ratios.max():.4g} at worst"
        rows.append(["Squared spacing errors over a perfect link's", figures])
    return _page("Simulation", study.setup, study.string, _simulated(study, rows), study.runs)


def comparison_page(comparison: StringComparison) -> Page:
    studies = {name: entry.study for name, entry in comparison.entries.items()}
    rows: list[list[Cell]] = [
        [
            *(name, study.string.verdict, study.string.min_time_gap),
            *(study.runs.as_data()[key] for key in ("worst_growth", "least_gap")),
            int(study.runs.collided.sum()),
        ]
        for name, study in studies.items()
    ]
    figures = ("Least time gap (s)", "Worst growth", "Smallest gap (m)", "Runs with a collision")
    first = next(iter(studies.values()))
    method = (
        "The verdict and the least time gap are for the mean response. The rest is from the same "
        f"{first.runs.count:,} run(s) of the scenario, in which growth is a vehicle's RMS "
        "acceleration over its predecessor's."
    )
    notes = [
        f"With {in_words(name)}: {note}"
        for name, study in studies.items()
        for note in notes_on(study.setup, study.runs)
    ]
    summaries = {name: study.setup.hearing.summary() for name, study in studies.items()}
    sections = [
        Section("Compensators", [Table("compare", ("Type", "String", *figures), rows), method]),
        compensators_section(summaries),
        Section("Notes", notes),
        _time_gap_section(first.setup, first.string),
    ]
    gaps = (
        f"{study.string.min_time_gap:.3f} s with {in_words(name)}"
        for name, study in studies.items()
    )
    headline = f"The least time gap is {', '.join(gaps)}." if first.string.has_gain else _NO_GAIN
    return Page(f"Compensators for {first.setup.name}", headline, sections)


def margin_page(margin: StringMargin) -> Page:
    delay, loss = margin.link.added_delay, margin.link.highest_loss
    rows: list[list[Cell]] = []
    if margin.setup.v2v:
        added = "no delay is shown stable"
        if delay is not None:
            added = f"{'at least ' * (delay >= LONGEST_ADDED)}{delay * 1e3:+,.0f} ms"
        lost = "no rate is shown stable"
        if loss is not None:
            lost = f"{'at least ' * (loss >= HIGHEST_LOSS)}{loss:.1%}"
        rows += [
            ["Delay that every link can add", added],
            ["Highest independent loss, in place of the links' own", lost],
        ]
    extra = margin.vehicle_loop.value("added_delay")
    borne = "none" if extra is None else f"{extra * 1e3:,.0f} ms"
    rows.append(["Dead time that a vehicle can add before its own loop is unstable", borne])
    meaning = "The link's margins are the last values shown string stable at the time gap in use."
    section = Section("Margins", [Table("margins", _PAIR, rows), *[meaning] * (len(rows) > 1)])
    return _page("Margins", margin.setup, margin.string, [section])


def analysis_page(analysis: StringAnalysis) -> Page:
    study, recording, live = analysis.study, analysis.recording, analysis.live
    sections = [
        _run_section(analysis),
        Section("Notes", analysis.notes, essential=True),
        _link_section(analysis),
        Section("Motion", [_vehicle_table(live), motion_chart(live, "the live run")]),
        Section("Other runs on the recorded links", [_spread_table(study.runs, [])], detail=True),
        clock_section(recording),
    ]
    page = _page(f"Run {recording.source}", study.setup, study.string, sections, live)
    return replace(page, run_changes=recording.changes)


def _page(
    title: str,
    setup: StringSetup,
    string: StringStability,
    sections: list[Section],
    runs: StringRuns | None = None,
) -> Page:
    headline = f"{_VERDICTS[string.verdict]}: "
    if string.has_gain:
        gain = cell_text(float(string.peak.peak_gain))
        headline += f"peak gain {gain}, least time gap {string.min_time_gap:.3f} s"
    else:
        headline += _NO_GAIN.lower()
    crashed = runs is not None and runs.collided.any()
    if runs is not None and crashed:
        share = f" in {runs.collided.sum():,} of {runs.count:,} runs" if runs.count > 1 else ""
        headline += f". Collision{share}"
    sections = [_verdict_section(setup, string), *sections, _time_gap_section(setup, string)]
    tone = "unstable" if crashed else string.verdict
    return Page(f"{title} of {setup.name}", headline, sections, tone)


def _time_gap_section(setup: StringSetup, string: StringStability) -> Section:
    known = setup.v2v and string.has_gain
    return Section("Least time gap", [time_gap_chart(setup, string)] if known else [])


def _verdict_section(setup: StringSetup, string: StringStability) -> Section:
    rows: list[list[Cell]] = [
        ["Vehicles", f"{len(setup.vehicles)}, under {'CACC' if setup.v2v else 'ACC'}"],
        ["A vehicle's own loop, at worst", loop_headline(string.vehicle_loop)],
    ]
    if v2v := setup.v2v:
        delay, loss = moments(v2v.stages[DELAY])[0], moments(v2v.stages[LOSS])[0]
        link = f"every {v2v.period * 1e3:g} ms, {delay * 1e3:.4g} ms late, {loss:.1%} lost"
        rows += [["Beacons, on average", link], ["Compensator", setup.compensator]]
        if math.isfinite(silence := setup.hearing.silence):
            share = max(gain.fallback_share for gain in string.gains)
            rows.append([f"In ACC, after {silence:g} s of silence", f"{share:.2%} of the time"])
    items: list[str | Table | Chart] = [string.explanation, Table("string", _PAIR, rows)]
    if not string.has_gain:
        return Section("String stability", items, essential=True)
    alike = all(gain is string.peak for gain in string.gains)
    followers: list[list[Cell]] = [
        ["each" if alike else str(at), g.time_gap, g.min_time_gap, g.peak_gain, g.peak_frequency]
        for at, g in enumerate(string.gains[:1] if alike else string.gains, start=2)
    ]
    header = ("Follower", "Time gap (s)", "Least time gap (s)", "Peak |Γ|", "At (Hz)")
    items += [Table("followers", header, followers), gain_chart(setup, string)]
    return Section("String stability", items, essential=True)


def _simulated(study: StringStudy, more: list[list[Cell]] | None = None) -> list[Section]:
    runs, random = study.runs, is_random(study.setup)
    intro = (
        f"The spread that chance adds to the mean response, in {runs.count:,} runs of "
        f"{runs.duration:g} s of the scenario."
        if random
        else f"Nothing is left to chance, so one run of {runs.duration:g} s shows it all."
    )
    data, worst = runs.as_data(), ""
    if runs.disturbed:
        worst = (
            f" At worst, a vehicle's RMS acceleration is {data['worst_growth']:.3f} times its "
            f"predecessor's, and a gap is {data['least_gap']:.3g} m."
        )
    return [
        Section("Monte Carlo", [intro + worst, _spread_table(runs, more or [])], essential=True),
        Section("Notes", notes_on(study.setup, runs), essential=True),
        Section("Motion", [_vehicle_table(runs), motion_chart(runs, "one simulated run")], True),
    ]


def _spread_table(runs: StringRuns, more: list[list[Cell]]) -> Table:
    data = runs.as_data()

    def spread(worst: float, median: float, unit: str = "") -> str | None:
        middle = f" (median {median:.4g})" if runs.count > 1 else ""
        return None if math.isnan(worst) else f"{worst:.4g}{unit}{middle}"

    growth = spread(data["worst_growth"], data["median_growth"])
    rows: list[list[Cell]] = [
        ["Worst growth of RMS acceleration to the next vehicle", growth],
        ["Smallest gap", spread(data["least_gap"], data["median_least_gap"], " m")],
        ["Runs with a collision", f"{int(runs.collided.sum()):,} of {runs.count:,}"],
    ]
    return Table("spread", _PAIR, [*rows, *more])


def _vehicle_table(runs: StringRuns) -> Table:
    """Each figure is that of its worst run."""
    columns = (
        runs.rms.max(axis=1),
        runs.peak.max(axis=1),
        np.r_[np.nan, np.fmax.reduce(runs.growth, axis=1)],
        np.r_[np.nan, runs.least_gaps.min(axis=1)],
    )
    header = (
        "Vehicle" + " (worst run)" * (runs.count > 1),
        *("RMS acceleration (m/s²)", "Peak (m/s²)", "RMS over the one ahead", "Smallest gap (m)"),
    )
    rows = np.column_stack(columns).round(6).tolist()
    return Table("vehicles", header, [[at, *row] for at, row in enumerate(rows, start=1)])


def _run_section(analysis: StringAnalysis) -> Section:
    data = analysis.as_data()
    latency = data["timing"]["end_to_end"]
    rows: list[list[Cell]] = [
        ["Complete cycles", f"{data['complete_cycles']:,} of {data['cycles']:,}"],
        *late_cycle_rows(analysis.recording),
        ["Smallest gap", f"{analysis.live.least_gaps.min():.4g} m"],
        ["Radar to command", f"{latency['p50'] * 1e3:.3g} ms, at most {latency['max'] * 1e3:.3g}"],
        [
            "Replay error",
            None if math.isnan(data["replay_error"]) else f"{data['replay_error']:.2g}",
        ],
        ["Late plant events", data["late_plant_events"]],
        *([f"Ignored: {why}", count] for why, count in data["ignored"].items() if count),
    ]
    return Section("The run", [Table("run", _PAIR, rows)])


def _link_section(analysis: StringAnalysis) -> Section:
    if (v2v := analysis.v2v()) is None:
        return Section("Links", [])
    keys = ("mean", "p50", "p99", "max")
    rows: list[list[Cell]] = [
        [
            *(f"{link['from']} → {link['to']}", link["beacons"], 100 * link["loss"]),
            *(milliseconds(link["delay"][key]) for key in keys),
        ]
        for link in v2v["links"]
    ]
    table = Table("links", ("Link", "Beacons", "Lost (%)", "Delay (ms): mean", *keys[1:]), rows)
    delays = analysis.recording.delays
    if not v2v["delay"]["std"] > 1e-7:
        return Section("Links", [table])
    chart = delay_histograms({"v2v.delay": delays}, {})
    return Section("Links", [table, Chart("delays", "Over all links.", chart.draw, (5.0, 2.4))])
