"""What a controller or a compensator says of its design, for `ncs design` to show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ncs_testbed.arrays import Array


class Listing(NamedTuple):
    """A table. `name` is the stem of its CSV file."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float | None]]


@dataclass(frozen=True)
class PoleTrial:
    """The paper's ρ, and the peak gain from disturbance to output; None unless ρ < 1."""

    alpha: float
    rho_iid: float
    peak_gain: float | None


@dataclass(frozen=True)
class PoleSweep:
    """Of a filter with the pole `alpha`: how others do, and which is `best`. `text` explains
    that, or why there are no trials."""

    alpha: float
    text: str
    trials: tuple[PoleTrial, ...] = ()
    best: float | None = None


@dataclass(frozen=True)
class Description:
    """`items` are the paragraphs and tables under `title`, and `data` goes into the JSON.
    A compensator's `headline` opens the page."""

    title: str
    items: Sequence[str | Listing] = ()
    data: Mapping[str, Any] = field(default_factory=dict)
    headline: str = ""
    sweep: PoleSweep | None = None


def named_rows(names: Sequence[str], matrix: Array) -> list[list[str | float | None]]:
    return [[name, *row] for name, row in zip(names, matrix.tolist(), strict=True)]
