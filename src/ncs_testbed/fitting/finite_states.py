"""Fits for stages that take a few distinct values: their shares, or a Markov chain."""

import math

import numpy as np
from scipy import special

from ncs_testbed.arrays import Array
from ncs_testbed.timing.distributions import Markov

MAX_STATES = 32
# A larger chain has more transitions than a recording can estimate.
MAX_CHAIN_STATES = 8
# Values count as one state when they lie this close, as a share of the range and of the period.
_CLOSE = 0.02


def find_states(values: Array, period: float) -> tuple[Array, Array] | None:
    """The mean of each tight cluster and each value's cluster, or None for spread-out values."""
    ordered = np.sort(values)
    width = _CLOSE * min(float(np.ptp(ordered)), period)
    starts = np.flatnonzero(np.r_[True, np.diff(ordered) > width])
    ends = np.r_[starts[1:], ordered.size] - 1
    few = starts.size <= min(MAX_STATES, values.size // 10)
    if not few or (ordered[ends] - ordered[starts] > width).any():
        return None
    states = np.searchsorted(ordered[starts], values, side="right") - 1
    return np.bincount(states, values) / np.bincount(states), states


def fit_chain(levels: Array, states: Array) -> tuple[Markov, float]:
    """The most likely chain, and the p-value of its claim that only the last state matters."""
    size = levels.size
    # Closing the series into a ring gives every state a way out.
    counts = np.bincount(states * size + np.roll(states, -1), minlength=size**2).reshape(size, size)
    transitions = counts / counts.sum(axis=1, keepdims=True)
    p_values = [_second_order_p_value(states, size)]
    changes = np.flatnonzero(np.r_[True, np.diff(states) != 0, True])
    for state in range(size):
        stays = np.diff(changes)[states[changes[:-1]] == state]
        p_values += _stay_p_values(stays, float(transitions[state, state]))
    return Markov(levels, transitions), min(min(p_values) * len(p_values), 1.0)


def _second_order_p_value(states: Array, size: int) -> float:
    """The G-test of whether the state before the last tells anything about the next."""
    triples = (states[:-2] * size + states[1:-1]) * size + states[2:]
    seen = np.bincount(triples, minlength=size**3).reshape(size, size, size)
    before, after = seen.sum(axis=2, keepdims=True), seen.sum(axis=0, keepdims=True)
    expected = before * after / seen.sum(axis=(0, 2), keepdims=True).clip(1)
    freedom = ((before > 0).sum(axis=0) - 1).clip(0) * ((after > 0).sum(axis=2)[0, :, None] - 1)
    statistic = 2 * special.rel_entr(seen, expected).sum()
    return float(special.chdtrc(freedom.sum(), max(statistic, 0))) if freedom.sum() > 0 else 1.0


def _stay_p_values(stays: Array, staying: float) -> list[float]:
    """A chain stays for a geometric number of cycles: test their shape, and the longest stay."""
    lengths = np.arange(1, stays.max() + 1)
    observed = np.cumsum(np.bincount(stays)[1:]) / stays.size
    distance = np.abs(observed - (1 - staying**lengths)).max()
    longest = stays.size * staying ** (int(stays.max()) - 1)
    return [float(special.kolmogorov(distance * math.sqrt(stays.size))), min(longest, 1.0)]
