"""`Loop.step` as tables of matrices, for a linear plant and compensator on finite timing.

Around the primary controller the step is affine, with matrices that depend on timing alone. A
*mode* is all that timing leaves behind (the step's memory and the pipeline's queue), an *outcome*
is one cycle's draw, and each pair of them is a *transition*. Its matrices are the step's answers
to unit vectors. The primary controller is left out, so its limits and anti-windup stay exact.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.controller import Memory
from ncs_testbed.control.linearity import is_linear
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.scenario import ExogenousInputs, quiet_scenario
from ncs_testbed.simulation.bulk_noise import noise_rows
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.timing.distributions import Finite, Markov
from ncs_testbed.timing.pipeline import CycleTimes, Pipeline
from ncs_testbed.timing.sampler import Draw
from ncs_testbed.timing.stages import INTERVAL, OFFSETS, SAME_INSTANT

# The outputs between samples are tabulated at a random instant in each of so many parts of a cycle.
INSTANTS = 128
_MOST_NUMBERS = 4e6


class NoTables(Exception):
    """Tables cannot hold this loop's step exactly, or would be too large."""


class Rows(NamedTuple):
    """Of the vector that the matrices act on. The commands do not count in the errors."""

    state: slice  # as in `Loop`, without the primary controller's
    process_noise: slice  # standard normals, as are the next
    measurement_noise: slice
    disturbance: slice
    one: slice
    commands: slice
    applied: slice  # the commands within the plant's limits


class TransitionMatrices:
    """A matrix for each transition, as (rows, columns) or (instants, rows, columns)."""

    def __init__(self, matrices: list[Array]) -> None:
        distinct = {matrix.tobytes(): matrix for matrix in matrices}
        places = {key: place for place, key in enumerate(distinct)}
        self.matrices = np.array(list(distinct.values()))
        self.place_of = np.array([places[matrix.tobytes()] for matrix in matrices])

    def times(self, transitions: Array, vectors: Array, instant: int | None = None) -> Array:
        """Each run's matrix, of that `instant` if there are several, times its column."""
        matrices = self.matrices if instant is None else self.matrices[:, instant]
        if len(matrices) == 1:
            return np.asarray(matrices[0] @ vectors)
        places = self.place_of.take(transitions)
        counts = np.bincount(places)
        usual = counts.argmax()
        result: Array = matrices[usual] @ vectors
        if len(matrices) > 4 and matrices[0].size < 400:
            (runs,) = (places != usual).nonzero()
            result[:, runs] = np.einsum("rij,jr->ir", matrices[places[runs]], vectors[:, runs])
            return result
        for place in counts.nonzero()[0]:
            if place != usual:
                (runs,) = (places == place).nonzero()
                result[:, runs] = matrices[place] @ vectors.take(runs, axis=1)
        return result


