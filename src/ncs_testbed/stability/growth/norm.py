"""A norm in which the loop's growth varies little from cycle to cycle.

Any norm gives the same long-run rate. One near the leading eigenfunction of the second-moment
map gives it with little noise, and with little of the low bias that rare runs cause.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_lyapunov

from ncs_testbed.arrays import Array

_MOST_ROUNDS = 60
_MOST_WORK = 1.5e9
# The share of the norm that starts spread evenly over all directions.
EVEN_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Norm:
    """|s|² = |roots[mode] s|². `likely` (N, N) turns white noise into states that last."""

    roots: Array
    likely: Array

    def squared(self, state: Array, modes: Array) -> Array:
        if len(self.roots) == 1:
            return _column_squares(self.roots[0] @ state)
        squares = np.empty(state.shape[1])
        for mode in np.flatnonzero(np.bincount(modes)):
            members = np.flatnonzero(modes == mode)
            squares[members] = _column_squares(self.roots[mode] @ state.take(members, axis=1))
        return squares

    def start(self, modes: Array, rng: np.random.Generator) -> Array:
        """States of norm 1, mostly along the mean loop's slowest mode.

        The even share keeps a mode that only the randomness excites from hiding behind that one.
        """
        lasting, even = rng.standard_normal((2, len(self.likely), modes.size))
        lasting = self.likely @ lasting
        for mode in np.unique(modes):
            even[:, modes == mode] = np.linalg.solve(self.roots[mode], even[:, modes == mode])
        state = sum(
            part * np.sqrt(share / self.squared(part, modes))
            for part, share in ((lasting, 1 - EVEN_SHARE), (even, EVEN_SHARE))
        )
        return np.asarray(state / np.sqrt(self.squared(np.asarray(state), modes)))


def fitted_norm(matrices: Array, before: Array, after: Array, modes: int) -> Norm:
    """From samples (samples, N, N) of one cycle, each with its mode before and after."""
    samples, size, _ = matrices.shape
    mean = matrices.mean(axis=0)
    radius = max(float(np.abs(np.linalg.eigvals(mean)).max()), 0.3)
    # Just outside the slowest pole, so that it stands out even when all poles crowd near 1.
    distance = abs(1 - radius)
    margin = min(0.05 * distance, 0.02) + 1e-9
    first = _gramian(mean.T / (radius * (1 + margin)))
    likely = _gramian(mean / (radius * (1 + min(margin, distance**2 + 1e-9))))
    counts = np.bincount(before, minlength=modes)
    average = sparse.csr_matrix(
        (1 / counts[before], (before, np.arange(samples))), (modes, samples)
    )
    transposed = np.ascontiguousarray(matrices.swapaxes(1, 2))
    weights = np.tile(first, (modes, 1, 1))
    for _ in range(min(_MOST_ROUNDS, int(_MOST_WORK / (samples * size**3)) + 3)):
        earlier = (transposed @ weights[after] @ matrices).reshape(samples, -1)
        update = (average @ earlier).reshape(weights.shape)
        update[counts < 8] = earlier.mean(axis=0).reshape(size, size)
        scale = np.trace(update, axis1=1, axis2=2).mean()
        if not scale > 0:
            break
        # Keeping a little of the last round stops a periodic chain from swinging.
        weights = 0.8 * update / scale + 0.2 * weights
    sizes = np.trace(weights, axis1=1, axis2=2)[:, None, None]
    return Norm(_root(weights + 1e-5 * sizes * first).swapaxes(1, 2), _root(likely))


def _gramian(A: Array) -> Array:
    """Σ Aᵗ Aᵗᵀ, scaled to trace 1. A poor solution only makes the estimate noisier."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            gramian = solve_discrete_lyapunov(A, np.eye(len(A)), method="bilinear")
        except np.linalg.LinAlgError:
            gramian = np.eye(len(A))
    usable = np.isfinite(gramian).all() and np.trace(gramian) > 0
    return np.asarray(gramian / np.trace(gramian) if usable else np.eye(len(A)) / len(A))


def _root(matrices: Array) -> Array:
    sizes, directions = np.linalg.eigh(matrices)
    sizes = np.maximum(np.abs(sizes), 1e-15 * sizes.max(axis=-1, keepdims=True))
    return np.asarray(directions * np.sqrt(sizes)[..., None, :])


def _column_squares(columns: Array) -> Array:
    return np.asarray(np.einsum("ir,ir->r", columns, columns))
