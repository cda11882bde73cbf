import numpy as np
import pytest

from ncs_testbed.ros.predict.predictor import Stated
from ncs_testbed.ros.predict.stamps import Overtaken, Timeline


def follow(stamps, arrivals):
    """The sampling times that are given, by the message's number; the periods; the warnings."""
    said, times, periods = [], {}, []
    timeline = Timeline(lambda cause, text: said.append(text), simulated=False)
    for number in np.argsort(arrivals, kind="stable"):
        try:
            stamp, data = stamps[number], str(number).encode()
            times[number] = timeline.sample_time(stamp, arrivals[number], data, Stated(0.1))
        except Overtaken:
            continue
        if number % 5 == 0 and timeline.update_period():
            periods.append(timeline.period)
    return times, periods, said


@pytest.mark.parametrize("seed", range(8))
def test_loss_reordering_and_stalls_change_neither_the_period_nor_the_clock(seed):
    rng = np.random.default_rng(seed)
    period = (0.005, 0.02)[seed % 2]
    stamps = 1000 + period * (np.arange(1500) + 0.05 * rng.standard_normal(1500))
    stamps = stamps[rng.random(1500) > 0.06 * seed]
    arrivals = stamps + 0.06 * np.exp(0.3 * rng.standard_normal(stamps.size))
    arrivals[(arrivals > 1003) & (arrivals < 1003.7)] = 1003.7
    times, periods, said = follow(stamps, arrivals)
    assert not said
    assert list(times.values()) == sorted(stamps[list(times)])
    assert periods == pytest.approx([period] * max(len(periods), 20), rel=0.1)


@pytest.mark.parametrize("jump", [-3, -0.51, -0.3, 0.3, 3])
def test_a_jump_of_the_clock_costs_two_measurements_at_most(jump):
    taken = 1000 + 0.05 * np.arange(200)
    times, _, said = follow(taken + jump * (taken > 1005), taken + 0.03)
    assert len(times) >= 198
    assert list(times.values()) == pytest.approx(taken[list(times)], abs=1e-6)
    assert ["jumped" in text for text in said] == [True]


def test_a_link_that_gets_slower_is_believed():
    taken = 1000 + 0.05 * np.arange(200)
    times, _, said = follow(taken, taken + 0.03 + 0.6 * (taken > 1005))
    assert (list(times.values()), said) == (list(taken), [])


def test_one_wild_stamp_does_not_stop_the_stream():
    taken = 1000 + 0.05 * np.arange(200)
    times, _, _ = follow(taken + 1e6 * (np.arange(200) == 90), taken + 0.03)
    assert len(times) >= 198
    assert list(times.values()) == pytest.approx(taken[list(times)], abs=1e-6)


def test_stamps_that_stand_still_count_as_none():
    taken = 1000 + 0.05 * np.arange(100)
    times, _, said = follow(np.full(100, 1000.0), taken)
    assert list(times.values()) == pytest.approx(taken, abs=1e-6)
    assert "stand still" in said[0]
