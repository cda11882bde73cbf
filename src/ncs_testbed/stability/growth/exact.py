"""The exact test, for timing with few states: the loop is a Markov jump linear system.

A mode is everything that timing leaves behind: the chains' states, and the times of messages on
their way. Each outcome of the next cycle's draws is an edge with its own matrix.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ncs_testbed.arrays import Array
from ncs_testbed.model.second_moment import leading_eigenvalues
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.timing.distributions import Finite, Markov
from ncs_testbed.timing.pipeline import CycleTimes, Pipeline
from ncs_testbed.timing.sampler import Draw, chain_of, chains
from ncs_testbed.timing.stages import Timing

_MOST_EDGES = 20_000
_MOST_ROUNDS = 600
# Edges times the cube of the loop's size: the work of one step of the eigenvalue iteration.
_MOST_WORK = 6e7
_ROUNDING = 1e-7

_Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class _Outcomes:
    """Every draw of one cycle: its chance given the chains' states, which it also names."""

    draw: Draw
    chance: Array
    states: _Columns


def exact_growth(loop: Loop, timing: Timing) -> Growth | None:
    """None if the timing has too many states. Its offsets must be constants."""
    outcomes = _outcomes(timing)
    graph = outcomes and _explore(loop, timing, outcomes)
    if not graph:
        return None
    # Modes that only a run's first cycles visit do not bear on the long run.
    source, target = graph["source"], graph["target"]
    links = sparse.coo_matrix((np.ones(source.size), (source, target)), (target.max() + 1,) * 2)
    component = connected_components(links, connection="strong")[1]
    graph = _take(graph, np.flatnonzero(component[source] == component[target]))
    edges = graph["source"].size
    if edges > 1 and edges * loop.size**3 > _MOST_WORK:
        return None
    matrices, _ = loop.matrices(_part(graph, "memory/"), CycleTimes(**_part(graph, "times/")))
    if edges == 1:
        rho = float(np.abs(np.linalg.eigvals(matrices[0])).max() ** 2)
    else:
        modes, source = np.unique(graph["source"], return_inverse=True)
        target = np.searchsorted(modes, graph["target"])
        gather = sparse.csr_matrix((graph["chance"], (target, np.arange(edges))))
        transposed = np.ascontiguousarray(matrices.swapaxes(1, 2))

        def apply(moments: Array) -> Array:
            moved = matrices @ moments[source] @ transposed
            return np.asarray(gather @ moved.reshape(edges, -1))

        spectrum = leading_eigenvalues(apply, np.tile(np.eye(loop.size), (modes.size, 1, 1)), 1, 60)
        if not spectrum.size:
            return None
        rho = float(abs(spectrum[0]))
    return Growth(rho, rho * (1 - _ROUNDING), rho * (1 + _ROUNDING), exact=True)


def _outcomes(timing: Timing) -> _Outcomes | None:
    sizes = {name: chain.values.size for name, chain in chains(timing).items()}
    for stage, entries in timing.stages.items():
        for channel, entry in enumerate(entries):
            if not isinstance(entry, Finite | Markov):
                return None
            if isinstance(entry, Finite) and entry.values.size > 1:
                sizes[f"{stage}#{channel}"] = entry.values.size
    total = math.prod(sizes.values())
    if total > _MOST_EDGES:
        return None
    picks = dict(
        zip(sizes, np.indices(tuple(sizes.values())).reshape(len(sizes), total), strict=True)
    )
    chance, draw = np.ones(total), {}
    for stage, entries in timing.stages.items():
        draw[stage] = np.empty((len(entries), total))
        for channel, entry in enumerate(entries):
            if isinstance(entry, Markov):
                draw[stage][channel] = entry.values[picks[chain_of(stage, channel, entry)]]
            elif isinstance(entry, Finite):
                pick = picks.get(f"{stage}#{channel}", np.zeros(total, dtype=int))
                draw[stage][channel] = entry.values[pick]
                chance *= entry.probabilities[pick]
    return _Outcomes(draw, chance, {name: picks[name] for name in chains(timing)})


def _explore(loop: Loop, timing: Timing, outcomes: _Outcomes) -> _Columns | None:
    """Breadth first from a run's start. Each edge is one column of the result."""
    pipeline, markov, total = Pipeline(timing), chains(timing), outcomes.chance.size
    first = np.array([outcomes.chance.argmax()])
    queue = np.repeat(pipeline.fields(_take(outcomes.draw, first))[None], pipeline.ahead, axis=0)
    frontier = {
        "queue": queue,
        **_take(outcomes.states, first),
        **_named("memory/", loop.start(1)[1]),
    }
    numbers = np.zeros(1, dtype=int)
    known: dict[bytes, int] = {}
    found: list[_Columns] = []
    edges = 0
    while numbers.size:
        if numbers.size * total > 20 * _MOST_EDGES or len(found) > _MOST_ROUNDS:
            return None
        mode, outcome = np.divmod(np.arange(numbers.size * total), total)
        chance = outcomes.chance[outcome]
        for name, chain in markov.items():
            chance = (
                chance * chain.transitions[frontier[name][mode], outcomes.states[name][outcome]]
            )
        mode, outcome, chance = mode[chance > 0], outcome[chance > 0], chance[chance > 0]
        edges += chance.size
        if edges > _MOST_EDGES or edges * loop.floats_per_run > 50 * _MOST_EDGES:
            return None
        before = _take(frontier, mode)
        times, queue = pipeline.push(before["queue"], _take(outcomes.draw, outcome))
        memory = _part(before, "memory/")
        _, following, _ = loop.step(np.zeros((loop.size, chance.size)), memory, times)
        after = {"queue": queue, **_take(outcomes.states, outcome), **_named("memory/", following)}
        seen_before = len(known)
        target = np.array([known.setdefault(key, len(known) + 1) for key in _keys(after)])
        edge = {"source": numbers[mode], "target": target, "chance": chance}
        found.append(edge | _named("memory/", memory) | _named("times/", vars(times)))
        numbers, places = np.unique(target, return_index=True)
        frontier, numbers = (
            _take(after, places[numbers > seen_before]),
            numbers[numbers > seen_before],
        )
    return {key: np.concatenate([part[key] for part in found], axis=-1) for key in found[0]}


def _keys(columns: _Columns) -> list[bytes]:
    """Single precision makes modes equal that differ by rounding alone."""
    flat = np.concatenate([part.reshape(-1, part.shape[-1]) for part in columns.values()])
    return [column.tobytes() for column in (flat.T + 0.0).astype(np.float32)]


def _take(columns: _Columns, chosen: Array) -> _Columns:
    return {key: part.take(chosen, axis=-1) for key, part in columns.items()}


def _named(prefix: str, columns: _Columns) -> _Columns:
    return {prefix + key: part for key, part in columns.items()}


def _part(columns: _Columns, prefix: str) -> _Columns:
    return {
        key.removeprefix(prefix): part for key, part in columns.items() if key.startswith(prefix)
    }
