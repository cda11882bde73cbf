"""A second way to ρ, with no graph: a population of simulated runs, resampled by their growth."""

import numpy as np

from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.sampler import StageSampler

_BATCHES = 8


def cloned_rate(setup, runs=2000, cycles=480, seed=0):
    """ρ and its standard error. It is too low where bursts rarer than 1 / `runs` carry the
    growth, and it knows nothing of the worst offsets."""
    rng = np.random.default_rng(seed)
    loop, pipeline = LinearLoop(setup), Pipeline(setup.timing)
    sampler = StageSampler(pipeline.drawn, rng)
    chains, draws = sampler.start(runs), []
    for _ in range(pipeline.first_draws):
        draw, chains = sampler.draw(chains)
        draws.append(draw)
    queue = pipeline.begin(draws, rng, runs)[0]
    state, memory = rng.normal(size=(loop.size, runs)), loop.start(runs)[1]
    # Any norm gives the same ρ. With this one, large commands do not crowd out growing errors.
    scales = np.where(np.arange(loop.size) < len(setup.plant.A), 1, 1e-4)
    weights, growths = np.ones(runs), []
    for _ in range(cycles):
        draw, chains = sampler.draw(chains)
        times, queue = pipeline.push(queue, draw)
        state, memory, _ = loop.step(state, memory, times)
        sizes = scales @ state**2
        state, weights = state / np.sqrt(sizes), weights * sizes
        growths.append(np.log(weights.mean()))
        weights /= weights.mean()
        if (weights**2).mean() > 2:
            places = np.arange(runs) + rng.random()
            chosen = np.searchsorted(np.cumsum(weights), places).clip(max=runs - 1)
            state, queue, weights = state[:, chosen], queue[..., chosen], np.ones(runs)
            memory = {key: part[..., chosen] for key, part in memory.items()}
            chains = {key: part[..., chosen] for key, part in chains.items()}
    batches = [batch.mean() for batch in np.array_split(growths[cycles // 3 :], _BATCHES)]
    rho = float(np.exp(np.mean(batches)))
    return rho, rho * float(np.std(batches, ddof=1) / np.sqrt(_BATCHES))
