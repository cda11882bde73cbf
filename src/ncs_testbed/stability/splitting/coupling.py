"""Which states, inputs and outputs of a loop act on each other.

If its coupling graph has several strongly connected components, every matrix of the loop is block
triangular in the same way, and ρ is the largest of the diagonal blocks' own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.controller import Observation
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.timing.stages import INTERVAL

# Cycles before a probe, in which a compensator's memory fills.
_WARM_UP = 4


@dataclass(frozen=True)
class Block:
    """Indices of the plant's states, its inputs, the controller's states, and the outputs that
    these inputs and states read."""

    states: tuple[int, ...]
    inputs: tuple[int, ...]
    controller_states: tuple[int, ...]
    outputs: tuple[int, ...]


class ControllerProbe:
    """The controller's step as a matrix, from [state; measurements] to [commands; next state]."""

    def __init__(self, setup: Setup) -> None:
        self._controller, self._period = setup.controller, setup.period
        self._window, self._outputs = setup.controller.compensator.window, len(setup.plant.C)
        self._inputs, self._size = setup.plant.B.shape[1], setup.controller.initial.size
        self.measured = np.isin(np.arange(self._outputs), np.concatenate(setup.sensors))
        # Each has, for some cycles, which measurements arrive at which age.
        shape = (_WARM_UP + self._window, self._window, self._outputs)
        self._punctual = np.zeros(shape, dtype=bool)
        self._punctual[:, 0] = self.measured
        self._erratic = (random_stream(0, "coupling").random(shape) < 0.6) & self.measured
        silent, everything = self._punctual.copy(), self._erratic.copy()
        silent[-1], everything[-1] = False, self.measured
        self._matrices = [self._matrix(each) for each in (self._punctual, silent, everything)]
        self._erratic_matrix = self._matrix(self._erratic)

    def links(self) -> Array:
        """(inputs + states, states + outputs): whether the column can act on the row."""
        acts = (np.array([*self._matrices, self._erratic_matrix]) != 0).any(axis=0)
        by_age = acts[:, self._size :].reshape(len(acts), self._window, self._outputs)
        return np.hstack([acts[:, : self._size], by_age.any(axis=1)])

    def matrices_of(self, block: Block) -> Array:
        """The block's own entries when all measurements are punctual, and when none arrives."""
        return np.array([self._entries(matrix, block) for matrix in self._matrices[:2]])

    def ignores_other_arrivals(self, block: Block) -> bool:
        """Whether the block's entries stay the same if the other measurements are punctual."""
        arrivals = self._punctual.copy()
        arrivals[:, :, block.outputs] = self._erratic[:, :, block.outputs]
        before, after = (
            self._entries(matrix, block)
            for matrix in (self._erratic_matrix, self._matrix(arrivals))
        )
        return bool(np.allclose(before, after, rtol=1e-9, atol=0))

    def _entries(self, matrix: Array, block: Block) -> Array:
        rows = [*block.inputs, *(self._inputs + state for state in block.controller_states)]
        ages = self._size + self._outputs * np.arange(self._window)
        columns = [*block.controller_states, *np.add.outer(ages, block.outputs).ravel()]
        return np.asarray(matrix[np.ix_(np.array(rows), np.array(columns, dtype=int))])

    def _matrix(self, arrivals: Array) -> Array:
        """Of the last of these cycles."""
        memory, nothing = self._controller.compensator.start(1), np.zeros((self._size, 1))
        for arrived in arrivals[:-1] if memory else ():
            seen = self._observation(np.zeros((*arrived.shape, 1)), arrived)
            memory = self._controller.step(nothing, memory, seen, limits=False)[2]
        runs = self._size + arrivals[-1].size
        state, values = np.split(np.eye(runs), [self._size])
        memory = {key: np.repeat(part, runs, axis=-1) for key, part in memory.items()}
        seen = self._observation(values.reshape(*arrivals[-1].shape, runs), arrivals[-1])
        return np.vstack(self._controller.step(state, memory, seen, limits=False)[:2])

    def _observation(self, values: Array, arrived: Array) -> Observation:
        period = np.full(values.shape[-1], self._period)
        ages, history = np.arange(self._window), self._controller.compensator.history
        return Observation(
            values,
            np.broadcast_to(arrived[..., None], values.shape),
            np.broadcast_to((0.3 - ages)[:, None, None] * period, values.shape),
            (0.6 + np.arange(-history, 0))[:, None] * period,
            0.5 * period,
            period,
            np.zeros((self._outputs, 1)),
        )


def may_fall_apart(setup: Setup) -> bool:
    """A cheap test that spares most loops the probe: whether the plant stays in pieces under the
    primary controller alone. Commands that carry a plan are not split."""
    plant, primary = setup.plant, setup.controller.primary
    order, size = len(plant.A), primary.initial.size
    state, error = np.split(np.eye(size + len(plant.C)), [size])
    commands, following = map(np.abs, primary.step(state, error, limits=False))
    acts = np.vstack([np.abs(plant.B) @ commands, following])
    links = np.hstack([acts[:, size:] @ np.abs(plant.C), acts[:, :size]])
    links[:order, :order] += np.abs(plant.A)
    return not setup.controller.schedule and len(set(_components(links > 0)[:order])) > 1


def blocks_of(setup: Setup, probe: ControllerProbe) -> tuple[list[Block], list[int]]:
    """The blocks that hold feedback, and the plant's states that lie in none of them."""
    plant, compensator = setup.plant, setup.controller.compensator
    sizes = [*plant.B.shape, setup.controller.initial.size, len(plant.C)]
    states, inputs, inner, outputs = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    links = np.zeros((sum(sizes), sum(sizes)), dtype=bool)
    links[np.ix_(states, np.r_[states, inputs])] = np.hstack([plant.A, plant.B]) != 0
    links[np.ix_(outputs, states)] = plant.C != 0
    links[np.ix_(np.r_[inputs, inner], np.r_[inner, outputs])] = probe.links()
    if compensator.history or compensator.start(1):
        # On other timing, such a compensator's links may run the other way too.
        remembering = inner[setup.controller.primary.initial.size :]
        links[remembering] |= links[:, remembering].T
        links[:, remembering] |= links[remembering].T

    component, connected = _components(links), _components(links | links.T)
    feedback = sorted(set(component[inputs]) & set(component[states]), key=list(component).index)
    if not feedback:
        return [], []
    loose = np.flatnonzero(~np.isin(component, feedback))
    interval = setup.timing.stages[INTERVAL][0]
    # On a fixed grid, timing cannot move the plant's states that no feedback reaches. All else
    # that is loose joins a block, which stays block triangular.
    open_loop = np.intersect1d(loose, states if interval.low == interval.high else states[:0])
    homes = {connected[component == label][0]: label for label in reversed(feedback)}
    for node in np.setdiff1d(loose, open_loop):
        component[node] = homes.get(connected[node], feedback[0])

    def block(label: int) -> Block:
        inside = component == label
        readers = np.r_[inputs[inside[inputs]], inner[inside[inner]]]
        read = links[np.ix_(readers, outputs)].any(axis=0)
        members = (inside[states], inside[inputs], inside[inner], read)
        return Block(*(tuple(np.flatnonzero(member).tolist()) for member in members))

    return [block(label) for label in feedback], open_loop.tolist()


def _components(links: Array) -> Array:
    return np.asarray(connected_components(sparse.csr_matrix(links), connection="strong")[1])
