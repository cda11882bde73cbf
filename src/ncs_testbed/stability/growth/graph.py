"""The loop as a jump linear system: modes, and edges between them with their chances."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.timing_model import CHAINS, Cycles, TimingModel, take
from ncs_testbed.time_limit import check_time

MOST_EXACT_EDGES = 20_000
_MOST_ROUNDS = 600
# Modes times the square of the loop's size: the numbers in one set of second moments.
MOST_MOMENTS = 1.5e6


@dataclass(frozen=True, eq=False)
class Graph:
    """Each edge is one cycle, which takes one of the outcomes."""

    source: Array
    target: Array
    chance: Array
    outcome: Array
    cycles: Cycles


def exact_graph(model: TimingModel) -> Graph | None:
    """Every timing state is a mode, found breadth first. None if there are too many."""
    outcomes, loop = model.outcomes, model.loop
    frontier = model.start(to_the_last_digit=True)
    known = {key: number for number, key in enumerate(model.keys(frontier))}
    numbers = np.arange(len(known))
    most_edges = min(MOST_EXACT_EDGES, 5e6 / max(loop.floats_per_run, loop.size**2 / 4))
    found: list[tuple[Array, Array, Array]] = []
    cycles, edges = [], 0
    while numbers.size:
        check_time()
        place, outcome = outcomes.following(frontier[CHAINS])
        edges += outcome.size
        too_large = edges > most_edges or len(known) * loop.size**2 > MOST_MOMENTS
        if len(found) > _MOST_ROUNDS or (edges > 1 and too_large):
            return None
        levels = np.zeros((outcomes.levels, outcome.size))
        cycle, after, _ = model.step(take(frontier, place), outcome, levels)
        old = len(known)
        target = np.array([known.setdefault(key, len(known)) for key in model.keys(after)])
        found.append((numbers[place], target, outcome))
        cycles.append(cycle)
        numbers, first = np.unique(target, return_index=True)
        frontier, numbers = take(after, first[numbers >= old]), numbers[numbers >= old]
    source, target, outcome = map(np.concatenate, zip(*found, strict=True))
    # Modes that only a run's first cycles visit do not bear on the long run.
    links = sparse.coo_matrix((np.ones(edges), (source, target)), (len(known),) * 2)
    component = connected_components(links, connection="strong")[1]
    lasting = np.flatnonzero(component[source] == component[target])
    modes, source = np.unique(source[lasting], return_inverse=True)
    target, outcome = np.searchsorted(modes, target[lasting]), outcome[lasting]
    chance = outcomes.chance[outcome]
    return Graph(source, target, chance, outcome, Cycles.joined(cycles).take(lasting))
