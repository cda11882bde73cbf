"""Long runs on `StepTables`. They get the timing and the noise that the plain step would get."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation.bulk_noise import BulkInputs
from ncs_testbed.simulation.runs import Runs, kept_runs
from ncs_testbed.simulation.step_tables import INSTANTS, StepTables
from ncs_testbed.timing.distributions import Distribution, Finite
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import OFFSET, StageSampler

# A transition takes about as long to tabulate as so many plain cycles.
_CYCLES_A_TRANSITION = 20


class TabulatedRuns:
    """One batch of runs. Nothing stops a run that diverges: that is judged at the end."""

    frees_the_interpreter = False

    def __init__(self, setup: Setup, runs: int, batch: int = 0) -> None:
        """Raises NoTables."""
        self.setup, self.runs, self.batch = setup, runs, batch
        plant, timing = setup.plant, setup.timing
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
        self._instants = random_stream(setup.seed, "probe", batch).permutation(INSTANTS)

        self._vectors = np.zeros((tables.rows.applied.stop, runs))
        self._vectors[tables.rows.state], self._vectors[tables.rows.one] = tables.start[:, None], 1
        self._primary_state = np.outer(setup.controller.primary.initial, np.ones(runs))
        kept = 0 if batch else kept_runs(setup, runs)
        self._states = np.empty((setup.cycles + 1, len(plant.states), kept))
        self._commands = np.empty((setup.cycles, len(plant.inputs), kept))
        self._peaks, self._sums, self._probed = np.zeros((3, len(plant.outputs), runs))
        self._lowest = np.full((len(plant.outputs), runs), np.inf)
        self._highest = -self._lowest
        self._transition_counts = np.zeros(tables.next_mode.size, dtype=int)
        self._sum_up(0, self._vectors[None, : len(plant.states)])

    def advance(self, first: int, noise: Array) -> None:
        """Go through the cycles from `first` on, with a block of `BulkInputs` for their noise."""
        setup, scenario, tables = self.setup, self.setup.scenario, self._tables
        cycles = np.arange(first, min(first + len(noise), setup.cycles))
        if tables.next_mode.size > 1:
            transitions = self._draw_transitions(cycles.size)
            counts = np.bincount(transitions.ravel(), minlength=tables.next_mode.size)
            self._transition_counts += counts
        else:
            transitions = np.zeros((cycles.size, self.runs), dtype=np.intp)
            self._transition_counts += transitions.size
        references = scenario.reference.at(cycles * setup.period)
        channels = tables.rows.disturbance.stop - tables.rows.disturbance.start
        disturbances = scenario.disturbance.at(cycles * setup.period)[:, :channels].copy()
        probed = scenario.noisy & (cycles >= setup.cycles // 2)
        instants = np.where(probed, self._instants[cycles % INSTANTS], -1)
        states = np.empty((cycles.size, len(setup.plant.states), self.runs))
        given = (transitions, noise[: cycles.size], references, disturbances, instants)
        with np.errstate(invalid="ignore", over="ignore"):
            self._move(given, states, self._commands[first : first + cycles.size])
            self._sum_up(first + 1, states)

    def _draw_transitions(self, cycles: int) -> Array:
        tables, transitions = self._tables, np.empty((cycles, self.runs), dtype=np.intp)
        for now in transitions:
            draw, self._drawn = self._sampler.draw(self._drawn)
            now[:] = self._modes * tables.outcomes
            for stage, channel in tables.random:
                now += tables.part_of(stage, channel, draw[stage][channel])
            self._modes = tables.next_mode.take(now)
        return transitions

    def _move(self, given: tuple[Array, ...], states: Array, commands: Array) -> None:
        """Fill in each cycle's `commands`, and the `states` that it ends in."""
        plant, primary = self.setup.plant, self.setup.controller.primary
        tables, vectors, rows = self._tables, self._vectors, self._tables.rows
        lowest, highest = plant.input_min[:, None], plant.input_max[:, None]
        for at, (now, noise, reference, disturbance, instant) in enumerate(
            zip(*given, strict=True)
        ):
            reference = reference[:, None]
            vectors[rows.process_noise.start : rows.measurement_noise.stop] = noise
            vectors[rows.disturbance] = disturbance[:, None]
            error = tables.errors.times(now, vectors[: rows.commands.start]) + reference
            sent, self._primary_state = primary.step(self._primary_state, error, True, reference)
            vectors[rows.commands], commands[at] = sent, sent[:, : commands.shape[2]]
            vectors[rows.applied] = np.minimum(np.maximum(sent, lowest), highest)
            if instant >= 0:
                self._probed += (tables.between.times(now, vectors, instant) - reference) ** 2
            vectors[rows.state] = tables.next_state.times(now, vectors)
            states[at] = vectors[: states.shape[1]]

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
        self._states[first : first + len(states)] = states[:, :, : self._states.shape[2]]
        references = setup.scenario.reference.at(cycles * setup.period)
        self._add_figures(setup.plant.output(states), references)

    def _add_figures(self, outputs: Array, references: Array) -> None:
        errors = np.abs(outputs - references[:, :, None])
        np.minimum(self._lowest, outputs.min(axis=0), out=self._lowest)
        np.maximum(self._highest, outputs.max(axis=0), out=self._highest)
        np.maximum(self._peaks, errors.max(axis=0), out=self._peaks)
        self._sums += np.einsum("cpr,cpr->pr", errors, errors)


def _is_constant(entry: Distribution) -> bool:
    return isinstance(entry, Finite) and entry.values.size == 1


def run_together(batches: Sequence[TabulatedRuns], report: Callable[[float], None]) -> None:
    """Take batches that differ in controller or timing alone to their end, on the same noise."""
    setup, runs, batch = batches[0].setup, batches[0].runs, batches[0].batch
    inputs = BulkInputs(setup.scenario, setup.period, setup.seed, runs, batch)
    beside = [each for each in batches[1:] if each.frees_the_interpreter]
    # Drawing and compiled code let other threads go on meanwhile.
    with ThreadPoolExecutor(1 + len(beside)) as threads:
        coming = threads.submit(inputs.block, 0)
        for following, first in enumerate(range(0, setup.cycles, inputs.block_cycles), 1):
            noise, coming = coming.result(), threads.submit(inputs.block, following)
            others = [threads.submit(each.advance, first, noise) for each in beside]
            for each in batches:
                if each not in beside:
                    each.advance(first, noise)
            for other in others:
                other.result()
            report(first / setup.cycles)
