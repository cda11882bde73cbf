"""Spectra of the linear maps that carry E[s sᵀ] from one cycle to the next."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ncs_testbed.arrays import Array

_DENSE_SIZE = 150
# Multiplications in one application of the map; only very large loops lose factors to it.
_FACTOR_BUDGET = 3e8
# The same, times the restarts of Arnoldi's iteration before it is given up.
_RESTART_BUDGET = 4e9
# A long delay gives many states with poles of about one size, on which that iteration stalls.
_LONG_LOOP, _FEW_ROWS = 60, 8


def leading_eigenvalues(
    apply: Callable[[Array], Array], start: Array, count: int = 1, restarts: int = 300
) -> Array:
    """Eigenvalues of a map that keeps matrices positive; the first is its spectral radius.

    `start` must be positive definite, so that it cannot miss the leading direction. The result
    is empty if Arnoldi's iteration does not settle.
    """

    def flat(vector: Array) -> Array:
        return apply(vector.reshape(start.shape)).ravel()

    if start.size <= max(_DENSE_SIZE, 2 * count + 2):
        values = np.linalg.eigvals(np.column_stack([flat(unit) for unit in np.eye(start.size)]))
    else:
        try:
            values = eigs(
                LinearOperator((start.size, start.size), flat, dtype=float),
                k=count,
                # Oscillating loops have complex eigenvalues as large as the radius, which is real.
                which="LR" if count == 1 else "LM",
                v0=start.ravel(),
                ncv=min(start.size - 1, max(30, 3 * count)),
                tol=1e-10 if len(start) <= _LONG_LOOP else 1e-4,
                maxiter=restarts,
                return_eigenvectors=False,
            )
        except ArpackError:
            return np.zeros(0, dtype=complex)
    return np.asarray(values[np.argsort(-np.abs(values))][:count], dtype=complex)


def independent_spectrum(matrices: Array, count: int = 1) -> Array:
    """The largest eigenvalues of the mean of A ⊗ A over samples (samples, N, N): the paper's test.

    Few entries vary, and in few ways. With their covariance as Σ vec(F) vec(F)ᵀ, the map is
    P → Ā P Āᵀ + Σ F P Fᵀ, which needs no N⁴ memory.
    """
    size = matrices.shape[1]
    mean, varying, deviations = _split(matrices.reshape(len(matrices), -1))
    mean = mean.reshape(size, size)
    if not varying.size:
        poles = np.linalg.eigvals(mean)
        products = np.outer(poles, poles).ravel()
        return np.asarray(products[np.argsort(-np.abs(products))][:count], dtype=complex)
    rows, row_of = np.unique(varying // size, return_inverse=True)
    columns, column_of = np.unique(varying % size, return_inverse=True)
    most = int(_FACTOR_BUDGET / (rows.size * columns.size * (rows.size + columns.size))) + 1
    spread = _covariance_factors(deviations)[:most]
    factors = np.zeros((rows.size, len(spread), columns.size))
    factors[row_of, :, column_of] = spread.T
    long_loop = count == 1 and size > _LONG_LOOP and rows.size <= _FEW_ROWS
    if long_loop and (radius := _radius_by_responses(mean, rows, columns, factors)):
        return np.array([radius], dtype=complex)
    tall, wide = factors.reshape(-1, columns.size), factors.reshape(rows.size, -1)
    read, written = np.ix_(columns, columns), np.ix_(rows, rows)

    def apply(moment: Array) -> Array:
        moved = mean @ moment @ mean.T
        moved[written] += (tall @ moment[read]).reshape(wide.shape) @ wide.T
        return np.asarray(moved)

    work = 2 * size**3 + factors.size * (rows.size + columns.size)
    return leading_eigenvalues(
        apply, np.eye(size), count, min(int(_RESTART_BUDGET / work) + 2, 300)
    )


def independent_radius(matrices: Array) -> float:
    """ρ(E[A ⊗ A]), or NaN if it could not be found."""
    spectrum = independent_spectrum(matrices)
    return float(abs(spectrum[0])) if spectrum.size else float("nan")


def _radius_by_responses(mean: Array, rows: Array, columns: Array, factors: Array) -> float | None:
    """The radius to about 1e-4, for `factors` (rows, count, columns) that write to few rows.

    What is written there returns k + 1 cycles later through G = F Ā^k[columns, rows]. The radius
    is the λ at which Σ_k Σ_F G ⊗ G / λ^(k + 1) has the spectral radius 1, or else that of Ā ⊗ Ā.
    """
    slowest = float(np.abs(np.linalg.eigvals(mean)).max())
    if slowest < 0.5:
        return None
    few, steps = rows.size, 128 if rows.size <= 5 else 64
    step, unit = mean / slowest, np.eye(len(mean))
    # The power k = steps · long + short takes 2 · steps products for steps² responses.
    short = [unit[:, rows]]
    for _ in range(steps - 1):
        short.append(step @ short[-1])
    written, leap, read = np.hstack(short), np.linalg.matrix_power(step, steps), unit[columns]
    returns = np.empty((steps, steps, few**2, few**2))
    for long in range(steps):
        G = (factors @ (read @ written)).reshape(few, -1, steps, few).transpose(2, 1, 0, 3)
        G = G.reshape(steps, -1, few**2) / slowest
        returns[long], read = G.swapaxes(1, 2) @ G, read @ leap
    if not np.isfinite(returns).all():
        return None

    def excess(growth: float) -> float:
        """For λ = slowest² · e^growth."""
        weights = np.exp(-growth * np.arange(1, steps**2 + 1))
        total = (weights @ returns.reshape(steps**2, -1)).reshape((few,) * 4).swapaxes(1, 2)
        return float(np.abs(np.linalg.eigvals(total.reshape(few**2, -1))).max()) - 1

    if excess(0) <= 0:
        return slowest**2
    from scipy.optimize import brentq  # slow to import, and seldom needed

    highest = 1e-3
    while excess(highest) > 0:
        highest *= 4
    return float(slowest**2 * np.exp(brentq(excess, 0, highest, xtol=1e-9)))


def _split(flat: Array) -> tuple[Array, Array, Array]:
    """The mean, the entries that vary by more than rounding, and their deviations."""
    reference = flat[0]
    blocks = [flat[first : first + 32] for first in range(0, len(flat), 32)]
    changed = np.zeros(reference.size, dtype=bool)
    for block in blocks:
        changed |= (block != reference).any(axis=0)
    varying = np.flatnonzero(changed)
    deviations = flat.take(varying, axis=1)
    mean = reference.copy()
    mean[varying] = deviations.mean(axis=0)
    deviations -= mean[varying]
    real = np.einsum("kv,kv->v", deviations, deviations) > 1e-24 * len(flat)
    return mean, varying[real], deviations if real.all() else deviations[:, real]


def _covariance_factors(deviations: Array) -> Array:
    """Rows F, largest first, with Σ Fᵀ F the covariance of the samples' entries."""
    samples, entries = deviations.shape
    if samples < entries:
        sizes, mixes = np.linalg.eigh(deviations @ deviations.T)
        factors = mixes.T @ deviations
    else:
        sizes, directions = np.linalg.eigh(deviations.T @ deviations)
        factors = np.sqrt(sizes.clip(0))[:, None] * directions.T
    return np.asarray(factors[sizes > 1e-14 * sizes[-1]][::-1] / np.sqrt(samples))
