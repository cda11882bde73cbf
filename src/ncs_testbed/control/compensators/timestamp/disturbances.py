"""The disturbances that the timestamp-aware compensator allows for, whatever the states' units."""

from collections.abc import Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant


def directions(model: Plant) -> Array:
    """(n, rank): what inputs and disturbances can push, weighed as they are in the units given.

    Where the outputs are the states, the largest direction has length 1: a unit of dx/dt.
    """
    if model.units:
        return model.disturbance_directions()  # its states need no scaling
    pushes = np.hstack([model.B, model.Bw])
    if np.array_equal(model.B, model.Bw):
        pushes = model.B
    rank = np.linalg.matrix_rank(_unit_rows(_unit_rows(pushes).T), 1e-9)
    independent = pushes @ np.linalg.svd(_unit_rows(pushes))[2][:rank].T
    if model.outputs_are_states and rank:
        return np.asarray(independent / np.linalg.norm(independent, 2))
    return np.asarray(independent)


def reach(model: Plant, pushes: Array, period: float, cycles: int = 2) -> tuple[Array, Array]:
    """How far a unit disturbance can move each state, and each output, within some cycles."""
    effects = discretise(model.A, pushes, period * np.arange(1.0, cycles + 1))[:, :, len(model.A) :]
    states, outputs = (
        np.linalg.norm(part, axis=2).max(axis=0) for part in (effects, model.C @ effects)
    )
    # The filter must doubt even what nothing can push.
    states = np.where(_pushed(model.A, pushes) & (states > 0), states, 1e-6 * states.max())
    if model.outputs_are_states:
        return states, states
    return states, np.maximum(outputs, 1e-6 * np.abs(model.C) @ states)


def detectable(
    model: Plant, pushes: Array, measured: Sequence[int], scales: Array, period: float
) -> Array:
    """The combinations of `pushes` whose steady effect the sensors can see.

    d is hidden if A x + pushes · d = 0 and C x = 0 for some x. States count in their `scales`.
    """
    count = len(model.A)
    moving = np.hstack([model.A * scales, pushes]) * period / scales[:, None]
    sensed = np.hstack([model.C * scales, np.zeros((len(model.C), pushes.shape[1]))])
    _, sizes, rows = np.linalg.svd(_unit_rows(np.vstack([moving, sensed[list(measured)]])))
    hidden = rows[int((sizes > 1e-10).sum()) :, count:]
    if not hidden.size:
        return pushes
    _, sizes, rows = np.linalg.svd(hidden)
    return np.asarray(pushes @ rows[int((sizes > 1e-9).sum()) :].T)


def routes(model: Plant, pushes: Array) -> Array:
    """M, such that [u; w] = M d pushes as `pushes` · d does. It is w alone where that will do,
    since a disturbance is not subject to the inputs' rate limits."""
    sizes = np.abs(np.hstack([model.B, model.Bw])).max(axis=1, keepdims=True)
    B, Bw, wanted = (part / np.where(sizes, sizes, 1) for part in (model.B, model.Bw, pushes))
    found = np.linalg.pinv(np.hstack([0 * B, Bw])) @ wanted
    if np.allclose(Bw @ found[B.shape[1] :], wanted, atol=1e-9 * np.abs(wanted).max(initial=0)):
        return np.asarray(found)
    return np.asarray(np.linalg.pinv(np.hstack([B, Bw])) @ wanted)


def _pushed(A: Array, pushes: Array) -> Array:
    """Whether a chain of entries that are not zero leads from the pushes to each state."""
    links = np.linalg.matrix_power((A != 0) | np.eye(len(A), dtype=bool), len(A))
    return np.asarray(links @ pushes.any(axis=1))


def _unit_rows(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return np.asarray(matrix / np.where(lengths > 0, lengths, 1))
