"""A graph for too many timing states to list: those that lie close together are lumped in a mode.

Each mode keeps a weighted cloud of real timing states. Every outcome leaves it with its exact
chance, which is shared among a few edges. These differ in the timing state that they take from the
cloud and in the levels of the continuous stages, both from Latin hypercubes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.graph import MOST_MOMENTS, Graph
from ncs_testbed.stability.growth.timing_model import CHAINS, Columns, TimingModel, joined, take
from ncs_testbed.time_limit import check_time

# Timing states that are closer than this, in periods, are not worth separate modes.
_CLOSE = 0.02
_MOST_EXPLORED = 4000


def pick(owner: Array, weights: Array, wanted: Array, levels: Array) -> Array:
    """For each `wanted` owner, one of its items: the quantile by weight. `owner` is sorted."""
    shares = np.cumsum(weights / np.bincount(owner, weights)[owner])
    first, beyond = np.searchsorted(owner, wanted), np.searchsorted(owner, wanted, side="right")
    before = np.append(0, shares)[first]
    return np.asarray(np.searchsorted(shares, before + levels).clip(first, beyond - 1))


class Cells:
    """The mode of a timing state is the nearest centre of its kind."""

    def __init__(self, model: TimingModel, timing_states: Columns, most: int) -> None:
        self._model = model
        features = model.features(timing_states)
        self._known = np.unique(model.kinds(timing_states), axis=1)
        kinds = self._kinds(timing_states)
        self._varying = np.ptp(features, axis=1) > 0
        features = features[self._varying]
        first = np.unique(kinds, return_index=True)[1]
        self.kinds, self._centres = kinds[first], features[:, first]
        self._move_to_the_middle(features, kinds)
        mode = self._nearest(features, kinds)
        distance = ((features - self._centres[:, mode]) ** 2).sum(axis=0)
        while self.kinds.size < most and distance.max() > _CLOSE**2:
            # The mode with the most spread gets a new centre, at a point far from the old.
            spread = np.bincount(mode, distance * (distance > _CLOSE**2))
            members = np.flatnonzero(mode == spread.argmax())
            members = members[np.argsort(distance[members], kind="stable")]
            far = members[
                np.searchsorted(np.cumsum(distance[members]), distance[members].sum() / 2)
            ]
            to_new = ((features - features[:, [far]]) ** 2).sum(axis=0)
            moving = (to_new < distance) & (kinds == kinds[far])
            mode[moving], distance[moving] = self.kinds.size, to_new[moving]
            self.kinds = np.append(self.kinds, kinds[far])
            self._centres = np.column_stack([self._centres, features[:, far]])
        for _ in range(3):
            self._move_to_the_middle(features, kinds)
        used = np.unique(self._nearest(features, kinds))
        self.kinds, self._centres = self.kinds[used], self._centres[:, used]
        self.chains = self._known[0, self.kinds]

    def locate(self, timing_states: Columns) -> tuple[Array, Array]:
        """Each timing state's mode, and a number by which to order those within a mode."""
        features = self._model.features(timing_states)[self._varying]
        return self._nearest(features, self._kinds(timing_states)), features.sum(axis=0)

    def _kinds(self, timing_states: Columns) -> Array:
        kinds = self._model.kinds(timing_states)
        if len(kinds) == 1:
            return np.asarray(np.searchsorted(self._known[0], kinds[0]))
        # A kind that exploring never met counts as the nearest one, and the twin runs see that.
        differences = kinds[:, :, None] != self._known[:, None]
        return np.asarray(np.tensordot(0.5 ** np.arange(len(kinds)), differences, 1).argmin(axis=1))

    def _nearest(self, features: Array, kinds: Array) -> Array:
        distance = (self._centres**2).sum(axis=0) - 2 * features.T @ self._centres
        distance[kinds[:, None] != self.kinds] = np.inf
        return np.asarray(distance.argmin(axis=1))

    def _move_to_the_middle(self, features: Array, kinds: Array) -> None:
        mode = self._nearest(features, kinds)
        sums = np.zeros_like(self._centres.T)
        np.add.at(sums, mode, features.T)
        counts = np.bincount(mode, minlength=self.kinds.size)
        self._centres = np.where(counts, sums.T / np.maximum(counts, 1), self._centres)


@dataclass(frozen=True, eq=False)
class Clouds:
    """Timing states in the order of their modes. A weight is one's share of the long run."""

    timing_states: Columns
    mode: Array
    weight: Array

    @staticmethod
    def of(cells: Cells, timing_states: Columns, weight: Array) -> "Clouds":
        mode, rank = cells.locate(timing_states)
        order = np.lexsort((rank, mode))
        return Clouds(take(timing_states, order), mode[order], np.maximum(weight[order], 1e-250))

    def draw(self, modes: Array, levels: Array) -> Columns:
        return take(self.timing_states, pick(self.mode, self.weight, modes, levels))


