"""The report of `ncs topics`."""

import shlex
from collections import defaultdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.recording.foreign.topic_summary import GAP_FACTOR, BagSummary
from ncs_testbed.recording.signals.catalogue import Catalogue
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.style import COLOURS, INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHARTED_TOPICS = 24
_TOPICS_A_CHART = 6
_FEWEST_VALUES = 3
_MEASURES = ("interval", "age", "transport")


def topics_page(bag: BagSummary, signals: Catalogue, all_signals: bool = False) -> Page:
    headline = (
        f"{bag.messages:,} messages on {len(bag.topics):,} topic(s) in {bag.duration:,.1f} s."
        if bag.messages
        else f"The bag is empty: it declares {len(bag.topics)} topic(s) and holds no messages."
    )
    legend = (
        "The interval is between receive times, and jitter is its standard deviation. A gap is an "
        f"interval of more than {GAP_FACTOR} times the median. Age is receive time minus header "
        "stamp; transport is receive time minus publish time."
    )
    sections = [
        Section("Topics", [_overview(bag), "Interval and age are medians."] if bag.topics else []),
        Section("Findings", [*bag.notes, *_findings(bag)] if bag.messages else bag.notes[:-1]),
        Section("Worth identifying", _pairs(bag, signals)),
        Section("Signals", _signals(signals), detail=not all_signals),
        Section("Details", [legend, _details(bag)] if bag.messages else [], detail=True),
        Section("Histograms", _charts(bag), detail=True),
    ]
    return Page(f"Topics of {bag.source}", headline, sections)


def _ms(seconds: float | None, known: bool = True) -> Cell:
    return seconds * 1e3 if seconds is not None and known else None


def _overview(bag: BagSummary) -> Table:
    header = ("Topic", "Count", "Rate (Hz)", "Interval (ms)", "Jitter (ms)", "Gaps", "Age (ms)")
    rows = [
        [
            *(name, topic.count, topic.rate, _ms(topic.interval_p50), _ms(topic.jitter)),
            *(topic.gaps, _ms(topic.age_p50, topic.age_is_delay)),
        ]
        for name, topic in bag.topics.items()
    ]
    return Table("topics", header, rows)


def _pairs(bag: BagSummary, signals: Catalogue) -> list[str | Table]:
    count = sum(map(len, signals.signals.values()))
    listing = f"The bag has {count:,} numeric signals; `--signals` lists them, as does the report."
    if not signals.pairs:
        return [f"No command that changes has an evident response. {listing}"] if count else []
    first = signals.pairs[0]
    words = ["ncs", "identify", bag.source, "--input", first.input, "--output", first.output]
    unread = "" if signals.commands_read else " With `--signals`, constant commands are left out."
    return [
        Table("pairs", ("Command", "Response"), [[one.input, one.output] for one in signals.pairs]),
        *signals.findings,
        f"These pairs are guessed from names and types.{unread} To measure one's delay:",
        f"`{shlex.join(words)}`",
        listing,
    ]


def _signals(signals: Catalogue) -> list[str | Table]:
    rows = [
        [topic, ", ".join(name.removeprefix(f"{topic}.") for name in names)]
        for topic, names in signals.signals.items()
    ]
    legend = "A signal is a topic, a dot and a path. For [0], put an index, a joint's name or *."
    return [legend, Table("signals", ("Topic", "Paths"), rows)] if rows else []


def _details(bag: BagSummary) -> Table:
    times = ("Interval p99", "Longest interval", "Least age", "Age p99")
    header = [f"{title} (ms)" for title in (*times, "Median transport", "Transport p99")]
    rows = [
        [
            *(name, topic.type, _ms(topic.interval_p99), _ms(topic.interval_max)),
            *(_ms(age, topic.age_is_delay) for age in (topic.age_min, topic.age_p99)),
            *(_ms(topic.transport_p50), _ms(topic.transport_p99)),
        ]
        for name, topic in bag.topics.items()
    ]
    return Table("topic_details", ("Topic", "Type", *header), rows)


