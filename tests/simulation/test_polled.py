"""Timers and sensors with their own periods, against the nodes' objects run event by event."""

from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.fitting.measured_timing import measured_timing
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler
from tests.loops import random_polled_experiment, recorded_run, setup_from

SEEDS = 5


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
    loop, world = Loop(setup), setup.exogenous()
    state, memory = loop.start(1)
    for cycle, expected in enumerate(recording.signals.states[1:40]):
        times, drawing = source.next(drawing)
        state, memory, _ = loop.step(state, memory, times, world, cycle)
        assert state[: expected.size, 0] == pytest.approx(expected, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("kind", ["none", "timestamp"])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_events_on_the_same_instant_keep_their_order(seed, kind):
    """Round figures put samples, arrivals, ticks and actuations on top of each other."""
    file, rng = random_polled_experiment(seed, kind), np.random.default_rng(seed)

    def pick(*choices):
        return f"{rng.choice(choices)} ms"

    file["timing"] = {
        "controller_offset": pick(0, 10, 25, 50),
        "sensing_offset": [pick(0, 0, 10, 50) for _ in range(2)],
        "sensing_message_delay": [pick(0, 10, 25, 50, 100, 150) for _ in range(2)],
        "actuation_message_delay": pick(0, 25, 50),
    }
    setup = setup_from(file | {"noise": {}, "duration": "1.5 s"})
    expected = recorded_run(setup).signals.states
    states = simulate(setup, 1).runs.states[:, :, 0]
    assert states == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())


def test_a_tick_just_before_the_arrival_costs_a_whole_period():
    """x⁺ = x − K·T·(the sample held), which is this cycle's or the one before."""
    file = {
        "period": "100 ms",
        "duration": "400 ms",
        "plant": {"type": "state_space", "A": [[0]], "B": [[1]], "initial_state": 1},
        "controller": {"type": "gain", "K": [[5]], "trigger": "timer"},
    }
    for delay, expected in ((0, [1, 0.5, 0.25, 0.125, 0.0625]), (1, [1, 0.5, 0, -0.25, -0.25])):
        timing = {"controller_offset": 0, "sensing_message_delay": f"{delay} us"}
        states = simulate(setup_from(file | {"timing": timing}), 1).runs.states
        assert states.ravel() == pytest.approx(expected)
