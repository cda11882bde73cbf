"""The risk of a mission with its interval, from independent passes of weighted populations."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.limits import Limits
from ncs_testbed.parallel import Progress
from ncs_testbed.risk.biased_timing import RecordedChain
from ncs_testbed.risk.mission import Stretch, stretches_of
from ncs_testbed.risk.population import GROUPS, RESOLUTION, Pass, Story, Task, run_pass
from ncs_testbed.simulation.monte_carlo import DIVERGENCE, simulate_runs
from ncs_testbed.timing.stages import OFFSETS

# The passes of one round, by number, to their results. It may use several cores or a cluster.
Runner = Callable[[Mapping[int, "partial[Pass]"], Progress], Mapping[int, Pass]]

# The ends of the interval must come within this factor; and within the second, while the allowed
# risk lies between them.
WANTED_RATIO, _RATIO_AT_THE_EDGE = 3.0, 1.4
# At an effort of 1, all passes together simulate so many cycles, in at most so many passes.
USUAL_CYCLES, _MOST_PASSES = 30_000, 16
# The weights are scaled to add up to 1 in every cycle, which biases a group by a few per cent.
_BIAS = 1.1
# With fewer groups' worth of failures, their spread says nothing of the error.
_FEWEST_EFFECTIVE_GROUPS = 4
# Runs that stayed below this share of the way to every bound did not come near.
_NEAR, _SAME_PLACE = 0.9, 1e-3


@dataclass(frozen=True, eq=False)
class Risk:
    """`interval` holds it with 95% confidence. `tighter` (bounds, LEVELS) is as in `Pass`, and
    counts from `centres`. `notes` are sentences on what the interval assumes or lacks."""

    estimate: float
    interval: tuple[float, float]
    notes: tuple[str, ...] = ()
    tighter: Array | None = None
    centres: Array | None = None
    story: Story | None = field(default=None, repr=False)

    @property
    def ratio(self) -> float:
        low, high = self.interval
        return high / low if low else 1.0 if not high else math.inf

    def as_data(self) -> dict[str, Any]:
        return {"estimate": self.estimate, "interval": self.interval, "notes": list(self.notes)}


@dataclass(frozen=True, eq=False)
class RiskEffort:
    """`share` scales the usual work. `allowed` is the risk that the answer is held against."""

    allowed: float = 0.0
    share: float = 1.0
    workers: int = 2
    runner: Runner | None = None
    tell_story: bool = True
    # Only whether it is met matters: make one pass, and end it once that is out of reach.
    stop_early: bool = False

    def run(self, jobs: Mapping[int, "partial[Pass]"], progress: Progress) -> list[Pass]:
        if self.runner:
            return list(self.runner(jobs, progress).values())
        parts = enumerate(jobs.values())
        return [job(lambda share, at=at: progress((at + share) / len(jobs))) for at, job in parts]


QUICK_EFFORT = RiskEffort(share=0.1, tell_story=False, stop_early=True)


def is_random(setup: Setup) -> bool:
    """Whether two runs can differ, by noise or by their timing."""
    return setup.scenario.noisy or any(entry.high > entry.low for entry in setup.timing.entries)


def estimate_risk(
    setup: Setup,
    limits: Limits,
    rho: float | None,
    effort: RiskEffort,
    progress: Progress = lambda _: None,
    recorded: RecordedChain | None = None,
) -> Risk:
    """`rho` is the loop's growth, where that is shown to be below 1. Measured series need their
    `recorded` chain, whose chances are taken as true."""
    if not is_random(setup):
        return _certain(setup, limits, progress)
    beat = len(recorded.table) if recorded and recorded.steps.order is not None else 1
    stretches, budget = stretches_of(setup, rho, beat), USUAL_CYCLES * effort.share
    cost = sum(stretch.end - stretch.first for stretch in stretches)
    stretches, notes = _affordable(stretches, cost, budget / 2, setup)
    most = int(np.clip(budget / cost, 2, max(_MOST_PASSES * effort.share, 2)))
    if effort.stop_early and notes:
        return Risk(0.0, (0.0, 1.0), tuple(notes))
    most = 1 if effort.stop_early else most
    task = Task(
        setup,
        limits,
        usual_outputs(setup, limits),
        _runaway(setup, limits),
        stretches,
        recorded,
        {},
        0,
    )

    passes: list[Pass] = []
    while True:
        done = len(passes)
        numbers = range(done, min(done + max(effort.workers, done, 2), most))
        jobs = {number: partial(run_pass, _pass_of(task, number, effort)) for number in numbers}
        # Each round takes most of the bar that is left, as the first is mostly the last.
        passes += effort.run(jobs, partial(_report, progress, done / (done + 1)))
        risk = _from_passes(passes, task, bool(notes))
        low, high = risk.interval
        wanted = _RATIO_AT_THE_EDGE if low <= effort.allowed < high else WANTED_RATIO
        if notes or risk.ratio <= wanted or (not risk.estimate and high <= effort.allowed):
            break
        if len(passes) >= most:
            notes = [f"The effort was spent after {len(passes)} passes; `--effort` raises it."]
            break
    return replace(risk, notes=(*risk.notes, *notes))


def _report(progress: Progress, before: float, share: float) -> None:
    progress(before + 0.7 * share * (1 - before))


def _certain(setup: Setup, limits: Limits, progress: Progress) -> Risk:
    runs = simulate_runs(setup, 1, _runaway(setup, limits), progress)
    extremes = np.hstack([runs.lowest, runs.highest])
    broken = float((limits.excess(extremes) > 0).any() or not np.isfinite(runs.costs[0]))
    return Risk(broken, (broken, broken), ("Nothing is left to chance, so one run shows it all.",))


def _affordable(
    stretches: list[Stretch], cost: int, most: float, setup: Setup
) -> tuple[list[Stretch], list[str]]:
    """The mission's beginning, if the whole is too long. That still gives a lower bound."""
    if cost <= most:
        return stretches, []
    kept, left = [], int(most)
    for stretch in stretches:
        if (length := stretch.end - stretch.first) > left:
            kept.append(Stretch(stretch.first, stretch.first + left))
            break
        kept, left = [*kept, stretch], left - length
    return kept, [
        f"Only the first {kept[-1].end * setup.period:.4g} s were simulated, since the loop does "
        f"not settle into a steady state soon enough. "
        f"`--effort {math.ceil(2 * cost / USUAL_CYCLES)}` covers it all."
    ]


