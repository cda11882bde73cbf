"""The map L that carries second moments from one cycle to the next, one matrix for each mode:

L(P)[j] = Σ over the edges e from a mode i to j of  chance[e] · A[e] P[i] A[e]ᵀ
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ncs_testbed.arrays import Array

_LARGEST_KRONECKER = 1e7


@dataclass(frozen=True, eq=False)
class Jumps:
    """Each edge's matrix, as A[e] = base + left · change[e] · right.

    Timing moves a matrix in few directions, so `change` (edges, r, c) is small.
    """

    source: Array
    target: Array
    base: Array
    left: Array
    change: Array
    right: Array
    # The modes come round in a fixed order of this many cycles.
    pattern: int = 1

    @property
    def modes(self) -> int:
        return int(max(self.source.max(), self.target.max())) + 1

    def transposed(self) -> "Jumps":
        """The jumps of the adjoint map, which carries quadratic forms backwards."""
        change = np.ascontiguousarray(self.change.swapaxes(1, 2))
        return Jumps(
            self.target, self.source, self.base.T, self.right.T, change, self.left.T, self.pattern
        )

    def spread_out(self, group: Array, factor: float) -> "Jumps":
        """Each matrix `factor` times as far from the mean of its group."""
        means = _summing(group, 1 / np.bincount(group)[group]) @ _flat(self.change)
        mean = means[group].reshape(self.change.shape)
        return replace(self, change=mean + factor * (self.change - mean))

    def values(self, forms: Array, moments: Array) -> Array:
        """trace(X[target] · A P[source] Aᵀ) for each edge, with X the `forms`."""
        pair, source, target = _pairs(self)
        moved = self.base @ moments
        fixed = (forms.reshape(len(forms), -1)[target] * _flat(moved @ self.base.T)[source]).sum(1)
        slope = (self.left.T @ forms)[target] @ (moved @ self.right.T)[source]
        outer = (self.left.T @ forms @ self.left)[self.target]
        inner = (self.right @ moments @ self.right.T)[self.source]
        varying = (2 * slope[pair] + outer @ self.change @ inner) * self.change
        return np.asarray(fixed[pair] + varying.sum(axis=(1, 2)))


class MomentMap:
    """L for these jumps and chances. `work` is about its multiplications for one call."""

    def __init__(self, jumps: Jumps, chance: Array) -> None:
        self._jumps, self.pattern = jumps, jumps.pattern
        (edges, rows, columns), modes, size = jumps.change.shape, jumps.modes, len(jumps.base)
        self.shape = (modes, size, size)
        pair, source, target = _pairs(jumps)
        first = np.searchsorted(target, np.arange(modes + 1))

        def by_pair(blocks: Array) -> sparse.bsr_matrix:
            shape = (modes * blocks.shape[1], modes * blocks.shape[2])
            return sparse.bsr_matrix((blocks, source, first), shape)

        self._mix = sparse.csr_matrix((np.bincount(pair, chance), source, first), (modes, modes))
        means = _summing(pair, chance) @ _flat(jumps.change)
        self._mean_change = by_pair(means.reshape(-1, rows, columns))
        self._changed: Callable[[Array], Array]
        one_by_one = edges * (rows * columns * (rows + columns) + 1000)
        summed = source.size * (rows * columns) ** 2
        if summed < min(one_by_one / 2, _LARGEST_KRONECKER) and 4 * source.size < edges:
            kronecker = by_pair(_summed_kronecker(jumps.change, chance, pair))
            self._changed = lambda inner: kronecker @ inner.ravel()
        else:
            gather, change = _summing(jumps.target, chance, modes), jumps.change
            transposed = np.ascontiguousarray(change.swapaxes(1, 2))
            self._changed = lambda inner: gather @ _flat(change @ inner[jumps.source] @ transposed)
            summed = one_by_one
        self.work = 3 * modes * size**3 + source.size * size * (size + rows * columns) + summed

    def __call__(self, moments: Array) -> Array:
        """With A = B + U C V:  A P Aᵀ = B P Bᵀ + U C V P Bᵀ + its transpose + U C V P Vᵀ Cᵀ Uᵀ."""
        base, left, right = self._jumps.base, self._jumps.left, self._jumps.right
        modes, size, rows = len(moments), len(base), left.shape[1]
        read = right @ moments
        mixed = (self._mix @ _flat(moments)).reshape(self.shape)
        cross = (self._mean_change @ read.reshape(-1, size)).reshape(modes, rows, size)
        changed = self._changed(read @ right.T).reshape(modes, rows, rows)
        moved = (base @ mixed + 2 * left @ cross) @ base.T + left @ changed @ left.T
        return np.asarray((moved + moved.swapaxes(1, 2)) / 2)


def _pairs(jumps: Jumps) -> tuple[Array, Array, Array]:
    """Each edge's pair of modes, and the pairs' sources and targets, in the order of the latter."""
    modes = jumps.modes
    codes, pair = np.unique(jumps.target * modes + jumps.source, return_inverse=True)
    return pair, codes % modes, codes // modes


def _summed_kronecker(change: Array, chance: Array, pair: Array) -> Array:
    """Σ chance · C ⊗ C over the edges of each pair."""
    _, rows, columns = change.shape
    order = np.argsort(pair, kind="stable")
    weighted = (_flat(change) * np.sqrt(chance)[:, None])[order]
    parts = np.split(weighted, np.cumsum(np.bincount(pair))[:-1])
    products = np.array([part.T @ part for part in parts])
    products = products.reshape(-1, rows, columns, rows, columns).swapaxes(2, 3)
    return products.reshape(-1, rows**2, columns**2)


def _summing(into: Array, weights: Array, count: int | None = None) -> sparse.csr_matrix:
    shape = (count or into.max() + 1, into.size)
    return sparse.csr_matrix((weights, (into, np.arange(into.size))), shape)


def _flat(matrices: Array) -> Array:
    return matrices.reshape(len(matrices), -1)
