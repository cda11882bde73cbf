"""Seeded Monte Carlo of the closed loop."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.controller import Controller, last_value
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import missing_code
from ncs_testbed.parallel import one_thread
from ncs_testbed.simulation.bulk_noise import BulkInputs
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.runs import Runs as Runs
from ncs_testbed.simulation.runs import kept_runs
from ncs_testbed.simulation.step_tables import NoTables, check_kind
from ncs_testbed.simulation.tabulated_runs import TabulatedRuns, run_together
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler
from ncs_testbed.timing.stages import plain_timing

MAX_RUNS = 10_000_000
# A run has diverged once an output is this many times the largest in the ideal loop.
DIVERGENCE = 1e6
# Timing is drawn in batches of this many runs whatever the compensator, so all see the same.
_BATCH = 2500
# From so many cycles on, noise is drawn in bulk, and runs go by tables of the step if it has them.
LONG_RUN = 5000
# Runs × cycles, from which the tables go through compiled code.
WORTH_COMPILING = 5e6


@dataclass(frozen=True, eq=False)
class Simulation:
    """`ideal` is the primary controller alone, with no delay, jitter or loss."""

    setup: Setup
    runs: Runs
    ideal: Runs

    @property
    def times(self) -> Array:
        return np.arange(self.setup.cycles + 1) * self.setup.period

    @property
    def cost_ideal(self) -> float:
        return float(self.ideal.costs.mean())

    @property
    def cost_ratios(self) -> Array:
        """J / J_ideal of each run; NaN throughout if the ideal loop has no finite cost above 0."""
        known = 0 < self.cost_ideal < math.inf
        return self.runs.costs / self.cost_ideal if known else np.full(self.runs.costs.size, np.nan)

    @property
    def diverged(self) -> int:
        return int(np.isinf(self.runs.costs).sum())

    def as_data(self) -> dict[str, Any]:
        ratios = np.sort(self.cost_ratios)
        ranked = {"p50": 0.5, "p99": 0.99, "max": 1.0}
        return {
            "runs": ratios.size,
            "cycles": self.setup.cycles,
            "cost_ideal": self.cost_ideal,
            "cost": float(self.runs.costs.mean()),
            "cost_ratio": {
                "mean": float(ratios.mean()),
                "min": float(ratios[0]),
                **{
                    key: float(ratios[math.ceil(at * ratios.size) - 1])
                    for key, at in ranked.items()
                },
            },
            "diverged": self.diverged,
            "missed_measurements": self.runs.missed_measurements,
            "lost_commands": self.runs.lost_commands,
        }


def ideal_setup(setup: Setup) -> Setup:
    """The same loop with every output measured at once, and no network. Dead time stays."""
    plant, outputs = setup.plant, tuple(range(len(setup.plant.outputs)))
    return replace(
        setup,
        sensors=(outputs,),
        sensor_names=("ideal",),
        timing=plain_timing(setup.period, 1, len(plant.inputs)),
        controller=Controller(setup.controller.primary, last_value(plant, outputs)),
    )


def simulate(
    setup: Setup, runs: int = 1000, progress: Callable[[float], None] | None = None
) -> Simulation:
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"runs: must be from 1 to {MAX_RUNS:,}, not {runs}")
    if setup.scenario.noisy and runs <= _BATCH and (both := _with_ideal(setup, runs, progress)):
        return both
    ideal = simulate_ideal(setup, min(runs, _BATCH) if setup.scenario.noisy else 1)
    return Simulation(setup, simulate_runs(setup, runs, _bound(setup, ideal), progress), ideal)


def _bound(setup: Setup, ideal: Runs) -> float:
    size = ideal.peak_errors.max() + np.abs(setup.scenario.reference.values).max(initial=0)
    # Where the ideal loop itself runs away, its size says nothing.
    return DIVERGENCE * size if np.isfinite(ideal.costs).all() and size else _scale_bound(setup)


def _with_ideal(
    setup: Setup, runs: int, progress: Callable[[float], None] | None
) -> Simulation | None:
    """The loop and the ideal one have the same noise, which is drawn once if both have tables."""
    with one_thread(), np.errstate(invalid="ignore", over="ignore"):
        real = _tabulated(setup, runs)
        if not (real and (alone := _tabulated(ideal_setup(setup), runs))):
            return None
        run_together([real, alone], progress or (lambda _share: None))
        ideal = alone.result(_scale_bound(setup))
        return Simulation(setup, real.result(_bound(setup, ideal)), ideal)


def _tabulated(setup: Setup, runs: int, batch: int = 0) -> TabulatedRuns | None:
    if setup.cycles < LONG_RUN:
        return None
    try:
        check_kind(setup)
        if setup.cycles * runs >= WORTH_COMPILING:
            # Numba may be missing, not fit this NumPy, or find no folder for its cache.
            with suppress(ImportError, RuntimeError):
                from ncs_testbed.simulation.compiled_runs import CompiledRuns, can_compile

                if can_compile(setup):
                    return CompiledRuns(setup, runs, batch)
        return TabulatedRuns(setup, runs, batch)
    except NoTables:
        return None


def simulate_ideal(setup: Setup, runs: int = 1) -> Runs:
    """With one run, the noise is that of the live run. All is NaN for a bag without its code."""
    if missing_code(setup):
        plant, cycles = setup.plant, setup.cycles
        states, commands, outputs = (
            np.full((cycles + extra, len(names), runs), np.nan)
            for names, extra in ((plant.states, 1), (plant.inputs, 0), (plant.outputs, 1))
        )
        by_output: dict[str, Any] = {field.name: outputs[0] for field in fields(Runs)}
        others = {
            "costs": outputs[0, 0],
            "states": states,
            "commands": commands,
            "outputs": outputs,
        }
        by_output.update(others, missed_measurements=0, lost_commands=0)
        return Runs(**by_output)
    return simulate_runs(ideal_setup(setup), runs, _scale_bound(setup))


def _scale_bound(setup: Setup) -> float:
    scenario = setup.scenario
    start = setup.plant.output(setup.plant.initial_state)
    causes = (start, scenario.reference.values, scenario.disturbance.values)
    return DIVERGENCE**2 * max(float(np.abs(cause).max(initial=1)) for cause in causes)


def simulate_runs(
    setup: Setup, runs: int, bound: float, progress: Callable[[float], None] | None = None
) -> Runs:
    """A run stops counting once an output passes `bound`."""
    # Small matrices gain nothing from threads, and lose much when the cores are busy.
    with one_thread(), np.errstate(invalid="ignore", over="ignore"):
        loop, batches = Loop(setup), []
        for first in range(0, runs, _BATCH):
            count = min(_BATCH, runs - first)

            def report(share: float, first: int = first, count: int = count) -> None:
                if progress:
                    progress((first + share * count) / runs)

            if tabulated := _tabulated(setup, count, first // _BATCH):
                run_together([tabulated], report)
                batches.append(tabulated.result(bound))
            else:
                batches.append(_batch(loop, first // _BATCH, count, bound, report))
    joined = ("costs", "peak_errors", "squared_errors", "lowest", "highest", "mean_squares")
    return replace(
        batches[0],
        missed_measurements=sum(batch.missed_measurements for batch in batches),
        lost_commands=sum(batch.lost_commands for batch in batches),
        **{key: np.concatenate([getattr(part, key) for part in batches], -1) for key in joined},
    )


def _batch(
    loop: Loop, batch: int, runs: int, bound: float, report: Callable[[float], None]
) -> Runs:
    setup, plant = loop.setup, loop.setup.plant
    count, inputs = len(plant.states), len(plant.inputs)
    exogenous = setup.exogenous(runs, batch)
    if setup.cycles >= LONG_RUN and setup.scenario.script is None:
        exogenous = BulkInputs(setup.scenario, setup.period, setup.seed, runs, batch)
    source = TimingSource(StageSampler(setup.timing, random_stream(setup.seed, "timing", batch)))
    probes = random_stream(setup.seed, "probe", batch)
    timing = source.fill(source.sampler.start(runs))
    state, memory = loop.start(runs)

    kept = 0 if batch else kept_runs(setup, runs)
    states = np.empty((setup.cycles + 1, count, kept))
    commands = np.empty((setup.cycles, inputs, kept))
    peaks, sums, probed = np.zeros((3, len(plant.outputs), runs))
    lowest = np.full((len(plant.outputs), runs), np.inf)
    highest = -lowest
    diverged = np.zeros(runs, dtype=bool)
    missed = lost = 0
    settled = setup.cycles // 2
    for cycle in range(setup.cycles + 1):
        x, reference = state[:count], exogenous.reference(cycle)
        y = plant.output(x)
        errors = np.abs(reference - y)
        np.maximum(peaks, errors, out=peaks)
        np.minimum(lowest, y, out=lowest)
        np.maximum(highest, y, out=highest)
        sums += errors * errors
        if not errors.max() <= bound:
            gone = ~(errors.max(axis=0) <= bound)
            diverged |= gone
            # An integrator spends nothing on a run that is NaN.
            state[:, gone] = np.nan if plant.nonlinear else 0
        states[cycle] = np.where(diverged[:kept], np.nan, x[:, :kept])
        if cycle == setup.cycles:
            break
        times, timing = source.next(timing)
        state, memory, happened = loop.step(state, memory, times, exogenous, cycle)
        commands[cycle] = np.where(diverged[:kept], np.nan, happened.commands[:, :kept])
        missed += source.pipeline.missed(times)
        lost += int(np.count_nonzero(times.apply == np.inf))
        if setup.scenario.noisy and cycle >= settled:
            # One random instant a cycle gives the time average without bias.
            between = happened.state_at(probes.random(runs) * times.interval)
            probed += (reference - plant.output(between[:count])) ** 2
        report(cycle / setup.cycles)
    probed = probed / (setup.cycles - settled) if setup.scenario.noisy else probed + np.nan
    for figure in (peaks, sums, probed, highest):
        figure[:, diverged] = np.inf
    lowest[:, diverged] = -np.inf
    figures = (sums.sum(axis=0), peaks, sums, lowest, probed)
    return Runs(*figures, states, commands, missed, lost, plant.output(states), highest)
