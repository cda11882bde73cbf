"""A typical failing run: played again by the plain simulator, and its cause put in a sentence."""

from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.script import Script
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.limits import Limits
from ncs_testbed.risk.population import Story
from ncs_testbed.simulation.monte_carlo import Runs, simulate_runs
from ncs_testbed.stability.explanation import duration
from ncs_testbed.timing.bursts import runs_of
from ncs_testbed.timing.stages import DELAYS, LOSSES, OFFSETS

# Calm cycles after the failure, to show how it goes on; and the longest script.
_AFTERMATH, _LONGEST = 20, 200_000
# The cause is sought in so many cycles before the failure.
_LEAD_UP = 150
_RUNAWAY = 1e100
_LOST = dict(zip(LOSSES, ("measurement", "command"), strict=True))


@dataclass(frozen=True, eq=False)
class FailingRun:
    """`setup` plays the `script`, which breaks the limit `bound` at the start of `cycle`."""

    script: Script
    setup: Setup
    run: Runs
    cycle: int
    bound: int
    cause: str


def failing_run(setup: Setup, limits: Limits, story: Story) -> FailingRun | None:
    """None if no script can play it again."""
    if setup.timing.several_rates or story.cycles[-1] > _LONGEST:
        return None
    script = _script_of(setup, story)
    run = simulate_runs(script.played_by(setup), 1, _RUNAWAY)
    if (failure := _first_failure(run, limits)) is None:
        return None
    cause = _cause(setup, limits, script, failure[0])
    return FailingRun(script, script.played_by(setup), run, *failure, cause)


def _script_of(setup: Setup, story: Story) -> Script:
    """The cycles that were skipped, and those after the end, are calm."""
    cycles = min(int(story.cycles[-1]) + 1 + _AFTERMATH, setup.cycles)

    def spread(values: Array, calm: Array) -> Array:
        # Rows that were drawn ahead come first, so each cycle's own is that many later.
        ahead = len(values) - story.cycles.size
        rows = np.r_[np.arange(ahead), story.cycles + ahead]
        whole = np.tile(calm, (cycles + ahead + 1, 1))
        whole[rows] = values
        return whole

    stages = {
        stage: spread(story.stages[stage], _calm(stage, story.stages[stage]))
        for stage in setup.timing.stages
    }
    noise, outputs = spread(story.noise, np.zeros(story.noise.shape[1])), len(setup.plant.outputs)
    kinds = {"process_noise": noise[:, :-outputs], "measurement_noise": noise[:, -outputs:]}
    return Script(setup.period, cycles, stages, kinds)


def _calm(stage: str, values: Array) -> Array:
    return np.asarray(np.quantile(values, 0 if stage in LOSSES else 0.5, axis=0, method="lower"))


def _first_failure(run: Runs, limits: Limits) -> tuple[int, int] | None:
    """Its cycle and its bound."""
    excess = limits.excess(run.outputs[:, :, 0].T)
    cycles = np.flatnonzero((excess > 0).any(axis=0))
    return (int(cycles[0]), int(excess[:, cycles[0]].argmax())) if cycles.size else None


def _cause(setup: Setup, limits: Limits, script: Script, cycle: int) -> str:
    """What the run does not fail without, found by playing it with each taken away."""

    def fails(*calmed: str) -> bool:
        stages = {
            stage: np.broadcast_to(_calm(stage, values), values.shape)
            if stage in calmed
            else values
            for stage, values in script.stages.items()
        }
        noise = {kind: values * ("noise" not in calmed) for kind, values in script.noise.items()}
        played = replace(script, stages=stages, noise=noise).played_by(setup)
        return _first_failure(simulate_runs(played, 1, _RUNAWAY), limits) is not None

    recent = slice(max(cycle - _LEAD_UP, 0), cycle + 1)
    varying = [stage for stage, values in script.stages.items() if np.ptp(values, axis=0).any()]
    delays = tuple(stage for stage in varying if stage in DELAYS and stage not in OFFSETS)
    suspects: dict[tuple[str, ...], str] = {
        (stage,): _losses(stage, script.stages[stage][recent])
        for stage in varying
        if stage in LOSSES
    }
    if delays:
        total = np.sum([script.stages[stage].max(axis=1) for stage in delays], axis=0)
        suspects[delays] = (
            f"delays of up to {duration(np.max(total[recent]))}, where "
            f"{duration(float(np.median(total)))} is usual"
        )
    if setup.scenario.noisy:
        suspects["noise",] = "unlucky noise"
    if fails(*(part for parts in suspects for part in parts)):
        return "the scenario itself, even with no loss, usual delays and no noise"
    needed = [words for parts, words in suspects.items() if not fails(*parts)]
    return " together with ".join(needed) if needed else ", or else ".join(suspects.values())


def _losses(stage: str, lost: Array) -> str:
    longest = max(int(runs_of(column > 0)[1].max(initial=0)) for column in lost.T)
    if longest > 1:
        return f"{longest} {_LOST[stage]}s lost in a row"
    return f"scattered losses of {_LOST[stage]}s"
