"""A graph for timing with too many pasts to list: pasts that lie close together share a mode.

Each mode keeps a weighted cloud of real pasts. Every outcome leaves it with its exact chance,
which is shared among a few edges. These differ in the past that they take from the cloud and in
the levels of the continuous stages, both from Latin hypercubes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.graph import MOST_MOMENTS, Graph
from ncs_testbed.stability.growth.process import CHAINS, Columns, Process, joined, take

# Pasts that are closer than this, in periods, are not worth a mode of their own.
_CLOSE = 0.02
_MOST_EXPLORED = 4000


def pick(owner: Array, weights: Array, wanted: Array, levels: Array) -> Array:
    """For each `wanted` owner, one of its items: the quantile by weight. `owner` is sorted."""
    shares = np.cumsum(weights / np.bincount(owner, weights)[owner])
    first, beyond = np.searchsorted(owner, wanted), np.searchsorted(owner, wanted, side="right")
    before = np.append(0, shares)[first]
    return np.asarray(np.searchsorted(shares, before + levels).clip(first, beyond - 1))


class Cells:
    """The mode of a past is the nearest centre of its kind."""

    def __init__(self, process: Process, pasts: Columns, most: int) -> None:
        self._process = process
        features = process.features(pasts)
        self._known = np.unique(process.kinds(pasts), axis=1)
        kinds = self._kinds(pasts)
        self._varying = np.ptp(features, axis=1) > 0
        features = features[self._varying]
        first = np.unique(kinds, return_index=True)[1]
        self.kinds, self._centres = kinds[first], features[:, first]
        self._move_to_the_middle(features, kinds)
        mode = self._nearest(features, kinds)
        distance = ((features - self._centres[:, mode]) ** 2).sum(axis=0)
        while self.kinds.size < most and distance.max() > _CLOSE**2:
            # The mode with the most spread gets a new centre, at a past that is far from the old.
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

    def locate(self, pasts: Columns) -> tuple[Array, Array]:
        """Each past's mode, and a number by which to order the pasts within a mode."""
        features = self._process.features(pasts)[self._varying]
        return self._nearest(features, self._kinds(pasts)), features.sum(axis=0)

    def _kinds(self, pasts: Columns) -> Array:
        kinds = self._process.kinds(pasts)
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
    """Pasts in the order of their modes. A weight is a past's share of the long run."""

    pasts: Columns
    mode: Array
    weight: Array

    @staticmethod
    def of(cells: Cells, pasts: Columns, weight: Array) -> "Clouds":
        mode, rank = cells.locate(pasts)
        order = np.lexsort((rank, mode))
        return Clouds(take(pasts, order), mode[order], np.maximum(weight[order], 1e-250))

    def draw(self, modes: Array, levels: Array) -> Columns:
        return take(self.pasts, pick(self.mode, self.weight, modes, levels))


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
    process: Process, edges: int, modes: int, rng: np.random.Generator
) -> AveragedGraph:
    """A graph of about so many edges and modes, or as few as the chains allow."""
    outcomes = process.outcomes
    explored = _explore(process, min(edges, _MOST_EXPLORED), rng)
    cells = Cells(process, explored, min(modes, int(MOST_MOMENTS / process.loop.size**2)))
    clouds = Clouds.of(cells, explored, np.ones(explored[CHAINS].size))
    mode, outcome = outcomes.following(cells.chains)
    repeats = 8 if edges >= 16 * mode.size else 4 if edges >= 4 * mode.size else 2
    # Each round's arrivals are the next one's clouds, so that these settle.
    for _ in range(process.depth):
        # Likelier groups get more edges, but a rare state of the chains is as good as any.
        mass: Array = np.bincount(clouds.mode, clouds.weight)
        mass = mass / np.bincount(cells.kinds, mass)[cells.kinds]
        worth = np.sqrt(mass[mode] * outcomes.chance[outcome])
        worth += worth.mean() / 4
        points = np.maximum(np.round(edges / repeats * worth / worth.sum()).astype(int), 1)
        cube, levels = _latin_hypercubes(np.repeat(points, repeats), outcomes.levels + 1, rng)
        group, repeat = np.divmod(cube, repeats)
        source, taken = mode[group], outcome[group]
        cycles, arrivals, _ = process.step(clouds.draw(source, levels[0]), taken, levels[1:])
        chance = outcomes.chance[taken] / (repeats * points[group])
        target = cells.locate(arrivals)[0]
        graph = AveragedGraph(
            source, target, chance, taken, cycles, group, repeat, repeats, cells, clouds
        )
        # A mode that nothing has reached keeps its cloud.
        kept = np.flatnonzero(~np.isin(clouds.mode, target))
        weight = np.append(_long_run_shares(graph)[source] * chance, np.zeros(kept.size))
        clouds = Clouds.of(cells, joined([arrivals, take(clouds.pasts, kept)]), weight)
    return graph


def _explore(process: Process, count: int, rng: np.random.Generator) -> Columns:
    """Pasts of all kinds. Each run has its own chance to take any outcome, however rare."""
    outcomes, first = process.outcomes, process.start()
    kept_cycles = max(count // 400, 1) * process.pattern
    runs = max(count // kept_cycles, 4 * outcomes.states, 32)
    past, daring = take(first, np.arange(runs) % outcomes.states), np.geomspace(1e-3, 0.5, runs)
    seen = []
    for _ in range(process.depth + kept_cycles):
        levels = rng.random((outcomes.levels + 2, runs))
        usual = pick(outcomes.source, outcomes.chance, past[CHAINS], levels[0])
        any_one = pick(outcomes.source, np.ones(outcomes.chance.size), past[CHAINS], levels[0])
        dares = levels[1] < daring
        stages = np.where(dares, outcomes.evenly(levels[2:]), levels[2:])
        past = process.step(past, np.where(dares, any_one, usual), stages)[1]
        seen.append(past)
    pasts = joined(seen[-kept_cycles:])
    unseen = np.flatnonzero(~np.isin(first[CHAINS], pasts[CHAINS]))
    return joined([pasts, take(first, unseen)])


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
