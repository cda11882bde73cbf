"""A Monte Carlo simulation with everything that is read from it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.linear_loop import NoLinearisation
from ncs_testbed.simulation.monte_carlo import Simulation, simulate
from ncs_testbed.simulation.platoon_metrics import PlatoonMetrics, simulated_platoon_metrics
from ncs_testbed.stability.verdict import Stability, check_stability, no_verdict
from ncs_testbed.studies.stationary_cost import StationaryCost, stationary_cost

# Runs × cycles, which is some hours of work for a small loop.
MAX_SIMULATED_CYCLES = 10**10
# Runs × states, of which a simulation keeps a few arrays.
MAX_KEPT_FIGURES = 3 * 10**7


@dataclass(frozen=True, eq=False)
class Study:
    """`stability` is there if it was asked for, or if a stationary cost depends on it."""

    simulation: Simulation
    stability: Stability | None = None

    @property
    def stationary(self) -> StationaryCost | None:
        if self.stability is None or not self.simulation.setup.scenario.noisy:
            return None
        return stationary_cost(self.simulation, self.stability)

    @property
    def platoon(self) -> PlatoonMetrics | None:
        return simulated_platoon_metrics(self.simulation)

    def as_data(self) -> dict[str, Any]:
        parts = {
            "stability": self.stability,
            "stationary_cost": self.stationary,
            "platoon": self.platoon,
            "channel": self.simulation.setup.timing.channel,
        }
        return {
            "compensator": self.simulation.setup.controller.compensator.kind,
            **self.simulation.as_data(),
            **{key: part.as_data() if part else None for key, part in parts.items()},
        }


def check_size(setup: Setup, runs: int) -> None:
    most = min(MAX_SIMULATED_CYCLES // setup.cycles, MAX_KEPT_FIGURES // len(setup.plant.states))
    if not 1 <= runs <= most:
        raise InputError(
            f"--runs: must be from 1 to {most:,} for {setup.cycles:,} cycles of "
            f"{len(setup.plant.states)} states, not {runs:,}"
        )


def verdict_if_any(setup: Setup, **options: Any) -> Stability:
    """As `check_stability`, for a study that has a use for a loop without a linearisation too."""
    try:
        return check_stability(setup, **options)
    except NoLinearisation as reason:
        return no_verdict(f"There is no verdict for {reason}.")


def run_study(
    setup: Setup,
    runs: int = 1000,
    *,
    verdict: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Study:
    """With `verdict`, or with noise, the loop's stability is tested too."""
    check_size(setup, runs)
    if not (verdict or setup.scenario.noisy):
        return Study(simulate(setup, runs, progress))
    report = progress or (lambda _share: None)
    stability = verdict_if_any(setup, progress=lambda share: report(share / 2))
    return Study(simulate(setup, runs, lambda share: report((1 + share) / 2)), stability)
