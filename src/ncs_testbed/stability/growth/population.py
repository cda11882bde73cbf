"""The growth rate for any timing, from a population of loops.

Each cycle, every loop is weighted by its growth, and the population is drawn anew by weight. The
mean weight tends to the rate. Blocks of the population never mix, so they show the error.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.controller import Memory
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.norm import EVEN_SHARE, Norm, fitted_norm
from ncs_testbed.timing.contexts import Contexts, Successors
from ncs_testbed.timing.pipeline import TimingSource, cycles_within
from ncs_testbed.timing.sampler import OFFSET, SamplerState, StageSampler, chains
from ncs_testbed.timing.stages import Timing

_BLOCKS = 16
_RECORDED_BLOCKS = 24
_CONFIDENCE = 0.99
_MOST_MODES = 64
_CYCLES = 200
_MOST_DOUBLINGS = 3
# An interval that is wider than this is narrowed by more cycles, even if it is clear of 1.
_WANTED_ERROR = 0.005


class Population:
    """Estimates for one loop and timing. `contexts` is needed if the timing has measured series."""

    def __init__(
        self, loop: Loop, timing: Timing, contexts: Contexts | None, effort: float = 1.0
    ) -> None:
        self._loop, self._timing, self._contexts = loop, timing, contexts
        self._rng = random_stream(loop.setup.seed, "stability")
        self._runs = int(effort * min(max(3e5 / loop.floats_per_run, 200), 6000))
        self._chains = chains(timing)
        self._mode_count = int(contexts.group.max()) + 1 if contexts else 1
        self._mode_chains = {}
        for name, chain in self._chains.items():
            if self._mode_count * chain.values.size <= min(_MOST_MODES, 2e5 / loop.size**2):
                self._mode_chains[name] = chain.values.size
                self._mode_count *= chain.values.size
        self._settling = 2 + cycles_within(timing, timing.latest_actuation)
        self._norm = self._fit_norm()

    def screen(self, offsets: Array) -> list[Growth]:
        """A rough rate for each column of `offsets` (sensors, candidates), in one pass."""
        count = offsets.shape[1]
        advance = self._run(count, max(self._runs // count, 8), offsets, uncertain=False)
        advance(30 + self._settling)
        logs = advance(60)
        means = logs.mean(axis=0)
        error = math.sqrt(_long_run_variance(logs) / len(logs))
        return [Growth(*np.exp([mean, mean - 2 * error, mean + 2 * error])) for mean in means]

    def growth(self, offsets: Array, progress: Callable[[float], None]) -> Growth:
        blocks = _RECORDED_BLOCKS if self._contexts else _BLOCKS
        advance = self._run(blocks, max(self._runs // blocks, 8), offsets[:, None], uncertain=True)
        logs = advance(_CYCLES + self._settling)
        # A mode that does not decay shows once the others have fallen below its share of the start.
        hiding = math.log(self._loop.size / EVEN_SHARE) + 2
        for doubling in range(_MOST_DOUBLINGS + 1):
            progress(1 - 0.5 ** (doubling + 1))
            # The first part is dropped, while the population finds the slowest way to decay.
            kept = logs[len(logs) // 4 + self._settling :]
            growth, noise = self._summarise(kept)
            seen_all = growth.low > 1.005 or len(logs) * abs(math.log(growth.rho)) > hiding
            more_helps = noise > 0.3 * math.log(growth.high / growth.rho)
            settled = growth.decided and noise < min(_WANTED_ERROR, abs(growth.rho - 1) / 4)
            if doubling == _MOST_DOUBLINGS or (seen_all and (settled or not more_helps)):
                break
            logs = np.concatenate([logs, advance(len(logs))])
        # About the most by which the even share, still fading, can have moved the estimate.
        fading = math.exp(EVEN_SHARE / len(logs))
        return Growth(growth.rho, growth.low / fading, growth.high * fading)

    def _summarise(self, logs: Array) -> tuple[Growth, float]:
        """The estimate, and the part of its upper error that more cycles would shrink."""
        cycles, blocks = logs.shape
        means, variance = logs.mean(axis=0), _long_run_variance(logs)
        # The mean of a logarithm lies low by half the variance; rare runs may hide as much again.
        bias = variance / 2
        centre = means.mean() + bias
        quantile = stdtrit(blocks - 1, (1 + _CONFIDENCE) / 2)
        noise = quantile * math.sqrt(variance / (cycles * blocks))
        # Each block of a recording has its own weights, so their spread is the recording's error.
        error = quantile * means.std(ddof=1) / (1 if self._contexts else math.sqrt(blocks))
        error = max(error, noise) + 1e-7
        halves = logs[: cycles // 2].mean(), logs[cycles // 2 :].mean()
        # A rate that still rises by more than its noise has not met the slowest mode yet.
        drift = abs(halves[1] - halves[0]) + 2 * max(halves[1] - halves[0] - 2 * noise, 0)
        bounds = np.exp([centre, centre - bias - error - drift, centre + 2 * bias + error + drift])
        rho, low, high = map(float, bounds)
        return Growth(rho, low, high), noise + drift

    def _fit_norm(self) -> Norm:
        samples = int(min(max(2e7 / self._loop.size**3, 12 * self._mode_count, 24), 4000))
        source, timing = self._start(samples, None, spread=False)
        memory, timing = _settle(self._loop, source, timing)
        times, following = source.next(timing)
        matrices = self._loop.matrices(memory, times)[0]
        return fitted_norm(matrices, self._modes(timing), self._modes(following), self._mode_count)

    def _modes(self, timing: SamplerState) -> Array:
        runs = timing[OFFSET].shape[-1]
        modes = self._contexts.group[timing["row"]] if self._contexts else np.zeros(runs, dtype=int)
        for name, size in self._mode_chains.items():
            modes = modes * size + timing[name]
        return modes

    def _start(
        self, runs: int, offsets: Array | None, spread: bool, blocks: int = 1
    ) -> tuple[TimingSource, SamplerState]:
        successors = None
        if self._contexts:
            shape = (blocks, self._contexts.group.size)
            weights = self._rng.exponential(size=shape) if blocks > 1 else np.ones(shape)
            successors = Successors(self._contexts.group, weights, self._rng)
        source = TimingSource(StageSampler(self._timing, self._rng, successors))
        timing = source.sampler.start(runs)
        if offsets is not None:
            timing[OFFSET] = np.repeat(offsets, runs // offsets.shape[1], axis=1)
        if spread:
            # The rate does not depend on the start, but a rare, lasting state must be found.
            together = self._rng.random(runs)
            for name, chain in self._chains.items():
                picks = np.where(np.arange(runs) % 2, together, self._rng.random(runs))
                ranked = np.argsort(chain.values, kind="stable")
                timing[name] = ranked[(picks * ranked.size).astype(int)]
            if successors:
                timing["row"] = successors.spread(runs)
        return source, source.fill(timing)

    def _run(
        self, blocks: int, size: int, offsets: Array, uncertain: bool
    ) -> Callable[[int], Array]:
        """Return a function that runs more cycles and gives their log growth (cycles, blocks)."""
        runs, rng = blocks * size, self._rng
        source, timing = self._start(runs, offsets, True, blocks if uncertain else 1)
        memory = self._loop.start(runs)[1]
        state = self._norm.start(self._modes(timing), rng)

        def advance(cycles: int) -> Array:
            nonlocal state, memory, timing
            logs = np.empty((cycles, blocks))
            for cycle in range(cycles):
                times, timing = source.next(timing)
                state, memory, _ = self._loop.step(state, memory, times)
                squares = np.maximum(self._norm.squared(state, self._modes(timing)), 1e-200)
                weights = squares.reshape(blocks, size)
                logs[cycle] = np.log(weights.mean(axis=1))
                chosen = _resample(weights, rng)
                state = (state / np.sqrt(squares)).take(chosen, axis=-1)
                memory = {key: part.take(chosen, axis=-1) for key, part in memory.items()}
                timing = {key: part.take(chosen, axis=-1) for key, part in timing.items()}
            return logs

        return advance


def sample_matrices(loop: Loop, samples: int) -> Array:
    """One cycle's matrix (samples, N, N) in each of some independent runs."""
    source = TimingSource(StageSampler(loop.setup.timing, random_stream(loop.setup.seed, "paper")))
    memory, timing = _settle(loop, source, source.fill(source.sampler.start(samples)))
    return loop.matrices(memory, source.next(timing)[0])[0]


