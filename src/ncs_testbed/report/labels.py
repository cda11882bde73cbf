"""Words and colours that the studies' pages share."""

import math
from collections.abc import Iterable, Sequence

from ncs_testbed.control.linearity import is_linear
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.report.page import Cell, cell_text
from ncs_testbed.report.style import COLOURS

VERDICT_COLOURS = {
    "stable": "#009E73",
    "inconclusive": "#F0D060",
    "unstable": "#D55E00",
    "not built": "#DDDDDD",
}


def colours_of(names: Iterable[str]) -> dict[str, str]:
    """By order, so that a name has the same colour in every chart of a page."""
    return dict(zip(names, COLOURS, strict=False))


def in_words(compensator: str) -> str:
    """Its name within a sentence, where a bare "none" would read as "not one of them"."""
    return "no compensator" if compensator == "none" else compensator


def short(name: str, length: int = 28) -> str:
    """A user's name, fit for a figure."""
    name = "".join(sign if sign.isprintable() else "?" for sign in name)
    return name if len(name) <= length else f"{name[: length - 1]}…"


def figure_or(value: float, infinite: str) -> Cell:
    """The value, or the word that stands for an infinite one."""
    return infinite if math.isinf(value) else value


def aligned(rows: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
    """A column in which a word stands in for some figure becomes text throughout."""
    worded = [any(isinstance(cell, str) for cell in column) for column in zip(*rows, strict=True)]
    return [
        [cell_text(cell) if text else cell for cell, text in zip(row, worded, strict=True)]
        for row in rows
    ]


def interval_text(interval: tuple[float, float] | None) -> str:
    return " to ".join(cell_text(float(end)) for end in interval) if interval else "–"


def linear_loop_note(setup: Setup) -> str:
    """The sentence on what a verdict leaves out."""
    if setup.plant.nonlinear or not is_linear(setup.controller.primary):
        return "The verdict is local: for small deviations from an equilibrium, within any limits."
    if setup.plant.limited:
        return (
            "The verdict is for the linear loop. It leaves out the input limits, so a large "
            "error can be more than the limited inputs can recover."
        )
    return "The verdict is for the linear loop, and does not depend on the scenario."
