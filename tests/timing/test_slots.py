"""Cycles drawn for many runs at once, against whole runs drawn message by message."""

import numpy as np
import pytest

from ncs_testbed.timing.pipeline import TimingSource
from ncs_testbed.timing.sampler import StageSampler
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import setup_from
from tests.textbook_loops import TWO_RATES

BURSTS = {"type": "gilbert_elliott", "good_to_bad": 0.1, "bad_to_good": 0.3}


def drawn_losses(timing, sensor, runs=300, cycles=100):
    """(samples, runs): whether each sample was lost, in the order in which they are taken."""
    source = TimingSource(StageSampler(timing, np.random.default_rng(0)))
    state, lost = source.fill(source.sampler.start(runs)), []
    for _ in range(cycles):
        times, state = source.next(state)
        rows = slice(sensor, None, timing.sensors)
        lost += list((times.receive[rows] == np.inf)[np.isfinite(times.sample[rows, 0])])
    return np.array(lost)


@pytest.mark.parametrize(("sensor", "samples"), [(0, 40), (1, 200)])
def test_a_chain_steps_once_a_message(sensor, samples):
    timing = setup_from(TWO_RATES | {"timing": {"sensing_message_loss": BURSTS}}).timing
    live = np.isnan(draw_events(timing, 40_000, 0).samples[sensor].receive)
    offline = drawn_losses(timing, sensor)
    assert len(offline) == samples
    for lost in (live, offline):
        assert lost.mean() == pytest.approx(0.25, abs=0.02)
        assert lost[1:][lost[:-1]].mean() == pytest.approx(0.7, abs=0.03)


def test_a_chain_that_two_rates_share_steps_once_a_cycle():
    shared = {"sensing_message_loss": BURSTS | {"shared": True}}
    timing = setup_from(TWO_RATES | {"timing": shared}).timing
    live = [np.isnan(each.receive) for each in draw_events(timing, 100, 0).samples]
    for camera, gyro in (live, [drawn_losses(timing, sensor, 5) for sensor in (0, 1)]):
        assert gyro.any()
        assert np.array_equal(gyro[::2], gyro[1::2])
        assert np.array_equal(camera, gyro[::5])
