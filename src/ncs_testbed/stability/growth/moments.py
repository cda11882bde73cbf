"""The map L that carries second moments from one cycle to the next, one matrix for each mode:

L(P)[j] = Σ over the edges e from a mode i to j of  chance[e] · A[e] P[i] A[e]ᵀ
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.sums import ModePairs, flat, sandwiches, summing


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
    # With a counter: a number for each mode, 0 for the renewal modes, which rises along every edge
    # that leads to none of those.
    order: Array | None = None

    def transposed(self) -> "Jumps":
        """The jumps of the adjoint map, which carries quadratic forms backwards."""
        change = np.ascontiguousarray(self.change.swapaxes(1, 2))
        order = None if self.order is None else -self.order % (self.order.max() + 1)
        factors = (self.base.T, self.right.T, change, self.left.T)
        return Jumps(self.target, self.source, *factors, self.pattern, order)

    def spread_out(self, group: Array, factor: float) -> "Jumps":
        """Each matrix `factor` times as far from the mean of its group."""
        means = summing(group, 1 / np.bincount(group)[group]) @ flat(self.change)
        mean = means[group].reshape(self.change.shape)
        return replace(self, change=mean + factor * (self.change - mean))

    def values(self, forms: Array, moments: Array) -> Array:
        """trace(X[target] · A P[source] Aᵀ) for each edge, with X the `forms`."""
        pair, source, target, _ = ModePairs.joining(self.source, self.target)
        moved = self.base @ moments
        fixed = (forms.reshape(len(forms), -1)[target] * flat(moved @ self.base.T)[source]).sum(1)
        slope = (self.left.T @ forms)[target] @ (moved @ self.right.T)[source]
        outer = (self.left.T @ forms @ self.left)[self.target]
        inner = (self.right @ moments @ self.right.T)[self.source]
        varying = (2 * slope[pair] + outer @ self.change @ inner) * self.change
        return np.asarray(fixed[pair] + varying.sum(axis=(1, 2)))


class MomentMap:
    """L for these jumps and chances. One call takes about so many `nanoseconds`."""

    def __init__(self, jumps: Jumps, chance: Array) -> None:
        self._jumps, self._chance, self.pattern = jumps, chance, jumps.pattern
        pairs, size = ModePairs.joining(jumps.source, jumps.target), len(jumps.base)
        self.shape = (pairs.modes, size, size)
        self._mix = pairs.matrix(np.bincount(pairs.of_edge, chance)[:, None, None])
        means = summing(pairs.of_edge, chance) @ flat(jumps.change)
        self._mean_change = pairs.matrix(means.reshape(-1, *jumps.change.shape[1:]))
        self._changed, varying = sandwiches(pairs, jumps.change, chance)
        fixed = pairs.modes * size**2 * (0.3 * size + 10) + 0.5 * size * means.size
        self.nanoseconds = 5e4 + fixed + varying

    def mean_loop(self) -> tuple[Array, Array]:
        """The chances between modes as (target, source), and the long-run mean of A."""
        jumps, mix = self._jumps, self._mix @ np.eye(self.shape[0])
        ahead, behind = (_perron_vector(matrix) for matrix in (mix.T, mix))
        shares = ahead[jumps.target] * self._chance * behind[jumps.source]
        change = np.tensordot(shares / shares.sum(), jumps.change, 1)
        return mix, jumps.base + jumps.left @ change @ jumps.right

    def in_frame(self, frame: Array) -> "MomentMap":
        """The same map on Q, where P = frame · Q · frameᵀ."""
        moved, jumps, inverse = copy(self), self._jumps, np.linalg.inv(frame)
        base, left = inverse @ jumps.base @ frame, inverse @ jumps.left
        moved._jumps = replace(jumps, base=base, left=left, right=jumps.right @ frame)
        return moved

    def __call__(self, moments: Array) -> Array:
        """With A = B + U C V:  A P Aᵀ = B P Bᵀ + U C V P Bᵀ + its transpose + U C V P Vᵀ Cᵀ Uᵀ."""
        base, left, right = self._jumps.base, self._jumps.left, self._jumps.right
        modes, size, rows = len(moments), len(base), left.shape[1]
        read = right @ moments
        mixed = (self._mix @ flat(moments)).reshape(self.shape)
        cross = (self._mean_change @ read.reshape(-1, size)).reshape(modes, rows, size)
        changed = self._changed(read @ right.T).reshape(modes, rows, rows)
        moved = (base @ mixed + 2 * left @ cross) @ base.T + left @ changed @ left.T
        return np.asarray((moved + moved.swapaxes(1, 2)) / 2)


def _perron_vector(matrix: Array) -> Array:
    values, vectors = np.linalg.eig(matrix)
    return np.asarray(np.abs(vectors[:, values.real.argmax()]) + 1e-100)
