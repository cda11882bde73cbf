"""Timers and sensors with their own periods, against the nodes' objects run event by event."""

import numpy as np
import pytest

from ncs_testbed.simulation.replay import replay, replay_error
from tests.loops import random_polled_experiment, recorded_run, setup_from


@pytest.mark.parametrize("kind", ["none", "timestamp"])
@pytest.mark.parametrize("seed", range(10))
def test_replay_gives_the_event_by_event_run(seed, kind):
    recording = recorded_run(setup_from(random_polled_experiment(seed, kind)))
    replayed = replay(recording.setup, recording.events)
    assert replay_error(recording.signals, replayed) < 1e-9
    states = recording.signals.states
    assert replayed.states == pytest.approx(states, abs=1e-9 * np.abs(states).max())
