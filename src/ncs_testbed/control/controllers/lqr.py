"""Discrete LQR on the delay-free plant, with integrators."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_discrete_are

from ncs_testbed.arrays import Array
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant


def with_integrators(plant: Plant, period: float, integrated: Sequence[int]) -> tuple[Array, Array]:
    """Φ and Γ of [x; z], where z⁺ = z − x[integrated]."""
    count, extra = len(plant.A), len(integrated)
    Phi, Gamma = np.hsplit(discretise(plant.A, plant.B, period), [count])
    summed = np.hstack([-np.eye(count)[list(integrated)], np.eye(extra)])
    return (
        np.vstack([np.hstack([Phi, np.zeros((count, extra))]), summed]),
        np.vstack([Gamma, np.zeros((extra, Gamma.shape[1]))]),
    )


def unreachable_pole(Phi: Array, Gamma: Array) -> complex | None:
    """A pole that does not decay and that the inputs cannot move, if there is one.

    With the transposes and Cᵀ for Γ, it is one that the sensors cannot see.
    """
    # Shifting and scaling keep the reachable subspace, and make it clear at any period.
    shifted = Phi - np.eye(len(Phi))
    shifted = shifted / (np.linalg.norm(shifted, 2) + 1e-300)
    lengths = np.linalg.norm(Gamma, axis=0)
    rest, new = np.eye(len(Phi)), Gamma[:, lengths > 0] / lengths[lengths > 0]
    while rest.size and new.size:
        directions, sizes, _ = np.linalg.svd(rest.T @ new)
        rank = int((sizes > 1e-10).sum())
        new, rest = shifted @ rest @ directions[:, :rank], rest @ directions[:, rank:]
    poles = np.linalg.eigvals(rest.T @ Phi @ rest)
    lasting = poles[np.abs(poles) > 1 - 1e-9]
    return complex(lasting[np.abs(lasting).argmax()]) if lasting.size else None


def lqr_gain(Phi: Array, Gamma: Array, Q: Array, R: Array) -> Array | None:
    """The gain of u = −gain · [x; z], or None if these weights give none that stabilises."""
    try:
        with np.errstate(all="ignore"):
            cost = solve_discrete_are(Phi, Gamma, Q, R)
        gain = np.linalg.solve(R + Gamma.T @ cost @ Gamma, Gamma.T @ cost @ Phi)
        radius = np.abs(np.linalg.eigvals(Phi - Gamma @ gain)).max()
    except (np.linalg.LinAlgError, ValueError):
        return None
    return gain if radius < 1 - 1e-9 else None
