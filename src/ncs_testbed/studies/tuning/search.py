"""The least cost among the designs whose slacks are all positive.

Scattered designs find the basins, and COBYLA, which follows constraints without gradients, finds
the bottom of the best.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.studies.tuning.space import Space
from ncs_testbed.studies.tuning.trials import MARGIN, STABILITY, Judge, Trial

# In the space's coordinates, in which a step of 1 is about a factor of e.
_SCATTER, _FIRST_STEP, _LAST_STEP = 2.5, 0.6, 2e-3
# The least slack that is asked for, since a constraint is only met to the search's precision.
_LEAST_SLACK = 2e-3
_MISSING_SLACK = -10.0


@dataclass(eq=False)
class Search:
    """`fixed` changes come with every design. `reserve` has the slack that each requirement must
    keep, which grows where the full check finds the quick one too hopeful."""

    space: Space
    judge: Judge
    fixed: Mapping[str, Any]
    on_trial: Callable[[], None]
    reserve: dict[str, float] = field(default_factory=dict)
    tried: dict[tuple[float, ...], tuple[Array, Trial]] = field(default_factory=dict)

    def trial(self, z: Array, only_if_stable: bool = False) -> Trial:
        values = tuple(self.space.values(z))
        known = self.tried.get(values)
        if known is None or (
            known[1].cost == math.inf and len(known[1].slack) == 2 and not only_if_stable
        ):
            found = self.judge.trial({**self.fixed, **self.space.changes(z)}, only_if_stable)
            self.tried[values] = known = z.clip(self.space.low, self.space.high), found
            self.on_trial()
        return known[1]

    def shortfall(self, trial: Trial) -> float:
        return sum(max(self.reserve.get(name, 0) - slack, 0) for name, slack in trial.slack.items())

    def ranked(self) -> list[tuple[Array, Trial]]:
        """Those that meet everything by cost, and then the others by how near they come."""

        def rank(trial: Trial) -> tuple[bool, float, float]:
            return trial.cost == math.inf, self.shortfall(trial), trial.log_cost

        return sorted(self.tried.values(), key=lambda each: rank(each[1]))

    def run(self, budget: int) -> None:
        """With about so many trials."""
        self.trial(self.space.start)
        if not self.space.keys:
            return
        self._scatter(budget // 4)
        if self.ranked()[0][1].slack[STABILITY] < 0:
            self._stabilise(budget // 3)
        # The nearest may so far have had its verdict alone.
        self.trial(min(self.tried.values(), key=lambda each: self.shortfall(each[1]))[0])
        first, *others = (
            z
            for z, trial in self.ranked()
            if trial.slack[STABILITY] > 0 or trial is self.ranked()[0][1]
        )
        self.descend(first, budget // 3)
        # A second basin, if there is one.
        best = self.ranked()[0][0]
        if far := [z for z in others[:4] if np.abs(z - best).max() > 2 * _FIRST_STEP]:
            self.descend(far[0], budget // 5)
        self.descend(self.ranked()[0][0], budget // 4, _FIRST_STEP / 3)

    def descend(self, start: Array, budget: int, step: float = _FIRST_STEP) -> None:
        names, space = list(self.trial(start).slack), self.space

        def slacks(z: Array) -> Array:
            found = self.trial(z).slack
            wanted = [self.reserve.get(name, 0) + _LEAST_SLACK for name in names]
            kept = np.array([found.get(name, _MISSING_SLACK) for name in names]) - wanted
            return np.concatenate([np.arcsinh(kept), z - space.low, space.high - z])

        reference = self.trial(start).log_cost
        # COBYLA's first steps go up, and past a range's end nothing changes.
        start = np.minimum(start, space.high - np.minimum(step, (space.high - space.low) / 2))
        optimize.minimize(
            # Far into instability the cost is vast, and would swamp the model of the rest.
            lambda z: math.asinh(self.trial(z).log_cost - reference),
            start,
            method="COBYLA",
            constraints={"type": "ineq", "fun": slacks},
            options={"rhobeg": step, "tol": _LAST_STEP, "maxiter": max(budget, start.size + 2)},
        )

    def _scatter(self, count: int) -> None:
        """Around the start, and with all gains moved together, which is often what it takes."""
        space, rng = self.space, random_stream(0, "tuning")
        low, high = (
            np.clip(space.start + side * _SCATTER, space.low, space.high) for side in (-1, 1)
        )
        for factor in (0.01, 0.1, 0.3, 3, 10, -0.3):
            self.trial(np.arcsinh(factor * np.sinh(space.start)), only_if_stable=True)
        levels = (rng.permuted(np.tile(np.arange(count), (low.size, 1)), axis=1).T + 0.5) / count
        for level in levels:
            self.trial(low + level * (high - low), only_if_stable=True)

    def _stabilise(self, budget: int) -> None:
        def growth(z: Array) -> float:
            slack = self.trial(z, only_if_stable=True).slack
            return -min(slack[STABILITY], slack[MARGIN], 0.1)

        start = min((z for z, _ in self.tried.values()), key=growth)
        simplex = start + np.vstack([0 * start, np.eye(start.size)])
        options = {"maxfev": budget, "initial_simplex": simplex, "fatol": 1e-3, "xatol": 10}
        optimize.minimize(growth, start, method="Nelder-Mead", options=options)
