"""`ncs tune`: search quickly, then confirm the winner in full on fresh random numbers."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.mistakes import located
from ncs_testbed.experiment.numeric_keys import NumericKey, numbers_at
from ncs_testbed.experiment.packed_traces import using_pack
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import Progress, one_thread
from ncs_testbed.risk.estimate import RiskEffort, is_random
from ncs_testbed.simulation.monte_carlo import Simulation, simulate
from ncs_testbed.stability.changed_delays import mean_end_to_end, on_timing, with_added
from ncs_testbed.stability.growth.offsets import drawn_offsets
from ncs_testbed.stability.verdict import check_stability, worst_point
from ncs_testbed.studies.check import Check
from ncs_testbed.studies.interface import Studies
from ncs_testbed.studies.requirement import Requirement
from ncs_testbed.studies.tuning.search import Search
from ncs_testbed.studies.tuning.space import COMPENSATOR_KEYS, Space, space_of, usual_keys
from ncs_testbed.studies.tuning.trials import MARGIN, RISK, STABILITY, Judge, Trial, mean_cost

# Without a required margin: this share of the loop's whole delay.
MODEST_MARGIN = 0.25
_TRIALS, _TRIALS_A_KEY = 100, 50
_MOST_CONFIRMATIONS = 4
# By how much more slack a requirement gets each time that the full check does not find it met.
_MORE_RESERVE = {STABILITY: 0.02, MARGIN: 0.02, RISK: 0.25}
_LARGER_MARGINS = (1.5, 2.5)


@dataclass(frozen=True, eq=False)
class Tuning:
    """`changes` turn the given experiment into `experiment`, and `values` has them as numbers.

    `margin` is the added delay that was asked for, and `modest` says that nobody required it.
    `trade_off` has the least costs found with larger margins, as (margin, cost).
    """

    experiment: Experiment = field(repr=False)
    keys: tuple[NumericKey, ...]
    changes: Mapping[str, Any]
    values: dict[str, Any]
    before: Simulation = field(repr=False)
    after: Simulation = field(repr=False)
    command_weight: float
    check: Check = field(repr=False)
    margin: float
    modest: bool
    trade_off: list[tuple[float, float]]
    trials: int
    interrupted: bool

    @property
    def cost(self) -> float:
        return mean_cost(self.after.runs, self.command_weight)

    @property
    def cost_before(self) -> float:
        return mean_cost(self.before.runs, self.command_weight)

    @property
    def obstacles(self) -> list[Requirement]:
        return [each for each in self.check.requirements if each.verdict != "met"]

    def as_data(self) -> dict[str, Any]:
        return {
            "verdict": self.check.verdict,
            "values": self.values,
            "cost": self.cost,
            "cost_before": self.cost_before,
            "added_delay": self.margin,
            "in_the_way": [each.name for each in self.obstacles],
            "check": self.check.as_data(),
            "trade_off": [{"added_delay": margin, "cost": cost} for margin, cost in self.trade_off],
            "trials": self.trials,
            "interrupted": self.interrupted,
        }


def tune(
    studies: Studies[Any],
    free: Sequence[str] = (),
    command_weight: float = 0.0,
    effort: RiskEffort | None = None,
    progress: Progress = lambda _: None,
) -> Tuning:
    """Ctrl-C during the search keeps the best design so far. `effort.share` scales the search."""
    effort, given, experiment = effort or RiskEffort(), studies.system, studies.experiment
    if not isinstance(given, Setup):
        raise InputError(f"{given.name}: only a single loop can be tuned; ncs sweep maps a string")
    require = experiment.require or RequireSpec()
    margin = _modest_margin(given) if require.added_delay is None else require.added_delay
    asked = require.model_copy(update={"added_delay": margin})
    numbers = [key for key in free if key not in COMPENSATOR_KEYS]
    kinds = (
        [{"compensator.type": kind} for kind in COMPENSATORS] if len(numbers) < len(free) else [{}]
    )
    space = space_of(experiment, numbers or ([] if free else usual_keys(experiment)))
    budget, trials = int(effort.share * (_TRIALS + _TRIALS_A_KEY * len(space.keys))), count(1)

    def on_trial() -> None:
        progress(min(next(trials) / (1.3 * budget * len(kinds)), 0.99))

    with using_pack({}), one_thread(), located(experiment.origin):
        judge = Judge(studies.rebuild, asked, margin, command_weight)
        space = _with_effect(space, judge, kinds, named=bool(numbers))
        searches = [Search(space, judge, kind, on_trial) for kind in kinds]
        check, interrupted, trade_off = None, False, []
        try:
            for search in searches:
                search.run(budget)
            search, best, check = _confirmed(searches, studies, asked, effort, budget)
            if check.verdict == "met" and space.keys:
                trade_off = _trade_off(search, best, budget)
        except KeyboardInterrupt:
            if not any(search.tried for search in searches):
                raise
            interrupted = True
            if check is None:
                best = _leader(searches)[2]
                check = _full_check(studies, best, asked, effort)
        before, after = (_fresh_runs(setup) for setup in (given, check.system.loops[0]))
    tuned = changed(experiment, best.changes)
    cost = mean_cost(after.runs, command_weight)
    return Tuning(
        tuned,
        space.keys,
        best.changes,
        _values(tuned, best.changes, numbers),
        before,
        after,
        command_weight,
        check,
        margin,
        require.added_delay is None,
        [(margin, cost), *((more, cost * ratio) for more, ratio in trade_off)] if trade_off else [],
        next(trials) - 1,
        interrupted,
    )


def _modest_margin(setup: Setup) -> float:
    """The whole delay is the network's mean, the dead time, and the hold's half a period."""
    whole = (mean_end_to_end(setup.timing, 2000) or 0) + setup.plant.dead_time + setup.period / 2
    return float(f"{MODEST_MARGIN * whole:.2g}")


def _with_effect(
    space: Space, judge: Judge, kinds: Sequence[Mapping[str, str]], named: bool
) -> Space:
    """Without the keys that change nothing. Those that the user named are refused."""

    def outcome(z: Array, kind: Mapping[str, str]) -> tuple[float, ...]:
        trial = judge.trial({**kind, **space.changes(z)})
        return trial.cost, *trial.slack.values()

    present = [outcome(space.start, kind) for kind in kinds]
    if not any(each[0] for each in present):
        raise InputError(
            "scenario: nothing moves the loop, so every design costs 0; give it a "
            "reference, a disturbance, noise or an initial state"
        )
    kept = []
    for at, key in enumerate(space.keys):
        moved = (space.start + step * np.eye(len(space.keys))[at] for step in (0.5, -0.5, -3, 3))
        if any(
            outcome(z, kind) != now for z in moved for kind, now in zip(kinds, present, strict=True)
        ):
            kept.append(at)
        elif named and "[" not in key.key:
            raise InputError(f"--free {key.key}: it has no effect on the cost or the verdict")
    if space.keys and not kept:
        raise InputError(f"--free {space.keys[0].key}: it has no effect on the cost or the verdict")
    return space.only(kept)


def _leader(searches: Sequence[Search]) -> tuple[Search, Array, Trial]:
    leaders = [(search, *search.ranked()[0]) for search in searches if search.tried]
    return min(
        leaders,
        key=lambda each: (each[2].cost == math.inf, each[0].shortfall(each[2]), each[2].cost),
    )


def _full_check(
    studies: Studies[Any], trial: Trial, asked: RequireSpec, effort: RiskEffort
) -> Check:
    setup = studies.rebuild(trial.changes)
    return studies.check(replace(setup, seed=setup.seed + 1), asked, effort, lambda _: None)


def _confirmed(
    searches: Sequence[Search],
    studies: Studies[Any],
    asked: RequireSpec,
    effort: RiskEffort,
    budget: int,
) -> tuple[Search, Trial, Check]:
    """Where the full check disagrees, the search goes on with more in reserve."""
    for attempt in range(1, _MOST_CONFIRMATIONS + 1):
        search, z, best = _leader(searches)
        check = _full_check(studies, best, asked, replace(effort, tell_story=False))
        unmet = [each.name for each in check.requirements if each.verdict != "met"]
        hopeless = check.system.network.leaves_doubt or (search.shortfall(best) > 0 and attempt > 1)
        if not unmet or hopeless or attempt == _MOST_CONFIRMATIONS:
            break
        for name in (name for name in unmet if name in best.slack):
            more = _MORE_RESERVE.get(name, 0.03) * attempt**2
            search.reserve[name] = max(best.slack[name], 0) + more
        _learn_offsets(search.judge, check.system.loops[0])
        if search.space.keys:
            search.descend(z, budget // 4, 0.3)
    return search, best, check


def _learn_offsets(judge: Judge, setup: Setup) -> None:
    """The worst offsets move with the gains."""
    if drawn_offsets(setup.timing):
        with suppress(InputError):
            slower = on_timing(setup, with_added(setup.timing, judge.margin))
            judge.offsets.append(worst_point(slower, check_stability(slower, paper_test=False)))


def _trade_off(search: Search, best: Trial, budget: int) -> list[tuple[float, float]]:
    """Larger margins, each with its least cost as a multiple of the winner's."""
    z, found = next(z for z, trial in search.ranked() if trial.changes == best.changes), []
    for factor in _LARGER_MARGINS if search.judge.margin else ():
        judge = replace(search.judge, margin=factor * search.judge.margin)
        wider = replace(search, judge=judge, tried={})
        wider.descend(z, budget // 8, 0.3)
        z, trial = wider.ranked()[0]
        if wider.shortfall(trial) == 0:
            found.append((judge.margin, trial.cost / best.cost))
    return found


def _fresh_runs(setup: Setup) -> Simulation:
    runs = int(np.clip(3e6 / setup.cycles, 30, 1000)) if is_random(setup) else 1
    return simulate(replace(setup, seed=setup.experiment.get("seed", 0) + 1), runs)


def _values(tuned: Experiment, changes: Mapping[str, Any], named: Sequence[str]) -> dict[str, Any]:
    """By the keys as they were asked for: a matrix whole, and a time in seconds."""
    names = [text.partition("=")[0].strip() for text in named]
    names = names or list(
        dict.fromkeys(key.partition("[")[0] for key in changes if key not in COMPENSATOR_KEYS)
    )
    chosen = {key: value for key, value in changes.items() if key in COMPENSATOR_KEYS}
    return {name: numbers_at(tuned, name) for name in names} | chosen
