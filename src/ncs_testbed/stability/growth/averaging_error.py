"""How far the growth on an averaged graph can lie from the true loop's.

All figures are shares of ρ. With X and P the leading forms and moments, scaled to ⟨X, P⟩ = 1, a
small change of the map L moves ρ by ⟨X, (the change) P⟩.
"""

import math

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array
from ncs_testbed.stability.growth.cells import AveragedGraph, pick
from ncs_testbed.stability.growth.matrices import JumpCoordinates
from ncs_testbed.stability.growth.timing_model import TimingModel, take
from ncs_testbed.time_limit import check_time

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


def lumping_error(
    model: TimingModel,
    graph: AveragedGraph,
    coordinates: JumpCoordinates,
    leading: tuple[Array, Array],
    flow: Array,
    samples: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """What the graph misses by drawing a mode's timing state anew each cycle, and its error.

    Real runs take each cycle twice: with their true timing state, and with another of its mode.
    They choose outcomes by their share of the growth, so a rare burst that carries it is common.
    """
    forms, moments = leading
    outcomes, depth = model.outcomes, model.depth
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
            in_mode = even[mode == number]
            sizes[mode == number] = ((in_mode @ forms[number]) * in_mode).sum(axis=1)
        return np.maximum(sizes, 1e-280)

    mode = _by_weight((forms * moments).sum(axis=(1, 2)), runs, rng)
    spreads, directions = np.linalg.eigh(moments)
    roots = directions * np.sqrt(np.maximum(spreads, 0))[:, None]
    even = np.array([roots[number] @ rng.choice([-1, 1], roots.shape[1]) for number in mode])
    state, timing_state = coordinates.to_state @ even.T, graph.clouds.draw(mode, rng.random(runs))
    state /= np.sqrt(size(state, mode))
    differences = []
    for cycle in range(depth + measured):
        check_time()
        levels = rng.random((outcomes.levels + 2, runs))
        group = pick(source, favoured, mode, levels[0])
        weight = chance[group] / favoured[group]
        if cycle >= depth:
            substitute = graph.clouds.draw(mode, levels[1])
            _, other_timing, other = model.step(substitute, outcome[group], levels[2:], state)
            other_size = size(other, graph.cells.locate(other_timing)[0])
        _, timing_state, state = model.step(timing_state, outcome[group], levels[2:], state)
        mode = graph.cells.locate(timing_state)[0]
        true_size = size(state, mode)
        if cycle >= depth:
            differences.append(weight * (true_size - other_size) / (weight * true_size).mean())
        chosen = _by_weight(weight * true_size, runs, rng)
        state, timing_state, mode = (
            (state / np.sqrt(true_size))[:, chosen],
            take(timing_state, chosen),
            mode[chosen],
        )
    every = np.concatenate(differences)
    return float(every.mean()), _STANDARD_ERRORS * float(every.std()) / math.sqrt(every.size)


def _by_weight(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Systematic resampling."""
    places = (np.arange(count) + rng.random()) / count
    edges = np.cumsum(np.maximum(weights, 1e-280))
    return np.asarray(np.searchsorted(edges / edges[-1], places).clip(max=weights.size - 1))
