"""The report of `ncs fit`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ncs_testbed.fitting.families import LEVEL as FAMILY_LEVEL
from ncs_testbed.fitting.independence import LEVEL
from ncs_testbed.fitting.stage_model import StageFit
from ncs_testbed.fitting.timing_block import describe
from ncs_testbed.fitting.timing_model import FittedTiming
from ncs_testbed.report.page import Cell, Chart, Page, Section, Table
from ncs_testbed.report.style import COLOURS, INK
from ncs_testbed.timing.stages import DELAYS, LOSSES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHARTED = 16
_ROWS_A_CHART = 4
_SHOWN_CYCLES = 2000
_Entry = tuple[str, StageFit, bool]  # label, fit, whether it is a loss


def fit_result(fitted: FittedTiming, block: dict[str, Any], path: Path) -> dict[str, Any]:
    stages = {
        stage: [
            {
                "channel": fitted.channel_name(stage, channel) or None,
                "n": fit.seen.size,
                "model": _kind(fit, stage in LOSSES),
                "reason": fit.reason,
                "p_value": fit.p_value,
                "lag1": fit.independence.lag1 if fit.independence else None,
                "independence_p_value": fit.independence.p_value if fit.independence else None,
                "best_family": fit.families[0].model.family if fit.families else None,
                "ks_distance": fit.families[0].distance if fit.families else None,
            }
            for channel, fit in enumerate(fits)
        ]
        for stage, fits in fitted.stages.items()
    }
    return {
        "file": str(path),
        "cycles": fitted.recording.events.cycles,
        "period": fitted.period,
        "timing": block,
        "stages": stages,
        "unmeasured": _unmeasured(fitted),
        "notes": fitted.notes,
    }


def fit_page(fitted: FittedTiming, path: Path) -> Page:
    entries = [entry for entry in _entries(fitted) if entry[1].seen.any() or entry[1].model.high]
    varying = [entry for entry in entries if entry[1].independence]
    notes = list(fitted.notes)
    if unmeasured := _unmeasured(fitted):
        notes.insert(0, f"Not in the recording, so not fitted: {', '.join(unmeasured)}.")
    method = (
        f"A stage counts as dependent when the Ljung–Box test gives p < {LEVEL}. A family is "
        f"rejected when the Kolmogorov–Smirnov (KS) test gives p < {FAMILY_LEVEL}, or the test of "
        f"its longest delays p < {FAMILY_LEVEL / 10:g}. Of the families that pass, the one with "
        "the lowest Bayesian information criterion (BIC) is taken."
    )
    models: list[list[Cell]] = [
        [label, _kind(fit, is_loss), fit.reason, _lag1(fit)] for label, fit, is_loss in entries
    ]
    sections = [
        Section("Models", [Table("models", ("Stage", "Model", "Why", "Lag 1"), models)]),
        Section("Notes", notes),
        Section("Tests", [method, _tests(varying)] if varying else [], detail=True),
        Section("Figures", _charts(varying), detail=True),
        Section("Every family", _families(varying), detail=True),
    ]
    headline = (
        f"Fitted {fitted.recording.events.cycles:,} cycles at a period of "
        f"{fitted.period * 1e3:.6g} ms. The timing block is in {path}"
    )
    return Page(f"Timing model of {fitted.recording.source}", headline, sections)


def _unmeasured(fitted: FittedTiming) -> list[str]:
    measured = fitted.recording.measured
    return [s for s in DELAYS if s not in measured] + [s for s in LOSSES if s not in fitted.stages]


def _entries(fitted: FittedTiming) -> Iterator[_Entry]:
    for stage, fits in fitted.stages.items():
        for channel, fit in enumerate(fits):
            name = fitted.channel_name(stage, channel)
            yield f"{stage} ({name})" if name else stage, fit, stage in LOSSES


def _kind(fit: StageFit, is_loss: bool) -> str:
    spec = describe(fit.model, is_loss)
    return str(spec["type"]) if isinstance(spec, dict) else "probability" if is_loss else "constant"


def _lag1(fit: StageFit) -> float | None:
    return round(fit.independence.lag1, 2) + 0.0 if fit.independence else None


def _tests(entries: list[_Entry]) -> Table:
    rows: list[list[Cell]] = [
        [
            *(label, _parameters(fit, is_loss), fit.seen.size),
            *(fit.independence.p_value if fit.independence else None, fit.p_value),
        ]
        for label, fit, is_loss in entries
    ]
    return Table("tests", ("Stage", "Model", "Values", "p of independence", "p of model"), rows)


def _parameters(fit: StageFit, is_loss: bool) -> str:
    spec = describe(fit.model, is_loss)
    if not isinstance(spec, dict):
        return f"probability {spec}"
    keys = [f"{key} {value}".replace("'", "") for key, value in spec.items() if key != "type"]
    return ", ".join([spec["type"], *keys])


def _families(entries: list[_Entry]) -> list[Table]:
    rows: list[list[Cell]] = [
        [
            *(label, each.model.family, "passes" if each.holds else "rejected"),
            *(each.distance, each.p_value, each.tail_p_value),
            each.bic - min(other.bic for other in fit.families),
        ]
        for label, fit, _ in entries
        for each in fit.families
    ]
    header = ("Stage", "Family", "Outcome", "KS distance", "KS p", "Tail p", "BIC above the lowest")
    return [Table("families", header, rows)] if rows else []


def _charts(entries: list[_Entry]) -> list[str | Chart]:
    items: list[str | Chart] = []
    if len(entries) > _CHARTED:
        items.append(f"Only the first {_CHARTED} of {len(entries)} series are drawn.")
    for first in range(0, min(len(entries), _CHARTED), _ROWS_A_CHART):
        rows = entries[first : first + _ROWS_A_CHART]
        items.append(
            Chart(
                f"fit_{first // _ROWS_A_CHART + 1}",
                f"Left: the values in order (at most the first {_SHOWN_CYCLES:,} cycles). Right: "
                "a QQ plot against the best family, on the line where it fits; or the share of "
                "each value, for a stage that takes few.",
                partial(_draw, entries=rows),
                (9.0, 2.0 * len(rows)),
            )
        )
    return items


def _draw(figure: "Figure", entries: list[_Entry]) -> None:
    grid = figure.subplots(len(entries), 2, squeeze=False, width_ratios=(2.4, 1))
    for (left, right), (label, fit, is_loss) in zip(grid, entries, strict=True):
        scale, unit = (1, "lost") if is_loss else (1e3, "ms")
        left.plot(scale * fit.values[:_SHOWN_CYCLES], ".", markersize=2.5)
        left.set_title(f"{label[:70]}: {_kind(fit, is_loss)}", loc="left")
        left.set(xlabel="cycle", ylabel=unit)
        if fit.families:
            _quantile_plot(right, fit)
        else:
            right.hist(scale * fit.seen, 30, weights=np.full(fit.seen.size, 1 / fit.seen.size))
            right.set(xlabel=unit, ylabel="share")


def _quantile_plot(axes: "Axes", fit: StageFit) -> None:
    best, ordered = fit.families[0], np.sort(fit.seen)
    # Every one of the longest delays, and a thinned body.
    ranks = np.union1d(
        np.linspace(0, ordered.size - 1, 300).astype(int), np.arange(ordered.size)[-50:]
    )
    expected = best.model.quantile((ranks + 0.5) / ordered.size)
    ends = 1e3 * ordered[[0, -1]]
    axes.plot(ends, ends, color=INK, linewidth=0.8)
    axes.plot(
        1e3 * expected, 1e3 * ordered[ranks], ".", markersize=3, color=COLOURS[not best.holds]
    )
    axes.set_title(f"KS distance {best.distance:.3f}{'' if best.holds else ', rejected'}")
    axes.set(xlabel=f"{best.model.family} (ms)", ylabel="recorded (ms)")
