"""The vectorised simulator against the nodes' own objects, run event by event."""

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.replay import replay, replay_error
from tests.loops import platoon_setup, random_experiment, recorded_run, setup_from


@pytest.mark.parametrize("kind", ["none", "fsp", "3sfsp", "timestamp"])
@pytest.mark.parametrize("seed", range(10))
def test_replay_gives_the_event_by_event_run(seed, kind):
    recording = recorded_run(setup_from(random_experiment(seed, kind)))
    replayed = replay(recording.setup, recording.events)
    assert replay_error(recording.signals, replayed) < 1e-9
    states = recording.signals.states
    assert replayed.states == pytest.approx(states, abs=1e-9 * np.abs(states).max())


def test_replay_error_shows_one_wrong_instant():
    recording = recorded_run(platoon_setup())
    recording.events.actuate[3, 0] += 1e-4
    assert replay_error(recording.signals, replay(recording.setup, recording.events)) > 1e-5


def test_runs_are_seeded_and_every_compensator_gets_the_same_timing():
    lossy = {"timing.actuation_message_loss": 0.1, "duration": "3 s"}
    first, again = (simulate(platoon_setup(lossy), 50).runs for _ in range(2))
    other_seed = simulate(platoon_setup(lossy | {"seed": 2}), 50).runs
    other_kind = simulate(platoon_setup(lossy | {"compensator.type": "timestamp"}), 50).runs
    assert np.array_equal(first.costs, again.costs)
    assert first.lost_commands == other_kind.lost_commands != other_seed.lost_commands


def test_a_seed_gives_the_runs_of_the_first_release():
    losses = {"timing.sensing_message_loss": 0.1, "timing.actuation_message_loss": 0.1}
    costs = simulate(platoon_setup(losses | {"compensator.type": "3sfsp"}), 50).runs.costs
    assert costs.mean() == pytest.approx(251.809762873654, rel=1e-9)


def test_diverging_runs_are_counted_without_overflow():
    changes = {"compensator.type": "none", "timing.computation_delay": "2 s", "duration": "60 s"}
    result = simulate(platoon_setup(changes), 3)
    assert result.diverged == 3
    assert np.isposinf(result.cost_ratios).all()


def test_process_noise_gives_the_variance_of_an_ornstein_uhlenbeck_process():
    file = {
        "period": "0.2 s",
        "plant": {"type": "state_space", "A": [[-2]], "B": [[3]]},
        "controller": {"type": "gain", "K": [[0]]},
        "noise": {"process": 0.5},
    }
    variance = api.simulate(file, 2500).stationary.total.mean
    assert variance == pytest.approx(0.5 * 3**2 / (2 * 2), rel=0.02)
