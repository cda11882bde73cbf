"""The paper's stability test, which takes the cycles as independent."""

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.closed_loop import MATRIX_BUDGET, closed_loop_matrices
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.second_moment import independent_spectrum
from ncs_testbed.model.stochastic import stochastic_model
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.stability.growth.matrices import images
from ncs_testbed.stability.growth.timing_model import Cycles
from ncs_testbed.timing.pipeline import TimingSource, cycles_within
from ncs_testbed.timing.sampler import StageSampler
from ncs_testbed.timing.whole_runs import pooled_stages

SAMPLES = 10_000
_SHOWN_EIGENVALUES = 40


def paper_matrices(setup: Setup, samples: int = SAMPLES) -> Array:
    """Closed-loop matrices (at most `samples`, N, N), with the offsets of many runs pooled."""
    plant, timing = setup.plant, setup.timing
    if setup.controller.compensator.history or (setup.timeout and setup.timeout.can_occur(timing)):
        # Stamps and timeouts live on the nominal grid, so the test of such a loop does too.
        loop = LinearLoop(setup)
        affordable = int(MATRIX_BUDGET / (10 * loop.size * loop.floats_per_run))
        return _sample_matrices(loop, min(samples, max(affordable, 30)))
    cycles = max(min(samples, 2_000_000 // plant.A.size), 1000) + 200
    stages = pooled_stages(timing, cycles, setup.seed + 1)
    model = stochastic_model(plant, plant.Bw[:, :0], setup.sensors, timing, stages)
    return closed_loop_matrices(model, setup.controller, samples)


def paper_spectrum(setup: Setup, several: bool = True) -> Array:
    """The largest eigenvalues of E[A ⊗ A], largest first; empty if they could not be found."""
    matrices = paper_matrices(setup)
    count = _SHOWN_EIGENVALUES if several and matrices.shape[1] <= 60 else 1
    spectrum = independent_spectrum(matrices, count)
    return np.asarray(spectrum if spectrum.size or count == 1 else independent_spectrum(matrices))


def _sample_matrices(loop: LinearLoop, samples: int) -> Array:
    """One cycle's matrix in each of some independent runs, long after their start."""
    timing = loop.setup.timing
    source = TimingSource(StageSampler(timing, random_stream(loop.setup.seed, "paper")))
    drawing = source.fill(source.sampler.start(samples))
    state, memory = loop.start(samples)
    for _ in range(22 + cycles_within(timing, timing.latest_actuation)):
        times, drawing = source.next(drawing)
        memory = loop.step(0 * state, memory, times)[1]
    return images(loop, Cycles(memory, source.next(drawing)[0]), np.eye(loop.size))
