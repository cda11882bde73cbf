"""Lightly damped modes, which make ρ rise and fall as a delay or the period grows."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup

# A mode with a higher damping ratio is all but gone after one swing.
_LIGHT_DAMPING = 0.3


def ringing_poles(setup: Setup) -> Array:
    """The plant's lightly damped poles in s, one of each conjugate pair."""
    return lightly_damped(np.linalg.eigvals(setup.plant.A))


def lightly_damped(poles: Array) -> Array:
    """Those of these poles in s that lie in the upper half-plane and ring."""
    return np.asarray(poles[(poles.imag > 0) & (-poles.real < _LIGHT_DAMPING * np.abs(poles))])
