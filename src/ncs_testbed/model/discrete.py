"""Exact discretisation of dx/dt = A x + B u under a held input."""

import numpy as np
from scipy.fft import dct
from scipy.linalg import expm

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.model.flow import Flow

_NODE_COUNTS = (24, 64, 256, 1024)
_LARGEST_GROWTH = 1e7


def discretise(A: Array, B: Array, seconds: float | Array) -> Array:
    """[Φ Γ] of shape (..., n, n + m), such that x(τ) = Φ x(0) + Γ u for a constant u."""
    generator = np.zeros((len(A) + B.shape[1],) * 2)
    generator[: len(A)] = np.hstack([A, B])
    return np.asarray(expm(np.multiply.outer(seconds, generator))[..., : len(A), :])


def noise_covariance(A: Array, intensity: Array, seconds: float) -> Array:
    """Covariance that white noise of this intensity (n, n) adds to x."""
    # Van Loan's block exponential holds e^(−Aτ), so it takes a short step that is then doubled.
    halvings = max(int(np.log2(np.abs(A).sum(axis=1).max() * seconds + 1e-300)) + 1, 0)
    count = len(A)
    block = expm(np.block([[-A, intensity], [0 * A, A.T]]) * seconds / 2**halvings)
    step = block[count:, count:].T
    covariance = step @ block[:count, count:]
    for _ in range(halvings):
        covariance, step = covariance + step @ covariance @ step.T, step @ step
    return np.asarray((covariance + covariance.T) / 2)


def check_growth(A: Array, seconds: float) -> None:
    """Refuse a plant whose fastest mode, e^(λt), outgrows what one cycle can compute with."""
    if np.linalg.eigvals(A).real.max() * seconds > np.log(_LARGEST_GROWTH):
        raise InputError(
            f"plant: it grows more than {_LARGEST_GROWTH:g}-fold within {seconds:.3g} s, which is "
            "past the limit for one cycle; shorten the period or the delays"
        )


def flow_of(A: Array, B: Array, span: float) -> Flow:
    """Fit [Φ Γ] on 0…span to rounding error."""
    check_growth(A, span)
    for nodes in _NODE_COUNTS:
        angles = np.pi * (np.arange(nodes) + 0.5) / nodes
        series = dct(discretise(A, B, span * (1 + np.cos(angles)) / 2), axis=0) / nodes
        series[0] /= 2
        # Each column has its own unit, so each is judged against its own size.
        sizes = np.abs(series).max(axis=1)
        sizes = (sizes / np.maximum(sizes.max(axis=0), 1e-300)).max(axis=1)
        rounding = sizes[-nodes // 4 :].max()
        if rounding < 1e-12 and _starts_at_identity(series):
            needed = np.flatnonzero(sizes > max(2 * rounding, 1e-14))[-1] + 1
            return Flow(series[: max(needed, 2)], span)
    raise InputError(
        f"plant: its fastest pole ({np.abs(np.linalg.eigvals(A)).max():.3g} rad/s) is too fast to "
        f"follow over {span:.3g} s, the longest stretch of a cycle; leave that mode out"
    )


def _starts_at_identity(series: Array) -> bool:
    """A mode that dies before the first node would leave no trace in the series' tail."""
    at_zero = np.tensordot((-1.0) ** np.arange(len(series)), series, axes=1)
    error = np.abs(at_zero - np.eye(*at_zero.shape)).max()
    return bool(error < 1e-10 * max(np.abs(series).max(), 1))
