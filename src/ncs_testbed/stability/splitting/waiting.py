"""What the other parts' sensors mean for one part of a loop: the controller waits for them.

Only the last of their arrivals matters, so their chains are merged into one for that instant.
Chains that are alike merge exactly, into a chain that counts them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.continuous import Continuous
from ncs_testbed.timing.distributions import Distribution, Finite, Markov, constant
from ncs_testbed.timing.stages import LOSSES, SENSOR_DELAYS, Timing, is_shared

# The stages of one sensor.
SensorStages: TypeAlias = dict[str, Distribution]

LINK_STAGES = (*SENSOR_DELAYS, LOSSES[0])
_OFFSET, _LOSS = SENSOR_DELAYS[0], LOSSES[0]
# The states of a chain that is merged exactly, and of the two that stand in for a larger one.
_MOST_STATES, _FINE_STATES, _COARSE_STATES = 40, 8, 4
# States are alike if their expected arrivals are, so many cycles ahead.
_HORIZONS = (1, 2, 4, 16, 64, 256)


@dataclass(frozen=True, eq=False)
class _Arrivals:
    """A Markov chain with an instant for each state, and the states' long-run shares."""

    instants: Array
    transitions: Array
    shares: Array


def link_of(timing: Timing, sensor: int) -> SensorStages:
    return {stage: timing.stages[stage][sensor] for stage in LINK_STAGES}


def merged_links(
    timing: Timing, sensors: Sequence[int], most_steps: int
) -> tuple[dict[int, SensorStages], list[SensorStages]]:
    """For these awaited sensors: what is left of their links, and one link in place of the rest.

    If its chain would have over `most_steps` steps, a fine and a coarse stand-in are given.
    """
    links = {sensor: link_of(timing, sensor) for sensor in sensors}
    _pin_needless_offsets(links)
    chains, left = [], {}
    for sensor, link in links.items():
        if isinstance(loss := link[_LOSS], Finite | Markov) and not is_shared(loss):
            chains.append(_arrivals(loss, loss.values * timing.deadline))
            link[_LOSS] = constant(0)
        varying = [link[stage] for stage in SENSOR_DELAYS if link[stage].high > link[stage].low]
        delay, *others = varying or [link[_OFFSET]]
        mergeable = isinstance(delay, Markov) and not delay.shared and delay is not link[_OFFSET]
        if link[_LOSS].high or others or (varying and not mergeable):
            left[sensor] = link
            continue
        delay = delay if isinstance(delay, Markov) else constant(delay.low)
        fixed = sum(link[stage].low for stage in SENSOR_DELAYS) - delay.low
        chains.append(_arrivals(delay, np.minimum(delay.values + fixed, timing.deadline)))
    if not chains:
        return left, []
    exact = _latest_of(chains)
    if exact and (len(exact.instants) <= _COARSE_STATES or _steps(exact) <= most_steps):
        return left, [_as_link(exact)]
    stand_ins = (_latest_of(chains, states) for states in (_FINE_STATES, _COARSE_STATES))
    return left, [_as_link(chain) for chain in stand_ins if chain]


def _pin_needless_offsets(links: dict[int, SensorStages]) -> None:
    """Of links that vary in nothing but their offset, the one that can be latest does for all."""
    plain = [
        link
        for link in links.values()
        if isinstance(link[_OFFSET], Continuous)
        and all(link[stage].high == link[stage].low for stage in SENSOR_DELAYS[1:])
    ]
    plain.sort(key=lambda link: sum(link[stage].high for stage in SENSOR_DELAYS))
    for link in plain[:-1]:
        link[_OFFSET] = constant(link[_OFFSET].low)


def _arrivals(entry: Finite | Markov, instants: Array) -> _Arrivals:
    if isinstance(entry, Markov):
        return _Arrivals(instants, entry.transitions, np.maximum(entry.stationary, 1e-100))
    possible = entry.probabilities > 0
    chances = entry.probabilities[possible]
    return _Arrivals(instants[possible], np.tile(chances, (chances.size, 1)), chances)


def _latest_of(chains: list[_Arrivals], states: int | None = None) -> _Arrivals | None:
    """The maximum of independent chains, approximated with about so many `states`. By default it
    is exact, or None if that takes too many."""
    floor = max(chain.instants.min() for chain in chains)
    latest = _Arrivals(np.array([floor]), np.ones((1, 1)), np.ones(1))
    for chain in chains:
        latest = _Arrivals(
            np.maximum.outer(latest.instants, chain.instants).ravel(),
            np.kron(latest.transitions, chain.transitions),
            np.kron(latest.shares, chain.shares),
        )
        latest = _grouped(latest, _equivalent_states(latest))
        if states and len(latest.instants) > states:
            latest = _grouped(latest, _similar_states(latest, states))
        elif len(latest.instants) > _MOST_STATES and not states:
            return None
    return latest


def _equivalent_states(chain: _Arrivals) -> Array:
    """The coarsest groups whose states have one instant, and the same chance of each group next."""
    group = _numbered(chain.instants[:, None])
    while True:
        chances = chain.transitions @ np.eye(group.max() + 1)[group]
        finer = _numbered(np.column_stack([group, np.log(chances + 1e-300).round(9)]))
        if finer.max() == group.max():
            return group
        group = finer


def _similar_states(chain: _Arrivals, states: int) -> Array:
    """A state counts however rare it is, since a rare long burst can carry the growth."""
    from scipy.cluster.hierarchy import fcluster, linkage

    kind = _numbered(chain.instants[:, None])
    lateness = chain.instants / chain.instants.max()
    outlook = [np.linalg.matrix_power(chain.transitions, ahead) @ lateness for ahead in _HORIZONS]
    tree = linkage(np.column_stack([1e3 * kind, *outlook]), "complete")
    group = fcluster(tree, kind.max() + states - 1, "maxclust")
    return _numbered(np.column_stack([kind, group]))


def _numbered(rows: Array) -> Array:
    return np.asarray(np.unique(rows, axis=0, return_inverse=True)[1].ravel())


def _grouped(chain: _Arrivals, group: Array) -> _Arrivals:
    member = np.eye(group.max() + 1)[group]
    weights = np.maximum(chain.shares, 1e-300)[:, None] * member
    shares = weights.sum(axis=0)
    transitions = (weights / shares).T @ chain.transitions @ member
    return _Arrivals(chain.instants[member.argmax(axis=0)], transitions, shares)


def _steps(chain: _Arrivals) -> int:
    return int(np.count_nonzero(np.unique(chain.transitions, axis=0)))


def _as_link(chain: _Arrivals) -> SensorStages:
    delay: Distribution = Markov(chain.instants, chain.transitions)
    if np.allclose(chain.transitions, chain.transitions[0], rtol=1e-9, atol=0):
        delay = Finite(chain.instants, chain.transitions[0])
    return dict.fromkeys(LINK_STAGES, constant(0)) | {"sensing_message_delay": delay}
