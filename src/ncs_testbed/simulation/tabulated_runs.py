"""Long runs on `StepTables`. They get the timing and the noise that the plain step would get."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.runs import Runs, kept_runs
from ncs_testbed.simulation.step_tables import INSTANTS, NoTables, StepTables
from ncs_testbed.timing.distributions import Distribution, Finite
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import OFFSET, StageSampler

# A transition takes about as long to tabulate as so many plain cycles.
_CYCLES_A_TRANSITION = 20
# The noise is drawn, and the outputs are summed up, for about so many runs × cycles at a time.
_BLOCK = 32_000


class TabulatedRuns:
    """One batch of runs. Nothing stops a run that diverges: that is judged at the end."""

    def __init__(self, setup: Setup, runs: int, batch: int = 0) -> None:
        """Raises NoTables."""
        self.setup, self.runs, self.batch = setup, runs, batch
        plant, timing = setup.plant, setup.timing
        if timing.scripted:
            raise NoTables("a script is played as it is")
        source = TimingSource(StageSampler(timing, random_stream(setup.seed, "timing", batch)))
        self._drawn = source.fill(source.sampler.start(runs))
        most = setup.cycles // _CYCLES_A_TRANSITION
        self._tables = tables = StepTables(setup, self._drawn.pop("queue"), most)
        # Constant stages use up no random numbers, so leaving them out changes no draw.
        stages = {
            name: entries
            for name, entries in timing.stages.items()
            if name == OFFSET or not all(map(_is_constant, entries))
        }
        self._sampler = source.sampler.of(replace(timing, stages=stages))
        self._modes = tables.first_modes
        self._instants = random_stream(setup.seed, "probe", batch).permutation(INSTANTS).tolist()

        self._vectors = np.zeros((tables.rows.applied.stop, runs))
        self._vectors[tables.rows.state], self._vectors[tables.rows.one] = tables.start[:, None], 1
        self._primary_state = setup.controller.primary.initial[:, None].repeat(runs, axis=1)
        kept = 0 if batch else kept_runs(setup, runs)
        self._states = np.empty((setup.cycles + 1, len(plant.states), kept))
        self._commands = np.empty((setup.cycles, len(plant.inputs), kept))
        self._peaks, self._sums, self._probed = np.zeros((3, len(plant.outputs), runs))
        self._lowest = np.full((len(plant.outputs), runs), np.inf)
        self._highest = -self._lowest
        self._transition_counts = np.zeros(tables.next_mode.size, dtype=int)
        self._sum_up(0, self._vectors[None, : len(plant.states)])

    def advance(self, cycles: range, noise: list[list[Array]]) -> None:
        """`noise` has each cycle's normals: those of the process, then of the measurements."""
        setup, tables, vectors = self.setup, self._tables, self._vectors
        plant, scenario, rows = setup.plant, setup.scenario, tables.rows
        count, kept = len(plant.states), self._states.shape[2]
        starts = np.array(cycles) * setup.period
        references = scenario.reference.at(starts)[:, :, None]
        disturbances = scenario.disturbance.at(starts)[:, :, None]
        pushed, following = rows.disturbance.stop > rows.disturbance.start, references.any()
        lowest, highest = plant.input_min[:, None], plant.input_max[:, None]
        states = np.empty((len(cycles), count, self.runs))
        transitions = np.zeros((len(cycles), self.runs), dtype=np.intp)
        known, applied = vectors[: rows.commands.start], vectors[rows.applied]
        normals = vectors[rows.process_noise.start : rows.measurement_noise.stop]
        first_probed = setup.cycles // 2 if scenario.noisy else setup.cycles
        for at, cycle in enumerate(cycles):
            now = transitions[at]
            if tables.next_mode.size > 1:
                draw, self._drawn = self._sampler.draw(self._drawn)
                np.add(self._modes * tables.outcomes, tables.outcome_of(draw), out=now)
                self._modes = tables.next_mode.take(now)
            if noise[at]:
                np.concatenate(noise[at], out=normals)
            if pushed:
                vectors[rows.disturbance] = disturbances[at]
            error = tables.errors.times(now, known)
            if following:
                error += references[at]
            commands, self._primary_state = setup.controller.primary.step(
                self._primary_state, error, True, references[at]
            )
            vectors[rows.commands] = commands
            np.minimum(np.maximum(commands, lowest, out=applied), highest, out=applied)
            self._commands[cycle] = commands[:, :kept]
            if cycle >= first_probed:
                error = tables.between.times(now, vectors, self._instants[cycle % INSTANTS])
                if following:
                    error -= references[at]
                self._probed += np.square(error, out=error)
            vectors[rows.state] = tables.next_state.times(now, vectors)
            states[at] = vectors[:count]
        self._transition_counts += np.bincount(transitions.ravel(), minlength=tables.next_mode.size)
        self._sum_up(cycles.start + 1, states)

    def result(self, bound: float) -> Runs:
        """A run has diverged once an error passes `bound`. Call it once, after the last cycle."""
        setup, tables, plant = self.setup, self._tables, self.setup.plant
        diverged = ~(self._peaks.max(axis=0) <= bound)
        for run in np.flatnonzero(diverged[: self._states.shape[2]]):
            references = setup.scenario.reference.at(np.arange(setup.cycles + 1) * setup.period)
            errors = np.abs(references.T - plant.output(self._states[:, :, run].T))
            first = np.argmin(errors.max(axis=0) <= bound)
            self._states[first:, :, run] = self._commands[first:, :, run] = np.nan
        probed = self._probed / (setup.cycles - setup.cycles // 2)
        if not setup.scenario.noisy:
            probed[:] = np.nan
        for figure in (self._peaks, self._sums, probed, self._highest):
            figure[:, diverged] = np.inf
        self._lowest[:, diverged] = -np.inf
        missed, lost = (
            int(self._transition_counts @ each) for each in (tables.missed, tables.lost)
        )
        figures = (self._sums.sum(axis=0), self._peaks, self._sums, self._lowest, probed)
        signals = (self._states, self._commands, missed, lost, plant.output(self._states))
        return Runs(*figures, *signals, self._highest)

    def _sum_up(self, first: int, states: Array) -> None:
        """Take in the states (cycles, n, runs) from cycle `first` on."""
        setup, cycles = self.setup, np.arange(first, first + len(states))
        self._states[cycles] = states[:, :, : self._states.shape[2]]
        outputs = errors = setup.plant.output(states)
        low, high = outputs.min(axis=0), outputs.max(axis=0)
        np.minimum(self._lowest, low, out=self._lowest)
        np.maximum(self._highest, high, out=self._highest)
        if (references := setup.scenario.reference.at(cycles * setup.period)).any():
            errors = outputs - references[:, :, None]
            low, high = errors.min(axis=0), errors.max(axis=0)
        np.maximum(self._peaks, np.maximum(high, -low), out=self._peaks)
        self._sums += np.einsum("cpr,cpr->pr", errors, errors)


def _is_constant(entry: Distribution) -> bool:
    return isinstance(entry, Finite) and entry.values.size == 1


def run_together(batches: Sequence[TabulatedRuns], report: Callable[[float], None]) -> None:
    """Take batches that differ in controller or timing alone to their end, on the same noise."""
    setup, runs = batches[0].setup, batches[0].runs
    scenario, exogenous = setup.scenario, setup.exogenous(runs, batches[0].batch)
    counts = {
        "process_noise": scenario.substeps * scenario.process_noise.size,
        "measurement_noise": scenario.measurement_noise.size,
    }
    counts = {kind: count for kind, count in counts.items() if getattr(scenario, kind).any()}

    def draw(cycles: range) -> list[list[Array]]:
        return [
            [exogenous.normals(kind, cycle, (count,)) for kind, count in counts.items()]
            for cycle in cycles
        ]

    length, every = min(max(_BLOCK // runs, 1), 256), range(setup.cycles)
    # Drawing is about half of the work, and NumPy lets another thread go on meanwhile.
    with ThreadPoolExecutor(1) as drawer:
        coming = drawer.submit(draw, every[:length])
        for first in every[::length]:
            noise, after = coming.result(), first + length
            coming = drawer.submit(draw, every[after : after + length])
            for batch in batches:
                batch.advance(every[first:after], noise)
            report(first / setup.cycles)