@dataclass(frozen=True, eq=False)
class AveragedGraph(Graph):
    """A `group` is the edges of one mode and outcome. It holds `repeats` independent hypercubes,
    and `repeat` says which an edge belongs to."""

    group: Array
    repeat: Array
    repeats: int
    cells: Cells
    clouds: Clouds


def averaged_graph(
    model: TimingModel,
    edges: int,
    modes: int,
    rng: np.random.Generator,
    rare_states: Columns | None = None,
) -> AveragedGraph:
    """A graph of about so many edges and modes, or as few as the chains allow. The modes also
    cover the `rare_states`, which exploring would not meet."""
    outcomes = model.outcomes
    explored = _explore(model, min(edges, _MOST_EXPLORED), rng)
    if rare_states:
        explored = joined([explored, rare_states])
    cells = Cells(model, explored, min(modes, int(MOST_MOMENTS / model.loop.size**2)))
    clouds = Clouds.of(cells, explored, np.ones(explored[CHAINS].size))
    mode, outcome = outcomes.following(cells.chains)
    repeats = 8 if edges >= 16 * mode.size else 4 if edges >= 4 * mode.size else 2
    # Each round's arrivals are the next one's clouds, so that these settle.
    for _ in range(model.depth):
        check_time()
        # Likelier groups get more edges, but a rare state of the chains is as good as any.
        mass: Array = np.bincount(clouds.mode, clouds.weight)
        mass = mass / np.bincount(cells.kinds, mass)[cells.kinds]
        worth = np.sqrt(mass[mode] * outcomes.chance[outcome])
        worth += worth.mean() / 4
        points = np.maximum(np.round(edges / repeats * worth / worth.sum()).astype(int), 1)
        cube, levels = _latin_hypercubes(np.repeat(points, repeats), outcomes.levels + 1, rng)
        group, repeat = np.divmod(cube, repeats)
        source, taken = mode[group], outcome[group]
        cycles, arrivals, _ = model.step(clouds.draw(source, levels[0]), taken, levels[1:])
        chance = outcomes.chance[taken] / (repeats * points[group])
        target = cells.locate(arrivals)[0]
        graph = AveragedGraph(
            source, target, chance, taken, cycles, group, repeat, repeats, cells, clouds
        )
        # A mode that nothing has reached keeps its cloud.
        kept = np.flatnonzero(~np.isin(clouds.mode, target))
        weight = np.append(_long_run_shares(graph)[source] * chance, np.zeros(kept.size))
        clouds = Clouds.of(cells, joined([arrivals, take(clouds.timing_states, kept)]), weight)
    return graph


def _explore(model: TimingModel, count: int, rng: np.random.Generator) -> Columns:
    """Timing states of all kinds. Some runs take any outcome alike, however rare it is."""
    outcomes, first = model.outcomes, model.start()
    kept_cycles = max(count // 400, 1) * model.pattern
    runs = max(count // kept_cycles, 4 * outcomes.states, 32)
    timing_state, daring = (
        take(first, np.arange(runs) % outcomes.states),
        np.geomspace(1e-3, 0.5, runs),
    )
    seen = []
    for _ in range(model.depth + kept_cycles):
        check_time()
        levels = rng.random((outcomes.levels + 2, runs))
        usual = pick(outcomes.source, outcomes.chance, timing_state[CHAINS], levels[0])
        any_one = pick(
            outcomes.source, np.ones(outcomes.chance.size), timing_state[CHAINS], levels[0]
        )
        dares = levels[1] < daring
        stages = np.where(dares, outcomes.evenly(levels[2:]), levels[2:])
        timing_state = model.step(timing_state, np.where(dares, any_one, usual), stages)[1]
        seen.append(timing_state)
    timing_states = joined(seen[-kept_cycles:])
    unseen = np.flatnonzero(~np.isin(first[CHAINS], timing_states[CHAINS]))
    return joined([timing_states, take(first, unseen)])


def _latin_hypercubes(
    points: Array, dimensions: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Cubes of so many points each: every point's cube, and its levels (dimensions, points)."""
    cube = np.repeat(np.arange(points.size), points)
    shuffled = np.argsort(cube + rng.random((dimensions, cube.size)), axis=1)
    rank = shuffled - (np.cumsum(points) - points)[cube]
    return cube, (rank + rng.random(rank.shape)) / points[cube]


def _long_run_shares(graph: Graph) -> Array:
    """The stationary distribution of the modes, by one step of inverse iteration."""
    modes = graph.source.max() + 1
    moves = sparse.csc_matrix((graph.chance, (graph.target, graph.source)), (modes, modes))
    shares = np.abs(
        spsolve(sparse.identity(modes, format="csc") * (1 + 1e-11) - moves, np.ones(modes))
    )
    return np.atleast_1d(shares / shares.sum())