def _settle(loop: Loop, source: TimingSource, timing: SamplerState) -> tuple[Memory, SamplerState]:
    """Run until the memory no longer shows that the run has just begun."""
    state, memory = loop.start(timing[OFFSET].shape[-1])
    bounds = source.sampler.timing
    filtering = loop.setup.controller.compensator.history > 0
    for _ in range(2 + cycles_within(bounds, bounds.latest_actuation) + 20 * filtering):
        times, timing = source.next(timing)
        memory = loop.step(0 * state, memory, times)[1]
    return memory, timing


def _resample(weights: Array, rng: np.random.Generator) -> Array:
    """Systematic resampling within each row; returns indices into the flattened rows."""
    blocks, size = weights.shape
    edges = np.cumsum(weights, axis=1)
    reached = np.floor(size * (edges / edges[:, -1:]) + 0.999999 * rng.random((blocks, 1)))
    return np.repeat(np.arange(weights.size), np.diff(reached, prepend=0).astype(int).ravel())


def _long_run_variance(logs: Array) -> float:
    """Of one block's log growth a cycle, by batch means, less what all blocks have in common."""
    batches = 6
    length = len(logs) // batches
    means = logs[len(logs) - batches * length :].reshape(batches, length, -1).mean(axis=1)
    means = means - means.mean(axis=0)
    blocks = means.shape[1]
    means = means - means.mean(axis=1, keepdims=True)
    return float(length * (means**2).sum() / ((batches - 1) * max(blocks - 1, 1)))
