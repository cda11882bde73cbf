"""Gaps, collisions and string stability of a platoon, judged at the sampling instants."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.monte_carlo import Simulation

# An error this small beside the largest, or in metres, is rounding and has no growth to speak of.
_NEGLIGIBLE = 1e-9
# Equal errors, as after one reference step on all gaps, must not count as growth.
_GROWTH_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class PlatoonMetrics:
    """One entry a gap, front to back, in metres; NaN where nothing is known.

    Runs that diverged are left out of the arrays, and count as collisions.
    """

    rms_errors: Array
    peak_errors: Array
    smallest_gaps: Array
    runs: int
    collisions: int
    diverged: int

    @property
    def smallest_gap(self) -> float:
        return -np.inf if self.diverged else float(np.fmin.reduce(self.smallest_gaps))

    @property
    def growth(self) -> Array:
        """Each gap's RMS error over that of the gap ahead; NaN for the first."""
        floor = _NEGLIGIBLE * np.fmax.reduce(self.rms_errors, initial=1.0)
        errors = np.where(self.rms_errors < floor, 0, self.rms_errors)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.concatenate([[np.nan], errors[1:] / errors[:-1]])

    @property
    def largest_growth(self) -> float:
        return float(np.fmax.reduce(self.growth))

    @property
    def string_stable(self) -> bool | None:
        """Whether errors did not grow down the platoon in this scenario; None if it cannot tell."""
        if self.rms_errors.size < 2:
            return None
        if self.diverged or self.largest_growth > 1 + _GROWTH_TOLERANCE:
            return False
        return None if np.isnan([self.largest_growth, *self.rms_errors]).any() else True

    def as_data(self) -> dict[str, Any]:
        return {
            "smallest_gap": self.smallest_gap,
            "collision": self.collisions > 0,
            "runs_with_collision": self.collisions,
            "string_stable": self.string_stable,
            "largest_growth": self.largest_growth,
            "rms_errors": self.rms_errors.tolist(),
            "peak_errors": self.peak_errors.tolist(),
            "smallest_gaps": self.smallest_gaps.tolist(),
        }


def platoon_metrics(setup: Setup, states: Array) -> PlatoonMetrics | None:
    """For one run's states (cycles + 1, n), in which NaN stands for an unknown value."""
    if setup.platoon_gap is None:
        return None
    spacings = setup.plant.outputs_named("spacing")
    reference = setup.scenario.reference.at(np.arange(len(states)) * setup.period)
    errors = np.abs(reference - states)[:, spacings]
    with np.errstate(invalid="ignore", over="ignore"):
        rms = np.sqrt(np.nansum(errors**2, axis=0) / np.count_nonzero(errors == errors, axis=0))
    peaks = np.fmax.reduce(errors, axis=0, initial=np.nan)
    smallest = setup.platoon_gap + np.fmin.reduce(states[:, spacings], axis=0, initial=np.nan)
    return PlatoonMetrics(rms, peaks, smallest, 1, int((smallest <= 0).any()), 0)


def simulated_platoon_metrics(simulation: Simulation) -> PlatoonMetrics | None:
    """Over all runs: the RMS of them all, and the worst peak and gap of any."""
    setup, runs = simulation.setup, simulation.runs
    if setup.platoon_gap is None:
        return None
    spacings, count = setup.plant.outputs_named("spacing"), runs.costs.size
    if simulation.diverged == count:
        unknown = np.full(len(spacings), np.nan)
        return PlatoonMetrics(unknown, unknown, unknown, count, count, count)
    bounded = np.ix_(np.array(spacings), np.flatnonzero(np.isfinite(runs.costs)))
    return PlatoonMetrics(
        np.sqrt(runs.squared_errors[bounded].mean(axis=1) / (setup.cycles + 1)),
        runs.peak_errors[bounded].max(axis=1),
        setup.platoon_gap + runs.lowest[bounded].min(axis=1),
        count,
        int((setup.platoon_gap + runs.lowest[spacings] <= 0).any(axis=0).sum()),
        simulation.diverged,
    )