def _findings(bag: BagSummary) -> list[str]:
    """Each sentence once, after the topics that it holds for."""
    names = defaultdict(list)
    for name, topic in bag.topics.items():
        for sentence in topic.findings.values():
            names[sentence].append(name)
    active = sum(topic.count > 0 for topic in bag.topics.values())
    return [
        f"{'Every topic' if len(found) == active > 2 else ', '.join(found)}: {sentence}"
        for sentence, found in names.items()
    ]


def _charts(bag: BagSummary) -> list[str | Chart]:
    busy = [name for name, topic in bag.topics.items() if topic.count > _FEWEST_VALUES]
    shown = sorted(sorted(busy, key=lambda name: -bag.topics[name].count)[:_CHARTED_TOPICS])
    items: list[str | Chart] = []
    if len(shown) < len(busy):
        items.append(f"Only the {len(shown)} busiest of {len(busy)} topics are drawn.")
    for first in range(0, len(shown), _TOPICS_A_CHART):
        names = shown[first : first + _TOPICS_A_CHART]
        items.append(
            Chart(
                f"histograms_{first // _TOPICS_A_CHART + 1}",
                "Messages in each bin; the line marks the median. Values beyond the axis are "
                "counted in the corner.",
                partial(_draw, bag=bag, names=names),
                (9.0, 0.2 + 1.35 * len(names)),
            )
        )
    return items


def _series(bag: BagSummary, name: str) -> tuple[Array, Array, Array]:
    times = bag.times[name]
    ages = times.ages if bag.topics[name].age_is_delay else np.empty(0)
    return times.intervals, ages, times.transport


def _draw(figure: "Figure", bag: BagSummary, names: list[str]) -> None:
    series = [_series(bag, name) for name in names]
    columns = [at for at in range(3) if any(each[at].size >= _FEWEST_VALUES for each in series)]
    # Fixed margins: the automatic layout takes longer than reading a million messages.
    figure.set_layout_engine("none")
    inch = 1 / figure.get_figheight()
    grid = figure.add_gridspec(
        len(names),
        max(len(columns), 2),
        left=0.06,
        right=0.98,
        top=1 - 0.3 * inch,
        bottom=0.5 * inch,
    )
    grid.update(hspace=1.05, wspace=0.2)
    for row, name in enumerate(names):
        for column, measure in enumerate(columns):
            if (values := series[row][measure]).size >= _FEWEST_VALUES:
                axes = figure.add_subplot(grid[row, column])
                _histogram(axes, values * 1e3, COLOURS[measure])
                axes.set_xlabel(f"{_MEASURES[measure]} (ms)", labelpad=1)
        corner = grid[row, 0].get_position(figure)
        label = name if len(name) < 100 else f"…{name[-99:]}"
        label = "".join(sign if sign.isprintable() else "?" for sign in label)
        figure.text(corner.x0, corner.y1 + 0.08 * inch, label, fontweight="bold")


def _histogram(axes: "Axes", values: Array, colour: str) -> None:
    least, low, median, high, most = np.quantile(values, [0, 0.005, 0.5, 0.995, 1])
    # A single outlier would squeeze everything else into one bin.
    margin = max((high - low) / 2, abs(median) * 1e-3, 1e-6)
    span = (max(least, low - margin) - margin / 50, min(most, high + margin) + margin / 50)
    counts, edges = np.histogram(values, 60, span)
    axes.stairs(counts, edges, fill=True, color=colour)
    axes.axvline(median, color=INK, linewidth=0.8)
    axes.locator_params(axis="x", nbins=5)
    axes.locator_params(axis="y", nbins=2, integer=True)
    if beyond := values.size - counts.sum():
        axes.text(1, 1, f"{beyond:,} beyond", transform=axes.transAxes, ha="right", va="top")
