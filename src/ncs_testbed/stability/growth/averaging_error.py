"""How far the growth on an averaged graph can lie from the true loop's.

All figures are shares of ρ. With X and P the leading forms and moments, scaled to ⟨X, P⟩ = 1, a
small change of the map L moves ρ by ⟨X, (the change) P⟩.
"""

import math

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.cells import AveragedGraph, pick
from ncs_testbed.stability.growth.matrices import Coordinates
from ncs_testbed.stability.growth.process import Process, take

_CONFIDENCE = 0.9999
_STANDARD_ERRORS = 4


def hypercube_error(graph: AveragedGraph, flow: Array) -> float:
    """From how each group's independent hypercubes differ. `flow` is each edge's share of ρ."""
    repeats = graph.repeats
    sums = np.bincount(graph.group * repeats + graph.repeat, flow).reshape(-1, repeats)
    variances = repeats * sums.var(axis=1, ddof=1)
    if variances.sum() < 1e-40:
        return 0.0
    freedom = (repeats - 1) * variances.sum() ** 2 / (variances**2).sum()
    # The clouds are such an average too, and as uncertain.
    return float(stdtrit(max(freedom, 3), _CONFIDENCE) * math.sqrt(2 * variances.sum()))


def forgotten_past(
    process: Process,
    graph: AveragedGraph,
    coordinates: Coordinates,
    leading: tuple[Array, Array],
    flow: Array,
    samples: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """What the graph misses by drawing a mode's past anew each cycle, and the error of that.

    Real runs take each cycle twice: with their own past, and with another from the same mode.
    They choose outcomes by their share of the growth, so a rare burst that carries it is common.
    """
    forms, moments = leading
    outcomes, depth = process.outcomes, process.depth
    first = np.unique(graph.group, return_index=True)[1]
    source, outcome = graph.source[first], graph.outcome[first]
    chance = outcomes.chance[outcome]
    favoured = np.bincount(graph.group, np.maximum(flow, 0)) + 1e-280 * chance
    favoured = 0.9 * favoured / np.bincount(source, favoured)[source] + 0.1 * chance
    measured = max(depth, 3)
    runs = max(samples // measured, 32)

    def size(state: Array, mode: Array) -> Array:
        even = (coordinates.of_state @ state).T
        sizes = np.empty(runs)
        for number in np.unique(mode):
            own = even[mode == number]
            sizes[mode == number] = ((own @ forms[number]) * own).sum(axis=1)
        return np.maximum(sizes, 1e-280)

    mode = _by_weight((forms * moments).sum(axis=(1, 2)), runs, rng)
    spreads, directions = np.linalg.eigh(moments)
    roots = directions * np.sqrt(np.maximum(spreads, 0))[:, None]
    even = np.array([roots[number] @ rng.choice([-1, 1], roots.shape[1]) for number in mode])
    state, past = coordinates.to_state @ even.T, graph.clouds.draw(mode, rng.random(runs))
    state /= np.sqrt(size(state, mode))
    differences = []
    for cycle in range(depth + measured):
        levels = rng.random((outcomes.levels + 2, runs))
        group = pick(source, favoured, mode, levels[0])
        weight = chance[group] / favoured[group]
        if cycle >= depth:
            stranger = graph.clouds.draw(mode, levels[1])
            _, other_past, other = process.step(stranger, outcome[group], levels[2:], state)
            other_size = size(other, graph.cells.locate(other_past)[0])
        _, past, state = process.step(past, outcome[group], levels[2:], state)
        mode = graph.cells.locate(past)[0]
        own_size = size(state, mode)
        if cycle >= depth:
            differences.append(weight * (own_size - other_size) / (weight * own_size).mean())
        chosen = _by_weight(weight * own_size, runs, rng)
        state, past, mode = (state / np.sqrt(own_size))[:, chosen], take(past, chosen), mode[chosen]
    every = np.concatenate(differences)
    return float(every.mean()), _STANDARD_ERRORS * float(every.std()) / math.sqrt(every.size)


def _by_weight(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling."""
    places = (np.arange(count) + rng.random()) / count
    edges = np.cumsum(np.maximum(weights, 1e-280))
    return np.asarray(np.searchsorted(edges / edges[-1], places).clip(max=weights.size - 1))
