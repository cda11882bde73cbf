"""The loop's growth along a measured series, row by row: a second opinion on the fitted chain.

With A[k] the matrix of cycle k, the figure for N rows is  ρ(A[N] ⋯ A[1])^(2/N).  It is the growth
of one run, which the mean square's can only exceed. So it can refute "stable", but never show it.
A series drawn from the chain is played beside it: where the two differ, the chain is not the truth.
"""

import math
from bisect import bisect
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.stability.growth.matrices import JumpCoordinates
from ncs_testbed.stability.growth.outcomes import Outcomes
from ncs_testbed.stability.growth.recorded_steps import RecordedSteps
from ncs_testbed.stability.growth.timing_model import TimingModel, take
from ncs_testbed.time_limit import check_time

# Windows of so many cycles are played side by side, and their matrices multiplied afterwards.
_WINDOW = 48
_BATCHES = 16
# Student's t at 99.9%, for so many batches.
_STANDARD_ERRORS = 4.1
# Rows times the numbers that a step of all states handles. Of a longer series, the start is played.
_MOST_WORK, _FEWEST_ROWS = 2e8, 1000
_DEAD = 1e-300


@dataclass(frozen=True)
class Played:
    """The growth a cycle over so many `rows`: `rho` as measured, and `drawn` on a series from the
    chain. The errors are of their logarithms, at 99.9%, from how stretches of the series differ."""

    rows: int
    rho: float
    error: float
    drawn: float
    drawn_error: float

    @property
    def misfit(self) -> float:
        """ln(rho / drawn), or 0 where luck can explain it."""
        difference = math.log(self.rho / self.drawn)
        return difference * (abs(difference) > math.hypot(self.error, self.drawn_error))


def play(
    model: TimingModel, recorded: RecordedSteps, coordinates: JumpCoordinates, share: float
) -> Played | None:
    """None if this `share` of the usual effort affords too few rows. Stages that are not measured
    are drawn once, the same for both series."""
    length, size = recorded.contexts.group.size, coordinates.to_state.shape[1]
    rows = min(length, int(share**2 * _MOST_WORK / (size * model.loop.floats_per_run)))
    if rows < min(length, _FEWEST_ROWS) or rows < _BATCHES:
        return None
    window = model.pattern * math.ceil(min(_WINDOW, rows // _BATCHES) / model.pattern)
    # Before its window, each run plays the rows that give it the right timing state.
    warm_up = model.pattern * math.ceil((model.depth + _WINDOW * model.filtering) / model.pattern)
    windows = math.ceil(rows / window)
    rng = random_stream(0, "as played")
    outcome = _walk(model.outcomes, warm_up + windows * window, rng)
    levels = rng.random((model.outcomes.levels, outcome.size))
    measured = (np.arange(outcome.size) - warm_up) % length
    drawn = recorded.rows(model.outcomes.recorded_step[outcome], levels[-1])

    # A run for each series and window. Within the window, one for each of the loop's states too.
    series, first = np.repeat([0, 1], windows), np.tile(np.arange(windows) * window, 2)
    row_of = np.array([measured, drawn])
    timing_state, state = take(model.start(), 0 * first), None
    log_size = np.zeros(2 * windows)
    for cycle in range(warm_up + window):
        check_time()
        if cycle == warm_up:
            each = np.repeat(np.arange(2 * windows), size)
            timing_state, series, first = take(timing_state, each), series[each], first[each]
            state = np.tile(coordinates.to_state, 2 * windows)
        now = first + cycle
        _, timing_state, moved = model.step(
            timing_state, outcome[now], levels[:, now], state, row_of[series, now]
        )
        if state is not None:
            largest = np.abs(moved).max(axis=0).reshape(-1, size).max(axis=1) + _DEAD
            state, log_size = moved / np.repeat(largest, size), log_size + np.log(largest)
    matrices = (coordinates.of_state @ state).reshape(size, 2, windows, size).transpose(1, 2, 0, 3)
    logs = log_size.reshape(2, windows)
    return Played(
        rows, *_growth(matrices[0], logs[0], window), *_growth(matrices[1], logs[1], window)
    )


def _walk(outcomes: Outcomes, cycles: int, rng: np.random.Generator) -> Array:
    """The outcomes of one run of the chains."""
    first = np.searchsorted(outcomes.source, np.arange(outcomes.states + 1)).tolist()
    # Each state's chances add up to 1, so those of state s cover the stretch from s to s + 1.
    edges, target = np.cumsum(outcomes.chance).tolist(), outcomes.target.tolist()
    state, taken = target[outcomes.usual], []
    for level in rng.random(cycles).tolist():
        taken.append(bisect(edges, state + level, first[state], first[state + 1] - 1))
        state = target[taken[-1]]
    return np.array(taken)


def _growth(matrices: Array, log_sizes: Array, window: int) -> tuple[float, float]:
    """The growth a cycle of the windows' product, and the error of its logarithm."""
    parts = np.array_split(np.arange(len(matrices)), min(_BATCHES, len(matrices)))
    products = [_product(matrices[part], log_sizes[part]) for part in parts]
    each = [_log_radius(*one) / part.size for one, part in zip(products, parts, strict=True)]
    whole = _log_radius(*_product(*map(np.array, zip(*products, strict=True)))) / len(matrices)
    error = _STANDARD_ERRORS * np.std(each) / math.sqrt(max(len(parts) - 1, 1))
    return max(math.exp(2 * whole / window), _DEAD), float(2 * error / window)


def _product(matrices: Array, log_sizes: Array) -> tuple[Array, float]:
    """Of matrices[k] · exp(log_sizes[k]), the first on the right, in the same form."""
    product, log_size = np.eye(matrices.shape[1]), float(log_sizes.sum())
    for matrix in matrices:
        product = matrix @ product
        largest = np.abs(product).max() + _DEAD
        product, log_size = product / largest, log_size + math.log(largest)
    return product, log_size


def _log_radius(matrix: Array, log_size: float) -> float:
    return log_size + math.log(np.abs(np.linalg.eigvals(matrix)).max() + _DEAD)
