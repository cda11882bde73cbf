"""One design, judged quickly and always on the same random numbers."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.risk.estimate import is_random, usual_outputs
from ncs_testbed.simulation.monte_carlo import Runs, simulate_runs
from ncs_testbed.stability.changed_delays import on_timing, with_added
from ncs_testbed.stability.growth.offsets import Offsets
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.worst_case import contexts_in, worst_growth
from ncs_testbed.studies.response_requirements import response_figures

RUNS = 48
# Of a longer mission the search simulates its beginning, up to the scenario's last change.
_USUAL_CYCLES = 1000
_QUICK = Effort(0.25, refine=False)
_RUNAWAY = 1e100
# A design that cannot be built counts as this bad: ln J, and the slack of every constraint.
_WORST_LOG_COST, _WORST_SLACK = 500.0, -50.0
# −ln ρ is multiplied by this, to weigh about as much as a change in ln J.
_STABILITY_WEIGHT = 10.0
STABILITY, MARGIN, RISK = "stability", "added_delay", "risk"


@dataclass(frozen=True, eq=False)
class Trial:
    """`slack` has, by requirement, how well it is met: below 0 it is broken."""

    changes: Mapping[str, Any]
    cost: float
    slack: dict[str, float]

    @property
    def log_cost(self) -> float:
        return math.log(max(self.cost, 1e-300)) if math.isfinite(self.cost) else _WORST_LOG_COST


@dataclass(frozen=True, eq=False)
class Judge:
    """`margin` is the added delay that a design must bear. The cost is the mean of
    J + `command_weight` · Σ|u|². The verdicts keep to the `offsets` that are known to be bad."""

    rebuild: Callable[[Mapping[str, Any]], Setup]
    require: RequireSpec
    margin: float
    command_weight: float
    offsets: list[Offsets | None] = field(default_factory=lambda: [None])

    def trial(self, changes: Mapping[str, Any], only_if_stable: bool = False) -> Trial:
        try:
            setup = self.rebuild(changes)
            slower = on_timing(setup, with_added(setup.timing, self.margin))
            slack = {STABILITY: self._stability(setup), MARGIN: self._stability(slower)}
            if only_if_stable and min(slack.values()) < 0:
                return Trial(changes, math.inf, slack)
            setup = replace(setup, cycles=_cycles_to_simulate(setup))
            runs = simulate_runs(setup, RUNS if is_random(setup) else 1, _RUNAWAY)
        except InputError:
            return Trial(changes, math.inf, dict.fromkeys((STABILITY, MARGIN), _WORST_SLACK))
        for name, most, values in response_figures(setup, self.require, runs):
            # One that never settles is further off the more its last error is.
            worst = np.nan_to_num(values, posinf=2 * setup.cycles * setup.period).max()
            slack[name] = float(math.log((most + 1e-3) / (worst + 1e-3)))
        if limits := self.require.limits_of(setup.plant, setup.platoon_gap):
            excess = np.maximum(limits.excess(runs.lowest), limits.excess(runs.highest)).max(axis=1)
            way = 1 + excess / np.abs(limits.value - usual_outputs(setup, limits))
            slack[RISK] = -math.log(np.clip(way.max(), 1e-9, 1e9))
        return Trial(changes, mean_cost(runs, self.command_weight), slack)

    def _stability(self, setup: Setup) -> float:
        highest, contexts = 0.0, contexts_in(setup.timing)
        for at, offsets in enumerate(self.offsets):
            growth, self.offsets[at] = worst_growth(setup, contexts, _QUICK, offsets)
            highest = max(highest, growth.high)
        return max(-_STABILITY_WEIGHT * math.log(max(highest, 1e-9)), _WORST_SLACK)


def mean_cost(runs: Runs, command_weight: float) -> float:
    """The commands are those of the runs whose signals were kept."""
    with np.errstate(over="ignore", invalid="ignore"):
        effort: Array = (runs.commands**2).sum(axis=(0, 1))
        cost = runs.costs.mean() + (command_weight * effort.mean() if command_weight else 0)
    return float(cost) if math.isfinite(cost) else math.inf


def _cycles_to_simulate(setup: Setup) -> int:
    changes = np.r_[setup.scenario.reference.times, setup.scenario.disturbance.times, 0]
    return min(setup.cycles, int(changes.max() / setup.period) + _USUAL_CYCLES)
