"""The loop with no network: the plant, its dead time and the primary controller alone."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.control.linearity import is_linear
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.poles import in_s_plane

# A pole counts as unmoved within this share of its distance from z = 1, or within rounding.
_UNMOVED, _ROUNDING = 0.01, 1e-7


def ideal_poles(plant: Plant, primary: PrimaryController, period: float) -> Array:
    """The closed loop's poles in z, largest first."""
    if plant.nonlinear or not is_linear(primary):
        raise TypeError("this loop may not be linear; see `linear_loop.without_network`")
    count, inputs = plant.B.shape
    waiting = math.ceil(plant.dead_time / period - 1e-9)
    # The state is [x; controller; u[k − 1]; … u[k − waiting]].
    sizes = np.cumsum([count, primary.initial.size, waiting * inputs])
    x, inner, earlier = np.split(np.eye(sizes[-1]), sizes[:-1])
    command, inner = primary.step(inner, -plant.C @ x, limits=False)
    commands = np.vstack([command, earlier])
    # u[k − waiting] acts first, and its successor for the last `rest` seconds of the period.
    rest = max(waiting * period - plant.dead_time, 0)
    whole, late = discretise(plant.A, plant.B, np.array([period, rest]))
    x = whole @ np.vstack([x, commands[-inputs:]])
    if waiting:
        x += late[:, count:] @ (commands[-2 * inputs : -inputs] - commands[-inputs:])
    poles = np.linalg.eigvals(np.vstack([x, inner, commands[:-inputs]]))
    return np.asarray(poles[np.argsort(-np.abs(poles))])


def unmoved_poles(plant: Plant, primary: PrimaryController, period: float) -> list[str]:
    """A sentence for each pole that does not decay and that the feedback leaves where it is."""
    closed, inner = ideal_poles(plant, primary, period), np.eye(primary.initial.size)
    alone = primary.step(inner, np.zeros((len(plant.C), len(inner))), limits=False)[1]
    closed = closed[np.abs(closed) > 1 - 1e-9]
    sentences = [
        f"The feedback does not move the {owner}'s pole at {in_s_plane(pole, period)}, which does "
        "not decay: a zero cancels it, or the loop barely reaches or sees it. It stays a pole of "
        "the loop, even if no response shows it."
        for owner, poles in (
            ("plant", np.exp(np.linalg.eigvals(plant.A) * period)),
            ("controller", np.linalg.eigvals(alone)),
        )
        for pole in map(complex, poles)
        if abs(pole) > 1 - 1e-9
        and (np.abs(closed - pole) < _UNMOVED * abs(pole - 1) + _ROUNDING).any()
    ]
    return list(dict.fromkeys(sentences))
