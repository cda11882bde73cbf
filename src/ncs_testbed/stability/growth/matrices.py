"""The matrices of a graph's edges, in coordinates that do not depend on the user's units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import matrix_balance, solve_triangular

from ncs_testbed.arrays import Array
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.graph import Graph
from ncs_testbed.stability.growth.moments import Jumps
from ncs_testbed.stability.growth.timing_model import Cycles, TimingModel
from ncs_testbed.time_limit import check_time

_NUMBERS_AT_ONCE = 4e5
_SCOUTS = 12
_ROUNDING = 1e-13
_DOUBLINGS = 10


@dataclass(frozen=True, eq=False)
class JumpCoordinates:
    """The jumps act on z = `of_state` · (the loop's state), and the state is `to_state` · z."""

    of_state: Array
    to_state: Array


def jumps_of(model: TimingModel, graph: Graph) -> tuple[Jumps, JumpCoordinates]:
    """Each edge's matrix A, with z⁺ = A·z, found by stepping the loop from a basis."""
    loop = model.loop
    base, columns, change = _matrices(loop, graph.cycles)
    typical, mean = np.abs(base), base.copy()
    typical[:, columns] += np.abs(change).mean(axis=0)
    mean[:, columns] += change.mean(axis=0)
    kept = _states_that_matter(typical, 0 if model.link_is_dead else len(loop.setup.plant.A))
    of_kept, to_kept = _even_coordinates(typical[np.ix_(kept, kept)], mean[np.ix_(kept, kept)])
    every = np.eye(loop.size)
    of_state, to_state = of_kept @ every[kept], every[:, kept] @ to_kept
    # Both factors are made orthonormal, so that a small `change` is small in z.
    right, scales = np.linalg.qr(to_state[columns].T)
    change = of_state @ change @ scales.T
    left = _directions(change)
    jumps = Jumps(
        graph.source,
        graph.target,
        of_state @ base @ to_state,
        left,
        left.T @ change,
        right.T,
        model.pattern,
    )
    return jumps, JumpCoordinates(of_state, to_state)


def images(loop: Loop, cycles: Cycles, vectors: Array) -> Array:
    """A · `vectors` (size, count) for each cycle, as (cycles, size, count)."""
    runs, count = cycles.times.start.size, vectors.shape[1]
    result = np.empty((runs, loop.size, count))
    batch = max(int(_NUMBERS_AT_ONCE / (loop.floats_per_run * count)), 1)
    for first in range(0, runs, batch):
        check_time()
        some = np.arange(first, min(first + batch, runs))
        repeated = cycles.take(np.repeat(some, count))
        moved = loop.step(np.tile(vectors, some.size), repeated.memory, repeated.times)[0]
        result[some] = moved.reshape(loop.size, some.size, count).swapaxes(0, 1)
    return result


def _matrices(loop: Loop, cycles: Cycles) -> tuple[Array, Array, Array]:
    """The first matrix, the columns in which others differ, and each one's difference there."""
    runs, every = cycles.times.start.size, np.eye(loop.size)
    scouted = images(
        loop, cycles.take(np.unique(np.linspace(0, runs - 1, _SCOUTS).astype(int))), every
    )
    base = scouted[0]
    varying = np.asarray(_differs(scouted, base, np.abs(base)).any(axis=(0, 1)))
    varying[0] = True
    # One mix of the other columns shows whether they vary in a cycle that was not scouted.
    mix = np.sqrt(np.arange(2, loop.size + 2))[:, None] * ~varying[:, None]
    mix /= np.maximum(np.abs(base).max(axis=0), 1)[:, None]
    found = images(loop, cycles, np.hstack([every[:, varying], mix]))
    if _differs(found[:, :, -1:], base @ mix, np.abs(base) @ mix).any():
        whole = np.empty((runs, loop.size, loop.size))
        whole[:, :, varying], whole[:, :, ~varying] = (
            found[:, :, :-1],
            images(loop, cycles, every[:, ~varying]),
        )
        varying |= _differs(whole, base, np.abs(base)).any(axis=(0, 1))
        return base, np.flatnonzero(varying), whole[:, :, varying] - base[:, varying]
    return base, np.flatnonzero(varying), found[:, :, :-1] - base[:, varying]


def _differs(values: Array, reference: Array, size: Array) -> Array:
    return np.asarray(np.abs(values - reference) > _ROUNDING * size)


def _states_that_matter(typical: Array, plant_states: int) -> Array:
    """Without those that are never read, or never written: they only add poles at zero.

    Past `plant_states`, a state that only ever copies itself goes too. It is a constant of the
    controller, such as its belief about what no sensor measures, and not a mode of the loop.
    """
    kept = np.ones(len(typical), dtype=bool)
    if plant_states:
        kept[plant_states:] = (typical != np.eye(len(typical))).any(axis=1)[plant_states:]
    while True:
        links = (typical > 0) & kept & kept[:, None]
        linked = links.any(axis=0) & links.any(axis=1)
        if (linked == kept).all() or not linked.any():
            return np.flatnonzero(kept)
        kept = np.asarray(linked)


def _even_coordinates(typical: Array, mean: Array) -> tuple[Array, Array]:
    """R and its inverse, such that the `mean` matrix stretches no R·x by much more than its radius.

    RᵀR = Σ (Mᵏ)ᵀ Mᵏ, with M the balanced mean over a little more than its radius.
    """
    units = matrix_balance(typical, permute=False, separate=True)[1][0]
    power = mean * units / units[:, None]
    power = power / (max(np.abs(np.linalg.eigvals(power)).max(), 0.5) * (1 + 2 ** (2 - _DOUBLINGS)))
    root = np.eye(len(mean))
    for _ in range(_DOUBLINGS):
        root = np.linalg.qr(np.vstack([root, root @ power]))[1]
        power = power @ power
        if np.abs(power).max() < 1e-3:
            break
    return root / units, units[:, None] * solve_triangular(root, np.eye(len(mean)))


def _directions(change: Array) -> Array:
    """An orthonormal basis of the columns of all changes, down to rounding."""
    wide = change.swapaxes(0, 1).reshape(change.shape[1], -1)
    sizes, directions = np.linalg.eigh(wide @ wide.T)
    return np.asarray(directions[:, sizes >= min(max(1e-15 * sizes[-1], 1e-26), sizes[-1])])
