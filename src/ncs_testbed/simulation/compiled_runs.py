"""`TabulatedRuns` with its inner loops compiled. Only this module and `kernels` need Numba."""

from functools import cached_property

import numpy as np
from numba.core.errors import NumbaError

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.dynamic import DynamicController, ObserverController
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.simulation import kernels
from ncs_testbed.simulation.tabulated_runs import TabulatedRuns
from ncs_testbed.timing.distributions import Finite, Markov
from ncs_testbed.timing.sampler import chain_of, chains

# So many runs go through a block of cycles together; their numbers fit the fastest cache.
_CHUNK = 256


def can_compile(setup: Setup) -> bool:
    """The kernel knows how these controllers meet their limits, which must be the plant's."""
    primary, plant = setup.controller.primary, setup.plant
    if type(primary) not in (Primary, DynamicController, ObserverController):
        return False
    assert isinstance(primary, Primary | DynamicController)
    within = (primary.input_min >= plant.input_min) & (primary.input_max <= plant.input_max)
    return bool(within.all())


class CompiledRuns(TabulatedRuns):
    """It takes the same draws, and gives the same numbers but for rounding."""

    frees_the_interpreter = True

    def __init__(self, setup: Setup, runs: int, batch: int = 0) -> None:
        """Raises NoTables, and RuntimeError if the kernels cannot be compiled or kept."""
        try:
            super().__init__(setup, runs, batch)
            self.advance(0, np.empty((0, 0, runs)))
        except (NumbaError, OSError) as error:
            raise RuntimeError("Numba cannot compile the kernels") from error

    def _draw_transitions(self, cycles: int) -> Array:
        edges, parts, states = self._chains
        throws = self._sampler.rng.random((cycles, *states.shape))
        next_mode = self._tables.next_mode.reshape(-1, self._tables.outcomes)
        return np.asarray(
            kernels.draw_transitions(throws, edges, parts, next_mode, states, self._modes)
        )

    def _move(self, given: tuple[Array, ...], states: Array, commands: Array) -> None:
        rows, usual = self._tables.rows, int(self._transition_counts.argmax())
        firsts = [rows.state.stop, rows.process_noise.start, rows.disturbance.start]
        layout = np.array([*firsts, rows.commands.start])
        carried = (self._vectors, self._primary_state, self._probed)
        chunk = min(_CHUNK, self.runs)
        kernels.move(
            self._matrices, self._law, layout, given, usual, carried, states, commands, chunk
        )

    def _add_figures(self, outputs: Array, references: Array) -> None:
        figures = (self._lowest, self._highest, self._peaks, self._sums)
        kernels.add_figures(np.ascontiguousarray(outputs), references, *figures)

    @cached_property
    def _matrices(self) -> tuple[Array, ...]:
        errors, next_state, between = (
            self._tables.errors,
            self._tables.next_state,
            self._tables.between,
        )
        return (
            *(np.ascontiguousarray(errors.matrices), errors.place_of),
            *(np.ascontiguousarray(next_state.matrices), next_state.place_of),
            *(np.ascontiguousarray(between.matrices.swapaxes(0, 1)), between.place_of),
        )

    @cached_property
    def _law(self) -> tuple[Array, ...]:
        """The primary controller's matrix without limits, from [state; error; reference] to
        [commands; state]; which states it clamps; how they track the limits; and the limits."""
        primary = self.setup.controller.primary
        assert isinstance(primary, Primary | DynamicController)
        inner, outputs = primary.initial.size, primary.outputs
        state, error, reference = np.vsplit(np.eye(inner + 2 * outputs), [inner, inner + outputs])
        matrix = np.vstack(primary.step(state, error, False, reference))
        clamped, tracking = np.ones(inner, dtype=bool), np.zeros((inner, primary.input_min.size))
        if isinstance(primary, DynamicController):
            clamped, tracking[:] = np.isin(np.arange(inner), primary.clamped), primary.tracking
        limits = np.array([primary.input_min, primary.input_max], dtype=float)
        return np.ascontiguousarray(matrix), clamped, tracking, limits

    @cached_property
    def _chains(self) -> tuple[Array, Array, Array]:
        """Whatever takes a random number a cycle, in the sampler's order, as a Markov chain: the
        edges between its next states, each state's part in the outcome, and each run's state."""
        timing, tables = self.setup.timing, self._tables
        rows = {name: chain.transitions for name, chain in chains(timing).items()}
        parts: dict[str, Array] = {}
        for stage, entries in timing.stages.items():
            for channel, entry in enumerate(entries):
                name = chain_of(stage, channel, entry) if isinstance(entry, Markov) else ""
                if isinstance(entry, Finite) and entry.values.size > 1:
                    name = f"independent {stage}/{channel}"
                    rows[name] = np.tile(entry.probabilities, (entry.values.size, 1))
                if name:
                    assert isinstance(entry, Finite | Markov)
                    parts[name] = parts.get(name, 0) + tables.part_of(stage, channel, entry.values)
        most = max(map(len, rows.values()), default=1)
        edges = np.full((len(rows), most, most - 1), np.inf)
        padded = np.zeros((len(rows), most), dtype=np.intp)
        states = np.zeros((len(rows), self.runs), dtype=np.intp)
        for at, (name, chances) in enumerate(rows.items()):
            size = len(chances)
            edges[at, :size, : size - 1] = np.cumsum(chances, axis=1)[:, :-1]
            padded[at, :size], states[at] = parts[name], self._drawn.get(name, 0)
        return edges, padded, states
