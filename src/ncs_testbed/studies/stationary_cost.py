"""The stationary cost of a noisy loop: the time average of |r − y|², between samples too."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.discrete import discretise, noise_covariance
from ncs_testbed.simulation.monte_carlo import Simulation
from ncs_testbed.stability.verdict import Stability

CONFIDENCE = 0.95
_FEWEST_RUNS = 30
# Of the way from rest to the stationary state, the share that may be left when averaging begins.
_UNSETTLED = 0.01


@dataclass(frozen=True)
class Estimate:
    """A mean with its confidence interval, which one run or an unbounded mean does not have."""

    mean: float
    interval: tuple[float, float] | None = None


@dataclass(frozen=True)
class StationaryCost:
    """`total` sums `states` (by output); `warnings` say why the figures may not be trusted."""

    total: Estimate
    states: dict[str, Estimate]
    warnings: tuple[str, ...] = ()

    @property
    def unbounded(self) -> bool:
        return math.isinf(self.total.mean)

    def as_data(self) -> dict[str, Any]:
        return {
            **asdict(self.total),
            "confidence": CONFIDENCE,
            "unbounded": self.unbounded,
            "states": {name: asdict(state) for name, state in self.states.items()},
            "warnings": list(self.warnings),
        }


def stationary_cost(simulation: Simulation, stability: Stability) -> StationaryCost:
    """Runs are independent, so their spread gives the interval whatever happens within one."""
    plant, squares = simulation.setup.plant, simulation.runs.mean_squares
    # Limits and other nonlinearities can keep a loop bounded whose linear part is not.
    linear = not (plant.limited or stability.operating_point)
    if simulation.diverged or (stability.verdict == "unstable" and linear):
        return StationaryCost(Estimate(math.inf), dict.fromkeys(plant.outputs, Estimate(math.inf)))
    squares = squares + _unsimulated_variance(simulation.setup)[:, None]
    return StationaryCost(
        estimate(squares.sum(axis=0)),
        {name: estimate(row) for name, row in zip(plant.outputs, squares, strict=True)},
        tuple(_warnings(simulation, stability)),
    )


def _unsimulated_variance(setup: Setup) -> Array:
    """Runs hold the process noise over short steps. This is the variance that white noise adds to
    each output within such a step beyond that: up to a few percent where it drives one directly."""
    if setup.plant.nonlinear and not setup.plant.point:
        return np.zeros(len(setup.plant.outputs))
    (A, _, Bw, C), step = setup.plant.matrices, setup.period / setup.scenario.substeps
    pushes = Bw * np.sqrt(setup.scenario.process_noise)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    times = step * (1 + nodes) / 2
    white = np.array(
        [np.diag(C @ noise_covariance(A, pushes @ pushes.T, time) @ C.T) for time in times]
    )
    held = ((C @ discretise(A, pushes, times)[:, :, len(A) :]) ** 2).sum(axis=2) / step
    return np.asarray(np.maximum(weights @ (white - held) / 2, 0))


def estimate(samples: Array) -> Estimate:
    """Student's interval for the mean of independent samples that cannot be negative."""
    mean, count = float(samples.mean()), samples.size
    if count < 2:
        return Estimate(mean)
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * samples.std(ddof=1) / count**0.5)
    return Estimate(mean, (max(mean - half, 0.0), mean + half))


def heavy_tailed(samples: Array) -> bool:
    """Cochran's rule: the mean is near enough to normal from 25 · skewness² samples on."""
    spread = samples.std()
    if not spread > 1e-9 * abs(samples.mean()):
        return False
    skewness = (((samples - samples.mean()) / spread) ** 3).mean()
    return bool(samples.size < 25 * skewness**2)


def _warnings(simulation: Simulation, stability: Stability) -> list[str]:
    setup, totals = simulation.setup, simulation.runs.mean_squares.sum(axis=0)
    warnings, settling = [], setup.cycles // 2
    if stability.verdict != "stable":
        warnings.append("The loop is not shown stable, so the true cost may be unbounded.")
    elif stability.rho**settling > _UNSETTLED:
        needed = 2 * math.ceil(math.log(_UNSETTLED) / math.log(stability.rho) + 1) * setup.period
        warnings.append(
            f"The runs are too short to settle; they need a --duration of about {needed:.3g} s "
            "or more."
        )
    steps = np.concatenate([setup.scenario.reference.times, setup.scenario.disturbance.times])
    if ((steps > settling * setup.period / 2) & (steps < setup.cycles * setup.period)).any():
        warnings.append(
            "The scenario has a step after the first quarter of the run, so the average includes "
            "its transient; lengthen --duration."
        )
    if totals.size < _FEWEST_RUNS:
        warnings.append(f"With fewer than {_FEWEST_RUNS} runs the interval is not reliable.")
    elif heavy_tailed(totals):
        warnings.append(
            f"The cost has a heavy tail (one run gives {totals.max() / totals.sum():.1%} of the "
            "sum), so the true cost may lie above the interval; use more or longer runs."
        )
    return warnings