def usual_outputs(setup: Setup, limits: Limits) -> Array:
    """For each bound, a usual value inside it."""
    references = setup.scenario.reference.at(np.array([0, setup.cycles * setup.period]))
    start = setup.plant.output(setup.plant.initial_state)
    centres = references[-1, limits.output]
    for bound, (output, sign, value) in enumerate(zip(*vars(limits).values(), strict=True)):
        if sign * (value - centres[bound]) <= 0:
            both = limits.value[limits.output == output]
            inside = value - sign * max(abs(start[output] - value), 1e-3 * abs(value), 1e-9)
            centres[bound] = both.mean() if both.size > 1 else inside
    return np.asarray(centres)


def _runaway(setup: Setup, limits: Limits) -> float:
    start = setup.plant.output(setup.plant.initial_state)
    sizes = (
        limits.value,
        start,
        setup.scenario.reference.values,
        setup.scenario.disturbance.values,
    )
    return DIVERGENCE**2 * max(float(np.abs(each).max(initial=1)) for each in sizes)


def _pass_of(task: Task, number: int, effort: RiskEffort) -> Task:
    """Each group keeps its offsets for the whole mission. Together they cover the range evenly."""
    rng, offsets = random_stream(task.setup.seed, "risk offsets", number), {}
    for stage in task.setup.timing.stages.keys() & set(OFFSETS):
        offsets[stage] = np.array(
            [
                [
                    entry.quantile(level)
                    for level in (rng.permutation(GROUPS) + rng.random(GROUPS)) / GROUPS
                ]
                for entry in task.setup.timing.stages[stage]
            ],
            dtype=float,
        )
    return replace(
        task,
        offsets=offsets,
        number=number,
        tell_story=effort.tell_story,
        enough=3 * effort.allowed if effort.stop_early else math.inf,
    )


def _from_passes(passes: list[Pass], task: Task, cut_short: bool) -> Risk:
    risks = np.concatenate([each.risks for each in passes])
    mean, count, notes = float(risks.mean()), risks.size, []
    tighter = np.mean([each.tighter for each in passes], axis=0)
    effective = risks.sum() ** 2 / (risks**2).sum() if mean > 1e-150 else 0.0
    if effective >= _FEWEST_EFFECTIVE_GROUPS:
        error = float(stdtrit(effective - 1, 0.975) * risks.std(ddof=1) / math.sqrt(count))
        # On a logarithmic scale, since the estimates are skewed: most lie below their mean.
        factor = 1 + (_BIAS * math.exp(error / mean) - 1) * (1 - mean)
        low, high = mean / factor, mean * factor
    elif mean:
        low, high = 0.0, 100 * float(risks.max())
        notes.append("Few runs broke a limit, so the risk is known only roughly.")
        if high > RESOLUTION:
            high = max(high, min(10 * float(tighter[:, -3].sum()), 1.0))
    else:
        low, high, note = 0.0, *_without_failures(passes, tighter)
        notes.append(note)
    stages = task.setup.timing.stages
    if any(entry.high > entry.low for stage in OFFSETS for entry in stages.get(stage, ())):
        # Offsets as rare as one in `count` may have been missed, and may be worse than any seen.
        high += 3 * float(risks.max()) / count
        notes.append(f"The offsets were drawn {count} times.")
    story = next((each.story for each in passes if each.story), None)
    interval = (low, 1.0 if cut_short else min(high, 1.0))
    return Risk(mean, interval, tuple(notes), tighter, task.centres, story)


def _without_failures(passes: list[Pass], tighter: Array) -> tuple[float, str]:
    """An upper bound, and what it rests on."""
    by_group = np.concatenate([each.nearest for each in passes])
    nearest = float(by_group.max())
    depth = max(RESOLUTION, *(100 * each.depth for each in passes))
    # Where bursts have a longest length and there is no noise, the rare levels run out. Groups
    # that only fail to find the next one would not all stop at the same place.
    if nearest < _NEAR and depth > RESOLUTION and np.ptp(by_group) < _SAME_PLACE:
        return RESOLUTION, (
            f"Each of {by_group.size} independent searches for the worst run ended at "
            f"{max(nearest, 0):.0%} of the way to a limit, so the timing is taken to do no worse."
        )
    if nearest < _NEAR and depth < 1:
        return depth, (
            f"No run came further than {max(nearest, 0):.0%} of the way to a limit, though runs "
            f"were followed that happen once in {1 / depth:.0e} missions."
        )
    # A limit is broken less often than any tighter one is passed.
    reached = [row[row > 0][-2:].max(initial=0) for row in tighter]
    bound = min(max(10 * float(sum(reached)), depth), 1.0)
    return bound, f"No run broke a limit, but some came {nearest:.0%} of the way to one."
