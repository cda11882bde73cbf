"""State feedback on an estimate x̂, for the types `observer` and `lqg`:

u = u_r + K (x_r − x̂) + Ki z,    z⁺ = z + (r − y)[integrated],

where (x_r, u_r) is the model's equilibrium whose outputs are nearest to r.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.discretisation import StateSpace
from ncs_testbed.control.controllers.dynamic import ObserverController
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.model.scaling import state_sizes


class Gains(NamedTuple):
    K: Array
    Ki: Array
    integrated: tuple[int, ...]
    L: Array


def closed_on_estimate(A: Array, B: Array, estimate: Array, K: Array, L: Array) -> StateSpace:
    """The observer s' = A s + B u + L y under u = v − K x̂, with x̂ = estimate · [s; y].

    It leads from [y; v; what the limits add to u] to u before the limits.
    """
    C, D = np.hsplit(-K @ estimate, [len(A)])
    inputs = np.eye(len(K))
    return StateSpace(
        A + B @ C, np.hstack([L + B @ D, B, B]), C, np.hstack([D, inputs, 0 * inputs])
    )


def observer_controller(
    loop: OpenLoop, system: StateSpace, gains: Gains, measured: Sequence[int]
) -> ObserverController:
    """Add the reference and the integrators to the discrete `closed_on_estimate`."""
    model, (K, Ki, integrated, L) = loop.model, gains
    count, extra, outputs = len(system.A), len(integrated), np.eye(len(model.C))
    parts = np.cumsum([len(measured), len(K)])
    By, Bv, Bu = np.hsplit(system.B, parts)
    Dy, Dv, _ = np.hsplit(system.D, parts)
    By, Dy = By @ outputs[list(measured)], Dy @ outputs[list(measured)]
    feedforward = np.hstack([K, np.eye(len(K))]) @ _equilibrium(loop)
    # y = r − e
    return ObserverController(
        np.block([[system.A, Bv @ Ki], [np.zeros((extra, count)), np.eye(extra)]]),
        np.vstack([-By, outputs[list(integrated)]]),
        np.hstack([system.C, Dv @ Ki]),
        -Dy,
        np.vstack([By + Bv @ feedforward, np.zeros((extra, len(outputs)))]),
        Dy + Dv @ feedforward,
        np.vstack([Bu, np.zeros((extra, len(K)))]),
        model.input_min,
        model.input_max,
        tuple(range(count, count + extra)),
        K=K,
        Ki=Ki,
        integrated=integrated,
        L=L,
        measured=tuple(measured),
    )


def _equilibrium(loop: OpenLoop) -> Array:
    """[x_r; u_r] for each unit of r."""
    model = loop.model
    states = state_sizes(model.A, model.B, loop.period)
    sizes = np.concatenate([states, np.ones(len(model.inputs))])
    at_rest = sizes[:, None] * null_space(np.hstack([model.A, model.B]) * sizes / states[:, None])
    shown = model.C @ at_rest[: len(states)]
    # An output that is 0 in every equilibrium would otherwise be fitted to rounding errors.
    shown[np.abs(shown) < 1e-12 * (np.abs(model.C) @ states)[:, None]] = 0
    return np.asarray(at_rest @ np.linalg.pinv(shown))
