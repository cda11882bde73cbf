"""Sums over a graph's edges, each done in the way that is fastest for its sizes."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ncs_testbed.arrays import Array

_LARGEST_DENSE = 1e7


class ModePairs(NamedTuple):
    """The pairs of modes that edges join, in the order of their targets."""

    of_edge: Array
    source: Array
    target: Array
    modes: int

    @staticmethod
    def joining(source: Array, target: Array) -> "ModePairs":
        modes = int(max(source.max(), target.max())) + 1
        codes, pair = np.unique(target * modes + source, return_inverse=True)
        return ModePairs(pair, codes % modes, codes // modes, modes)

    def matrix(self, blocks: Array) -> Array | sparse.bsr_matrix:
        """With each pair's block at (target, source)."""
        (pairs, rows, columns), modes = blocks.shape, self.modes
        first = np.searchsorted(self.target, np.arange(modes + 1))
        matrix = sparse.bsr_matrix((blocks, self.source, first), (modes * rows, modes * columns))
        dense = 4 * pairs > modes**2 and modes**2 * rows * columns < _LARGEST_DENSE
        return matrix.toarray() if dense else matrix


def sandwiches(
    pairs: ModePairs, change: Array, chance: Array
) -> tuple[Callable[[Array], Array], float]:
    """The map from P (modes, c, c) to Σ chance · C P[source] Cᵀ for each target, and about the
    nanoseconds that it takes."""
    edges, rows, columns = change.shape
    entries, products = rows * columns, rows * columns * (rows + columns)
    costs = {
        _edge_by_edge: edges * (300 + 0.3 * products + 2 * (rows**2 + columns**2)),
        _mode_by_mode: edges * (3 * entries + 0.1 * products) + 5000 * pairs.modes,
    }
    if pairs.source.size * entries**2 < _LARGEST_DENSE and 4 * pairs.source.size < edges:
        costs[_pair_by_pair] = 1.2 * pairs.source.size * entries**2
    way = min(costs, key=costs.__getitem__)
    return way(pairs, change * np.sqrt(chance)[:, None, None]), costs[way]


def summing(into: Array, weights: Array, count: int | None = None) -> sparse.csr_matrix:
    """S (count, items), with (S·v)[j] = Σ weights[k] · v[k] over the k with into[k] = j."""
    shape = (count or into.max() + 1, into.size)
    return sparse.csr_matrix((weights, (into, np.arange(into.size))), shape)


def flat(matrices: Array) -> Array:
    """(count, r, c) as (count, r·c)."""
    return matrices.reshape(len(matrices), -1)


def _edge_by_edge(pairs: ModePairs, weighted: Array) -> Callable[[Array], Array]:
    source, target = pairs.source[pairs.of_edge], pairs.target[pairs.of_edge]
    gather = summing(target, np.ones(target.size), pairs.modes)
    transposed = np.ascontiguousarray(weighted.swapaxes(1, 2))
    return lambda inner: gather @ flat(weighted @ inner[source] @ transposed)


def _mode_by_mode(pairs: ModePairs, weighted: Array) -> Callable[[Array], Array]:
    """One product for all edges that leave a mode, and one for all that reach it."""
    _, rows, columns = weighted.shape
    leaving, sources = _grouped(pairs.source[pairs.of_edge], pairs.modes, rows)
    reaching, targets = _grouped(pairs.target[pairs.of_edge], pairs.modes, columns)
    left = weighted[leaving].reshape(-1, columns)
    right = weighted[reaching].swapaxes(1, 2).reshape(-1, rows)
    reorder, half = np.argsort(leaving)[reaching], np.empty(left.shape)

    def apply(inner: Array) -> Array:
        for moment, part in zip(inner, sources, strict=True):
            np.matmul(left[part], moment, out=half[part])
        turned = half.reshape(weighted.shape)[reorder].swapaxes(1, 2).reshape(-1, rows)
        return np.array([turned[part].T @ right[part] for part in targets])

    return apply


def _pair_by_pair(pairs: ModePairs, weighted: Array) -> Callable[[Array], Array]:
    """With Σ C ⊗ C over the edges of each pair."""
    _, rows, columns = weighted.shape
    order, parts = _grouped(pairs.of_edge, pairs.source.size, 1)
    entries = flat(weighted)[order]
    products = np.array([entries[part].T @ entries[part] for part in parts])
    products = products.reshape(-1, rows, columns, rows, columns).swapaxes(2, 3)
    kronecker = pairs.matrix(products.reshape(-1, rows**2, columns**2))
    return lambda inner: kronecker @ inner.ravel()


def _grouped(group: Array, count: int, width: int) -> tuple[Array, list[slice]]:
    """The order that sorts by group, and each group's rows then, at `width` rows an item."""
    ends = np.cumsum([0, *np.bincount(group, minlength=count)]) * width
    return np.argsort(group, kind="stable"), [slice(*pair) for pair in pairwise(ends.tolist())]