class StepTables:
    """Transition number mode · `outcomes` + outcome gives, from a vector laid out as `rows`:

    `errors` (what the primary controller gets, less the reference), the `next_state`, and the
    outputs `between` samples. It leads to `next_mode`, and counts `missed` and `lost` messages.
    """

    def __init__(self, setup: Setup, queues: Array, most_transitions: int) -> None:
        """`queues` are those that the runs start with. Raises NoTables."""
        self.setup, self._pipeline = setup, Pipeline(setup.timing)
        check_kind(setup)
        self._values = {
            (stage, channel): np.unique(entry.values.clip(entry.low, entry.high))
            for stage, entries in setup.timing.stages.items()
            for channel, entry in enumerate(entries)
            if isinstance(entry, Finite | Markov)
        }
        self.random = [key for key, values in self._values.items() if values.size > 1]
        self.outcomes = math.prod(values.size for values in self._values.values())
        self._loop = _OpenedLoop(setup)
        self.rows = self._loop.rows
        state, memory = self._loop.start(1)
        self.start = state[:, 0]

        columns, instants = self.rows.applied.stop, INSTANTS if setup.scenario.noisy else 1
        numbers = columns * (state.size + instants * len(setup.plant.outputs))
        most_transitions = min(most_transitions, int(_MOST_NUMBERS / numbers))
        throws = random_stream(setup.seed, "probe instants").random(instants)
        self._shares = (np.arange(instants) + throws) / instants
        modes: list[tuple[Memory, Array]] = []
        places: dict[bytes, int] = {}

        def mode_of(memory: Memory, queue: Array) -> int:
            parts = (*(memory[name] for name in sorted(memory)), queue)
            key = b"".join(part.astype(float).tobytes() for part in parts)
            if places.setdefault(key, len(modes)) == len(modes):
                modes.append((memory, queue))
            if len(modes) * self.outcomes > most_transitions:
                raise NoTables("the timing has too many modes")
            return places[key]

        runs = range(queues.shape[-1])
        self.first_modes = np.array([mode_of(memory, queues[..., [run]]) for run in runs])
        # Find all transitions on one run first, which is cheap if there turn out to be too many.
        draws, found, next_mode = self._draws(), [], []
        for memory, queue in modes:  # It grows meanwhile.
            for draw in draws:
                times, rest = self._pipeline.push(queue.copy(), draw)
                later = self._loop.answer(np.zeros((columns, 1)), memory, times)[0]
                next_mode.append(mode_of(later, rest))
                found.append((memory, times))
        self.next_mode = np.array(next_mode)
        self.missed = np.array([self._pipeline.missed(times) for _, times in found])
        self.lost = np.array([np.count_nonzero(times.apply == np.inf) for _, times in found])
        errors, next_state, between = zip(*(self._matrices(*each) for each in found), strict=True)
        self.errors = TransitionMatrices(
            [matrix[:, : self.rows.commands.start] for matrix in errors]
        )
        self.next_state, self.between = (
            TransitionMatrices(list(next_state)),
            TransitionMatrices(list(between)),
        )

    def part_of(self, stage: str, channel: int, drawn: Array) -> Array:
        """What these values of one channel add to the number of the outcome."""
        keys = list(self._values)
        later = keys[keys.index((stage, channel)) + 1 :]
        place = self._values[stage, channel][1:].searchsorted(drawn, side="right")
        return np.asarray(place * math.prod(self._values[key].size for key in later))

    def _draws(self) -> list[Draw]:
        """One for each outcome, in order."""
        draws = []
        for values in product(*self._values.values()):
            draw = {
                name: np.empty((len(each), 1)) for name, each in self.setup.timing.stages.items()
            }
            for (stage, channel), value in zip(self._values, values, strict=True):
                draw[stage][channel] = value
            draws.append(draw)
        return draws

    def _matrices(self, memory: Memory, times: CycleTimes) -> list[Array]:
        """One more vector, a random one, checks that the step is as affine as it was declared."""
        one, columns = self.rows.one, self.rows.applied.stop
        check = np.random.default_rng(0).normal(size=columns)
        # The row `one` has no effect on the step, so its unit vector gives the constant.
        vectors = np.column_stack([np.eye(columns), check])
        check[one] = 1
        matrices = []
        for answers in self._loop.answer(vectors, memory, times, self._shares)[1]:
            matrix = answers[..., :-1] - answers[..., one]
            matrix[..., one] = answers[..., one]
            size = np.abs(matrix) @ np.abs(check) + 1e-3 * np.abs(matrix).max(initial=0)
            if not (np.abs(matrix @ check - answers[..., -1]) <= 1e-10 * size).all():
                raise NoTables("the step is not affine")
            matrices.append(matrix)
        return matrices


