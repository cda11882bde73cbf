"""Sizes for a plant's states, so that no numerical decision depends on their units."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.discrete import discretise


def reached_sizes(Phi: Array, Gamma: Array) -> Array:
    """About how far the inputs move each state in a few steps, as powers of two.

    Magnitudes are summed, so nothing cancels. A state that they never move gets the size at which
    it moves the others about as far, or else 1.
    """
    couplings = np.abs(Phi) / max(float(np.abs(np.linalg.eigvals(Phi)).max()), 1.0)
    sizes = term = np.abs(Gamma).sum(axis=1)
    for _ in Phi:
        term = couplings @ term
        # Once every state is reached, further steps would only follow the fastest growth.
        sizes, done = sizes + term, ((term > 0) <= (sizes > 0)).all()
        if done:
            break
    moved = sizes > 0
    effects = (couplings[moved] / sizes[moved, None]).max(axis=0, initial=0)
    sizes = np.where(moved, sizes, 1 / np.where(effects > 1e-12, effects, 1))
    return np.asarray(2.0 ** np.round(np.log2(sizes)))


def state_sizes(A: Array, B: Array, seconds: float) -> Array:
    """`reached_sizes` of a continuous plant, in steps of so many seconds."""
    Phi, Gamma = np.hsplit(discretise(A, B, seconds), [len(A)])
    # An input that is held can leave a fast state where it began, after moving it far.
    moments = discretise(A, B, seconds * np.geomspace(1e-3, 1, 12))[:, :, len(A) :]
    return reached_sizes(Phi, np.maximum(np.abs(Gamma), np.abs(moments).max(axis=0)))


def left_inverse(C: Array) -> Array | None:
    """The matrix that gives x from y = C x, if y settles x."""
    columns = np.abs(C).max(axis=0)
    if not columns.all():
        return None
    rows = np.maximum(np.abs(C / columns).max(axis=1, keepdims=True), 1e-300)
    scaled = C / columns / rows
    if np.linalg.matrix_rank(scaled, tol=1e-9) < C.shape[1]:
        return None
    return np.asarray(np.linalg.pinv(scaled) / rows.T / columns[:, None])
