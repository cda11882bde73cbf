from itertools import islice

import numpy as np
import pytest

from ncs_testbed.arrays import random_stream
from ncs_testbed.timing.contexts import contexts_of
from ncs_testbed.timing.distributions import Series
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.stages import plain_timing
from ncs_testbed.timing.statistics import (
    actuation_intervals,
    integer_delays,
    message_counts,
    ordering_violations,
    statistics,
)
from ncs_testbed.timing.whole_runs import draw_events, draw_stages, events_of, pooled_stages
from tests.loops import platoon_setup, random_experiment, setup_from


def timing_of(**block):
    return platoon_setup({"compensator.type": "none", "timing": block}).timing


def test_bursty_loss_has_its_rate_and_burst_length():
    loss = {"type": "gilbert_elliott", "good_to_bad": 0.05, "bad_to_good": 0.25}
    timing = timing_of(actuation_message_loss=loss)
    live = np.fromiter(islice(timing.stream("actuation_message_loss", 0, 1), 30_000), float)
    for lost in (live, pooled_stages(timing, 30_000)["actuation_message_loss"][:, 0]):
        assert lost.mean() == pytest.approx(1 / 6, abs=0.02)
        assert lost.sum() / (np.diff(lost) > 0).sum() == pytest.approx(4, rel=0.1)


def test_each_stage_has_its_own_stream_unless_a_chain_is_shared():
    chain = {"type": "markov", "values": ["1 ms", "9 ms"], "transitions": [[0.5, 0.5]] * 2}
    alone = draw_stages(timing_of(sensing_delay=chain), 50, 3)
    both = draw_stages(
        timing_of(sensing_delay=chain, actuation_delay=chain | {"shared": True}), 50, 3
    )
    assert np.array_equal(alone["sensing_delay"], both["sensing_delay"])
    assert not np.array_equal(*both["sensing_delay"].T[:2])
    assert np.array_equal(*both["actuation_delay"].T)


def test_the_papers_network_has_the_prototypes_figures():
    timing = platoon_setup().timing
    events = events_of(timing, pooled_stages(timing, 40_000))
    intervals = statistics(actuation_intervals(events))
    assert statistics(events.end_to_end).mean == pytest.approx(0.1705, abs=3e-4)
    assert (intervals.std, intervals.lag1) == pytest.approx((0.0151, -0.5), rel=0.03)
    assert integer_delays(events) == pytest.approx({2: 0.94, 3: 0.06}, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_cycle_by_cycle_times_equal_those_of_a_whole_run(seed):
    timing = setup_from(random_experiment(seed, "none")).timing
    stages, pipeline = draw_stages(timing, 80, seed), Pipeline(timing)
    events = events_of(timing, stages)
    draws = [
        {stage: values[cycle, :, None] for stage, values in stages.items()} for cycle in range(80)
    ]
    queue = np.array([pipeline.fields(draw) for draw in draws[: pipeline.ahead]])
    for cycle, draw in enumerate(draws[pipeline.ahead :]):
        times, queue = pipeline.push(queue, draw)
        assert events.grid[cycle] + times.send[0] == pytest.approx(events.controller_send[cycle])
        assert np.array_equal(times.missed[:, 0], ~events.in_time[cycle])


def test_reordered_commands_are_discarded_and_counted():
    chain = {"type": "markov", "values": ["10 ms", "150 ms"], "transitions": [[0, 1], [1, 0]]}
    events = draw_events(timing_of(actuation_message_delay=[chain, "120 ms"]), 41, 0)
    violations = ordering_violations(events)
    assert message_counts(events)["discarded_commands"] == violations["actuator_order"] == 20
    assert violations["actuation_overlap"] == 20
    assert violations["sensor_order"] == violations["computation_order"] == 0


@pytest.mark.parametrize("memory", [0, 0.6, 0.9])
def test_resampling_keeps_the_correlation_of_a_series(memory):
    rng = random_stream(1)
    delays = np.convolve(rng.exponential(0.01, 10_100), memory ** np.arange(100), "valid")
    timing = plain_timing(0.1, 1, 1).with_stages({"computation_delay": (Series(delays),)})
    group = contexts_of(timing).group
    members = [np.flatnonzero(group == number) for number in range(group.max() + 1)]
    rows = [rng.integers(delays.size, size=100)]
    for _ in range(300):
        rows.append([(rng.choice(members[group[row]]) + 1) % delays.size for row in rows[-1]])
    resampled = statistics(delays[np.array(rows)])
    assert resampled.lag1 == pytest.approx(memory, abs=0.04)
    assert resampled.mean == pytest.approx(delays.mean(), rel=0.03)
    assert memory or group.max() <= 1