def check_kind(setup: Setup) -> None:
    """Raise NoTables for a loop that has none, whatever their size."""
    plant, timing, scenario = setup.plant, setup.timing, setup.scenario
    controller = setup.controller
    if plant.nonlinear or plant.rate_limits is not None:
        raise NoTables("the plant is not linear")
    if not (is_linear(controller.primary) and is_linear(controller.compensator)):
        raise NoTables("the controller is not linear")
    if controller.schedule or controller.covariances or timing.polled:
        raise NoTables("plans, covariances and polled sensors have no end of modes")
    steps = scenario.disturbance.times
    off_grid = np.abs(steps - np.round(steps / setup.period) * setup.period) > SAME_INSTANT / 2
    if scenario.wave or scenario.script is not None or off_grid.any():
        raise NoTables("the disturbance differs from cycle to cycle")
    if timing.scripted:
        raise NoTables("a script is played as it is")
    for stage, entries in timing.stages.items():
        for entry in entries:
            if not isinstance(entry, Finite | Markov):
                raise NoTables("the timing is not finite")
            if stage in (*OFFSETS, INTERVAL) and entry.values.size > 1:
                raise NoTables("the runs differ in their grids")


class _GivenCommands:
    """Stands in for the primary controller: it keeps the error, and gives the commands."""

    initial = np.zeros(0)
    commands: Array
    error: Array

    def step(self, state: Array, error: Array, *_: object) -> tuple[Array, Array]:
        self.error = error
        return self.commands, state


@dataclass(frozen=True, eq=False)
class _GivenInputs(ExogenousInputs):
    given: dict[str, Array] = field(default_factory=dict)

    def reference(self, cycle: int) -> Array:
        return self.given["reference"]

    def normals(self, kind: str, cycle: int, shape: tuple[int, ...]) -> Array:
        return self.given[kind].reshape(*shape, self.runs)

    def disturbance(self, cycle: int, cycles: int = 1) -> tuple[Array, Array]:
        if cycles > 1:
            raise NoTables("a sample can be taken after its cycle")
        times, values = super().disturbance(cycle)
        level = self.given["disturbance"]
        return times, values + level if level.size else values


class _OpenedLoop(Loop):
    """The loop, cut open at the primary controller."""

    def __init__(self, setup: Setup) -> None:
        primary: Any = _GivenCommands()
        self._primary = primary
        super().__init__(replace(setup, controller=replace(setup.controller, primary=primary)))
        scenario, inputs = setup.scenario, len(setup.plant.inputs)
        outputs, disturbances = len(setup.plant.outputs), scenario.process_noise.size
        none = quiet_scenario(outputs, disturbances).disturbance
        self._noise_alone = replace(scenario, disturbance=none)
        sizes = [
            self.size,
            *noise_rows(scenario).values(),
            disturbances * bool(scenario.disturbance.values.any()),
            *(1, inputs, inputs),
        ]
        self.rows = Rows(*(slice(*pair) for pair in pairwise(np.cumsum([0, *sizes]).tolist())))

    def _within_limits(self, plan: Array) -> Array:
        return self._applied[None]

    def answer(
        self, vectors: Array, memory: Memory, times: CycleTimes, shares: Array | None = None
    ) -> tuple[Memory, list[Array]]:
        """Step every vector on one run's timing. Return the next memory; and the errors, the next
        states and the outputs (shares, outputs, vectors) at these shares of the cycle."""
        shares, count = np.zeros(1) if shares is None else shares, vectors.shape[1]
        plant, vectors = self.setup.plant, np.tile(vectors, shares.size)
        runs = vectors.shape[1]
        given = {name: vectors[rows] for name, rows in self.rows._asdict().items()}
        # Only the last vector has a reference, which must do nothing but add to its error.
        given["reference"] = np.zeros((len(plant.outputs), runs))
        given["reference"][:, count - 1 :: count] = 1
        self._primary.commands, self._applied = given["commands"], given["applied"]
        memory = {name: part.repeat(runs, axis=-1) for name, part in memory.items()}
        times = CycleTimes(**{name: at.repeat(runs, axis=-1) for name, at in vars(times).items()})
        inputs = _GivenInputs(self._noise_alone, self.setup.period, 0, runs, given=given)
        state, memory, cycle = self.step(given["state"], memory, times, inputs)
        between = plant.output(cycle.state_at(shares.repeat(count) * times.interval))
        return {name: part[..., :1].copy() for name, part in memory.items()}, [
            (self._primary.error - given["reference"])[:, :count],
            state[:, :count],
            between.reshape(-1, shares.size, count).swapaxes(0, 1),
        ]
