"""The verdict, for any report."""

from typing import TYPE_CHECKING

import numpy as np

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.report.network_charts import network_section
from ncs_testbed.report.page import Chart, Page, Section, Table, Tone
from ncs_testbed.report.style import COLOURS, INK
from ncs_testbed.stability.explanation import duration
from ncs_testbed.stability.verdict import Stability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_METHODS = {
    "exact": "exact (jump linear system)",
    "sampled": "exact chances for chains and losses; continuous stages and offsets sampled",
    "resampled": "a chain fitted to the measured timing",
}


def _digits(stability: Stability) -> int:
    """Enough to tell the interval's ends from 1."""
    nearest = min(abs(end - 1) for end in (*stability.interval, stability.rho))
    return 3 if nearest >= 0.005 or nearest == 0 else min(int(-np.log10(nearest)) + 2, 8)


def _number(value: float, digits: int) -> str:
    return f"{value:.{digits}f}" if value < 1e4 else f"{value:.3g}"


def _interval(stability: Stability) -> str:
    return " to ".join(_number(end, _digits(stability)) for end in stability.interval)


def headline(stability: Stability) -> str:
    """As in "Stable: ρ = 0.903 (0.857 to 0.949)"."""
    if np.isnan(stability.rho):
        return "Inconclusive: ρ could not be found"
    rho = _number(stability.rho, _digits(stability))
    low, _, high = _interval(stability).split()
    bounds = "" if low == high else f" ({low} to {high})"
    if (real := stability.real_loop) and real.misleading:
        return f"{real.headline}. Its linearisation is {stability.verdict}: ρ = {rho}{bounds}"
    return f"{stability.verdict.capitalize()}: ρ = {rho}{bounds}"


def tone(stability: Stability) -> Tone:
    """A stable verdict that misleads is not shown in green."""
    misleads = stability.real_loop and stability.real_loop.misleading
    return "inconclusive" if misleads and stability.verdict == "stable" else stability.verdict


def _per_second(stability: Stability) -> list[list[str]]:
    if not (rate := stability.growth_per_second):
        return []
    return [
        ["Growth a second, ln ρ / period", f"{rate:.3g}"],
        ["Time constant of the RMS error, 2 / growth", duration(2 / abs(rate))],
    ]


def stability_section(stability: Stability, setup: Setup) -> Section:
    if np.isnan(stability.rho):
        return Section("Mean-square stability", [stability.explanation], essential=True)
    digits = _digits(stability)
    rows = [
        ["ρ, growth of the mean square a cycle", _number(stability.rho, digits)],
        ["Interval", _interval(stability)],
        *_per_second(stability),
        ["Method", _METHODS[stability.method]],
        [
            "The paper's test, ρ_iid (independent cycles)",
            "–" if stability.rho_iid is None else _number(stability.rho_iid, digits),
        ],
        ["Compensator", setup.controller.compensator.kind],
        ["Period", f"{setup.period * 1e3:.4g} ms"],
    ]
    table = Table("stability", ("Quantity", "Value"), rows)
    return Section("Mean-square stability", [stability.explanation, table], essential=True)


def eigenvalue_chart(stability: Stability) -> Chart:
    """The eigenvalues of E[A ⊗ A], beside the unit circle and the circle of radius ρ."""
    spectrum = stability.spectrum
    # Arnoldi's iteration may return one of a conjugate pair.
    spectrum = np.concatenate([spectrum, spectrum.conj()])

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 300))
        axes.plot(circle.real, circle.imag, color=INK, linewidth=0.9, label="stability limit")
        ring = stability.rho * circle
        label = f"ρ = {_number(stability.rho, _digits(stability))}, which decides"
        axes.plot(ring.real, ring.imag, "--", color=COLOURS[1], linewidth=1, label=label)
        axes.plot(
            spectrum.real, spectrum.imag, "x", color=COLOURS[0], label="eigenvalues of E[A ⊗ A]"
        )
        axes.set(
            xlabel="Real part (per cycle)", ylabel="Imaginary part (per cycle)", aspect="equal"
        )
        axes.legend(loc="center left", bbox_to_anchor=(1.02, 0.5))

    count = stability.spectrum.size
    shown = f"The {count} largest eigenvalues" if count > 1 else "The largest eigenvalue"
    caption = f"{shown} of the paper's test, which takes the cycles as independent."
    return Chart("eigenvalues", caption, draw, (7.0, 4.0))


def eigenvalue_section(stability: Stability) -> Section:
    return Section("Eigenvalues", [eigenvalue_chart(stability)] if stability.spectrum.size else [])


def stability_page(stability: Stability, setup: Setup) -> Page:
    sections = [
        stability_section(stability, setup),
        network_section(setup)[0],
        eigenvalue_section(stability),
    ]
    return Page(f"Stability of {setup.name}", headline(stability), sections, tone(stability))
