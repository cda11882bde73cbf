"""The exact growth on a fixed schedule that repeats after N cycles: ρ(A[N] ⋯ A[1])^(2/N)."""

import math

import numpy as np

from ncs_testbed.arrays import random_stream
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.stability.growth.estimate import Growth
from ncs_testbed.stability.growth.matrices import images
from ncs_testbed.stability.growth.timing_model import Cycles
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.pipeline import TimingSource, cycles_within
from ncs_testbed.timing.sampler import StageSampler
from ncs_testbed.timing.stages import Timing

# Cycles for a filter's covariance to settle into the pattern.
_SETTLING = 400
# The relative error of an eigenvalue that is nearly a double one.
_ROUNDING = 1e-7


def repeating_pattern(timing: Timing) -> int:
    """N, if the timing is a channel's fixed schedule that varies from cycle to cycle; else 0."""
    pattern = timing.channel.pattern if timing.channel else 0
    if not (pattern and timing.series_length) or timing.several_rates:
        return 0
    for entry in timing.entries:
        repeats = (
            isinstance(entry, Series) and (entry.values == np.roll(entry.values, pattern)).all()
        )
        if entry.high > entry.low and not repeats:
            return 0
    return pattern


def periodic_growth(loop: LinearLoop, pattern: int) -> Growth:
    """Exact, for a timing that repeats after N = `pattern` cycles: ρ = r(A[N−1] ⋯ A[0])^(2/N),
    where r is the spectral radius."""
    timing = loop.setup.timing
    source = TimingSource(StageSampler(timing, random_stream(0, "periodic")))
    # Run k stands at cycle k of the pattern.
    drawing = source.fill(source.sampler.start(pattern) | {"row": np.arange(pattern)})
    state, memory = loop.start(pattern)
    filtering = bool(loop.setup.controller.compensator.history)
    for _ in range(2 + cycles_within(timing, timing.latest_event) + _SETTLING * filtering):
        times, drawing = source.next(drawing)
        memory = loop.step(0 * state, memory, times)[1]
    product, log_size = np.eye(loop.size), 0.0
    for matrix in images(loop, Cycles(memory, source.next(drawing)[0]), np.eye(loop.size)):
        product = matrix @ product
        largest = max(np.abs(product).max(), 1e-300)
        product, log_size = product / largest, log_size + math.log(largest)
    radius = max(np.abs(np.linalg.eigvals(product)).max(), 1e-300)
    rho = math.exp(2 * (log_size + math.log(radius)) / pattern)
    return Growth(rho, rho * (1 - _ROUNDING), rho * (1 + _ROUNDING), exact=True)
