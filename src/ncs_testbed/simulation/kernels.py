"""The inner loops of `CompiledRuns`. Numba compiles them at their first use, and keeps the result.

Runs lie along the last axis, and the innermost loops go along it, so that they vectorise.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

from ncs_testbed.arrays import Array

_Function = TypeVar("_Function", bound=Callable[..., object])


def _compiler(**options: Any) -> Callable[[_Function], _Function]:
    decorator: Any = njit(error_model="numpy", fastmath={"contract"}, **options)
    return cast(Callable[[_Function], _Function], decorator)


_compiled = _compiler(cache=True, nogil=True)
# Helpers need no way in from Python, which saves time in compiling.
_helper = _compiler(no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_compiled
def draw_transitions(
    throws: Array, edges: Array, parts: Array, next_mode: Array, chains: Array, modes: Array
) -> Array:
    """Move the `chains` (chains, runs) by uniform `throws` (cycles, chains, runs), as
    `Markov.advance` does. The outcome is the sum of the `parts` of their states."""
    cycles, count, runs = throws.shape
    outcomes = next_mode.shape[1]
    transitions = np.empty((cycles, runs), dtype=np.intp)
    for cycle in range(cycles):
        for run in range(runs):
            outcome = 0
            for chain in range(count):
                before, state = chains[chain, run], 0
                for edge in range(edges.shape[2]):
                    state += throws[cycle, chain, run] >= edges[chain, before, edge]
                chains[chain, run] = state
                outcome += parts[chain, state]
            transitions[cycle, run] = modes[run] * outcomes + outcome
            modes[run] = next_mode[modes[run], outcome]
    return transitions


@_helper
def _product(matrix: Array, vectors: Array, result: Array) -> None:
    """Four columns at a time, but for zeros. At these sizes that beats BLAS."""
    last = matrix.shape[1] - 1
    for row in range(len(matrix)):
        begun = False
        for i in range(0, last + 1, 4):
            j, k, n = min(i + 1, last), min(i + 2, last), min(i + 3, last)
            a, b = matrix[row, i], matrix[row, j] * (j > i)
            c, d = matrix[row, k] * (k > j), matrix[row, n] * (n > k)
            if begun and a == 0 and b == 0 and c == 0 and d == 0:
                continue
            for run in range(vectors.shape[1]):
                total = result[row, run] if begun else 0.0
                total = total + a * vectors[i, run] + b * vectors[j, run]
                result[row, run] = total + c * vectors[k, run] + d * vectors[n, run]
            begun = True


@_helper
def _products(
    matrices: Array, place_of: Array, usual: int, transitions: Array, vectors: Array, result: Array
) -> None:
    """All runs by the matrix of the `usual` transition, then the others again by their own."""
    common = place_of[usual]
    _product(matrices[common], vectors, result)
    for run in range(transitions.size if len(matrices) > 1 else 0):
        place = place_of[transitions[run]]
        if place != common:
            for row in range(matrices.shape[1]):
                total = 0.0
                for column in range(matrices.shape[2]):
                    total += matrices[place, row, column] * vectors[column, run]
                result[row, run] = total


@_helper
def _copy(source: Array, target: Array) -> None:
    """As far as both reach. An assignment to a slice takes far longer to compile, and to run."""
    for at in range(min(source.size, target.size)):
        target[at] = source[at]


@_helper
def _anti_windup(
    law: Array, clamped: Array, tracking: Array, sent: Array, before: Array, after: Array
) -> None:
    """What `DynamicController.step` does to the state in `after`, given the commands `sent`."""
    inputs = tracking.shape[1]
    for run in range(after.shape[1]):
        for row in range(clamped.size):
            push, tracked = 0.0, 0.0
            for at in range(inputs):
                cut = sent[at, run] - after[at, run]
                if cut != 0:
                    push += law[at, row] if cut < 0 else -law[at, row]
                    tracked += tracking[row, at] * cut
            if clamped[row] and push * (after[inputs + row, run] - before[row, run]) > 0:
                after[inputs + row, run] = before[row, run]
            after[inputs + row, run] += tracked


@_compiled
def move(
    tables: tuple[Array, ...],
    primary: tuple[Array, ...],
    rows: Array,
    given: tuple[Array, ...],
    usual: int,
    carried: tuple[Array, Array, Array],
    states: Array,
    commands: Array,
    chunk: int,
) -> None:
    """As `TabulatedRuns._move`; see `CompiledRuns` for the arguments."""
    errors, error_places, next_state, next_places, between, between_places = tables
    law, clamped, tracking, limits = primary
    transitions, noise, references, disturbances, instants = given
    all_vectors, all_inner, probed = carried
    size, noise_row, disturbance_row, command_row = rows[0], rows[1], rows[2], rows[3]
    inner, inputs, outputs = clamped.size, limits.shape[1], references.shape[1]
    vectors, result = np.zeros((len(all_vectors), chunk)), np.zeros((max(size, outputs), chunk))
    # The primary controller goes from [its state; errors; reference] to [commands; its state].
    before, after = np.zeros((law.shape[1], chunk)), np.zeros((len(law), chunk))
    for first in range(0, all_vectors.shape[1], chunk):
        runs = min(chunk, all_vectors.shape[1] - first)
        for row in range(len(vectors)):
            _copy(all_vectors[row][first:], vectors[row])
        for row in range(inner):
            _copy(all_inner[row][first:], before[row])
        for cycle in range(len(transitions)):
            now = transitions[cycle][first : first + runs]
            for row in range(noise.shape[1]):
                _copy(noise[cycle, row][first:], vectors[noise_row + row])
            for row in range(disturbances.shape[1]):
                vectors[disturbance_row + row].fill(disturbances[cycle, row])
            _products(errors, error_places, usual, now, vectors, result)
            for row in range(outputs):
                error, reference = before[inner + row], references[cycle, row]
                for run in range(runs):
                    error[run] = result[row, run] + reference
                before[inner + outputs + row].fill(reference)
            _product(law, before, after)
            for row in range(inputs):
                sent, low, high = vectors[command_row + row], limits[0, row], limits[1, row]
                for run in range(runs):
                    wanted = low if after[row, run] < low else after[row, run]
                    sent[run] = high if wanted > high else wanted
                _copy(sent, vectors[command_row + inputs + row])
                _copy(sent, commands[cycle, row][first:])
            if inner:
                _anti_windup(law, clamped, tracking, vectors[command_row:], before, after)
            for row in range(inner):
                _copy(after[inputs + row], before[row])
            if instants[cycle] >= 0:
                _products(between[instants[cycle]], between_places, usual, now, vectors, result)
                for row in range(outputs):
                    sums, reference = probed[row][first:], references[cycle, row]
                    for run in range(runs):
                        sums[run] += (result[row, run] - reference) * (result[row, run] - reference)
            _products(next_state, next_places, usual, now, vectors, result)
            for row in range(size):
                _copy(result[row], vectors[row])
            for row in range(states.shape[1]):
                _copy(result[row], states[cycle, row][first:])
        for row in range(size):
            _copy(vectors[row], all_vectors[row][first:])
        for row in range(inner):
            _copy(before[row], all_inner[row][first:])


@_compiled
def add_figures(
    outputs: Array, references: Array, lowest: Array, highest: Array, peaks: Array, sums: Array
) -> None:
    """As `TabulatedRuns._add_figures`. A peak that is NaN stays so."""
    for cycle in range(outputs.shape[0]):
        for row in range(outputs.shape[1]):
            values, reference = outputs[cycle, row], references[cycle, row]
            low, high, peak, total = lowest[row], highest[row], peaks[row], sums[row]
            for run in range(values.size):
                value, error = values[run], abs(values[run] - reference)
                low[run], high[run] = min(low[run], value), max(high[run], value)
                peak[run] = error if (error > peak[run]) | (error != error) else peak[run]
                total[run] += error * error
