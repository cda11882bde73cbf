"""Tuned designs beside a global search, and budgets beside networks drawn inside them.

`python -m benchmarks.tuning search [COUNT [TIMES]]`, or `budgets [COUNT]`.
"""

import math
import sys
from dataclasses import replace

import numpy as np
from scipy import optimize

from ncs_testbed import api
from ncs_testbed.studies.budget.networks import MeetsRequirements
from ncs_testbed.studies.interface import studies_of
from ncs_testbed.studies.tuning.space import space_of, usual_keys
from ncs_testbed.studies.tuning.trials import Judge
from tests.tuning_cases import network_inside, random_loop


def global_least(loop, trials):
    """Differential evolution over the whole range of the keys, with the same judge."""
    space = space_of(loop, usual_keys(loop))
    judge = Judge(studies_of(loop).rebuild, loop.require, loop.require.added_delay, 0)

    def penalised(z):
        trial = judge.trial(space.changes(z), only_if_stable=True)
        least = min(trial.slack.values())
        return trial.log_cost if least > 0 else 1e3 - least

    generations = trials // (10 * len(space.keys))
    bounds = list(zip(space.low, space.high, strict=True))
    found = optimize.differential_evolution(
        penalised, bounds, popsize=10, maxiter=generations, tol=0, atol=1e-3, seed=0, polish=False
    )
    return judge, math.exp(min(found.fun, 700)), found.nfev


def search(count=30, times=50):
    near = met = 0
    for seed in range(count):
        loop = api.load(random_loop(seed))
        tuned = api.tune(loop)
        afresh = api.check(api.load(tuned.experiment, {"seed": 999})).verdict
        judge, least, trials = global_least(loop, times * tuned.trials)
        ratio = judge.trial(tuned.changes).cost / least
        near, met = near + (ratio <= 1.05), met + (afresh == "met")
        print(
            seed, f"{ratio:.3f} of the global, {tuned.trials}/{trials} trials", afresh, flush=True
        )
    print(f"Of {count}: {near} within 5%, {met} met when checked afresh")


def budgets(count=30):
    met = []
    for seed in range(count):
        tuned = api.tune(api.load(random_loop(seed)), effort=0.3)
        loop = api.load(tuned.experiment, {"require.rms_error": rms_bound(tuned)})
        if budget := api.margin(loop).budget:
            setup, rng = studies_of(loop).system, np.random.default_rng(seed)
            inside = (network_inside(replace(setup, seed=999), budget, rng) for _ in range(5))
            met += map(MeetsRequirements(loop.require), inside)
        print(seed, budget, met[-5:] if budget else "", flush=True)
    print(f"{sum(met)} of {len(met)} networks meet the requirements")


def rms_bound(tuned):
    """Half as much again as the tuned loop's error."""
    return 1.5 * math.sqrt(tuned.cost / tuned.check.system.cycles)


if __name__ == "__main__":
    for name in sys.argv[1:2] or ("search", "budgets"):
        {"search": search, "budgets": budgets}[name](*map(int, sys.argv[2:]))
