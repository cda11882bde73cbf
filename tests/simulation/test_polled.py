"""Timers and sensors with their own periods, against the nodes' objects run event by event."""

from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.fitting.measured_timing import measured_timing
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler
from tests.loops import random_polled_experiment, recorded_run, setup_from

SEEDS = 6


@pytest.mark.parametrize("kind", ["none", "timestamp"])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_replay_gives_the_event_by_event_run(seed, kind):
    recording = recorded_run(setup_from(random_polled_experiment(seed, kind)))
    replayed = replay(recording.setup, recording.events)
    assert replay_error(recording.signals, replayed) < 1e-9
    states = recording.signals.states
    assert replayed.states == pytest.approx(states, abs=1e-9 * np.abs(states).max())


@pytest.mark.parametrize("kind", ["none", "timestamp"])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_monte_carlo_on_a_runs_measured_timing_repeats_that_run(seed, kind):
    """From the first row on, the measured series must give back the run's events."""
    file = random_polled_experiment(seed, kind) | {"noise": {}}
    # The model keeps no computation time of a command that was never applied.
    file["timing"]["computation_delay"] = "7 ms"
    recording = recorded_run(setup_from(file))
    setup = replace(recording.setup, timing=measured_timing(recording))
    source = TimingSource(StageSampler(setup.timing, np.random.default_rng(0)))
    drawing = source.fill(source.sampler.start(1) | {"row": np.array([-1])})
    loop, world = Loop(setup), setup.surroundings()
    state, memory = loop.start(1)
    for cycle, expected in enumerate(recording.signals.states[1:40]):
        times, drawing = source.next(drawing)
        state, memory, _ = loop.step(state, memory, times, world, cycle)
        assert state[: expected.size, 0] == pytest.approx(expected, rel=1e-5, abs=1e-5)
