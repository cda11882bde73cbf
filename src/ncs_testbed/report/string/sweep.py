"""The report of `ncs sweep` for a vehicle string."""

from dataclasses import replace

from ncs_testbed.report.labels import in_words
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.sweep_charts import axis_label, figure_chart, shown_values, stability_charts
from ncs_testbed.report.sweep_page import points_section, summary, title_of, unbuilt
from ncs_testbed.studies.sweep import Sweep
from ncs_testbed.studies.sweep_point import Point, StringPoint

_FIGURES = {
    "verdict": "String",
    "min_time_gap": "Least time gap (s)",
    "peak_gain": "Peak |Γ|",
    "peak_frequency": "At (Hz)",
    "worst_growth": "Worst growth",
    "least_gap": "Smallest gap (m)",
    "collision_share": "Share with a collision",
}


def string_sweep_page(sweep: Sweep) -> Page:
    def judged_as_string(point: Point) -> Point:
        return point.model_copy(update={"verdict": point.string.verdict}) if point.string else point

    def chart(key: str, caption: str) -> Chart:
        return figure_chart(
            sweep, key, caption, _FIGURES[key], lambda point: getattr(point.string, key, None)
        )

    by_name = {name: list(map(judged_as_string, row)) for name, row in sweep.points.items()}
    strings = replace(sweep, points=by_name)
    gaps = chart("min_time_gap", "For the mean response; blank where an own loop is unstable.")
    growth = chart(
        "worst_growth",
        f"A vehicle's RMS acceleration over the one ahead, at worst in {sweep.plan.runs:,} runs.",
    )
    verdicts: list[str | Table | Chart] = [summary(strings), *unbuilt(sweep)]
    listing, data = points_section(_points(sweep))
    sections = [
        Section("String stability", [*verdicts, stability_charts(strings)[0]]),
        Section("Least time gap", [gaps], detail=True),
        Section("Monte Carlo", [growth], detail=True),
        listing,
    ]
    listed = ", ".join(
        f"{sum(point.verdict == 'stable' for point in row):,} with {in_words(name)}"
        for name, row in by_name.items()
    )
    count = len(list(sweep.plan.places()))
    headline = f"Of {count:,} points, the string is shown stable at {listed}."
    return Page(title_of(sweep), headline, sections, data=data)


def _points(sweep: Sweep) -> Table:
    axes = sweep.plan.axes
    values = [shown_values(axis) for axis in axes]

    def figures(string: StringPoint | None) -> list[Cell]:
        return [getattr(string, key, None) for key in _FIGURES]

    rows = [
        [
            name,
            *(shown[at] for shown, at in zip(values, place, strict=True)),
            *figures(point.string),
        ]
        for name, points in sweep.points.items()
        for place, point in zip(sweep.plan.places(), points, strict=True)
    ]
    return Table("points", ("Compensator", *map(axis_label, axes), *_FIGURES.values()), rows)
