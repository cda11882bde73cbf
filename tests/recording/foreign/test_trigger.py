import numpy as np
import pytest

from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.recording.foreign.trigger import find_trigger
from ncs_testbed.recording.open import read_recording
from tests.recording.foreign.robots import answers, robot_bag, sensor, timer

T, SECONDS = 0.05, 30


def arrivals(rng, period=T, **options):
    return np.sort(sensor(rng, period, SECONDS, **options)[1])


def on_arrival(rng, every=1, computation=0.001, spread=0.0002, **options):
    heard = arrivals(rng, **options)
    return [heard], np.sort(answers(rng, heard[::every], computation, spread))


def on_the_fast_one(rng):
    heard, commands = on_arrival(rng)
    return [arrivals(rng, 0.21), *heard], commands


def on_the_last_of_two(rng):
    both = [arrivals(rng), arrivals(rng, jitter=0.003)]
    return both, answers(rng, np.maximum(*both))


def on_either(rng):
    both = [arrivals(rng), arrivals(rng, 0.033)]
    return both, np.sort(answers(rng, np.concatenate(both)))


def on_timer(rng, periods=(T,), period=T, spread=0.0002, **options):
    heard = [arrivals(rng, each, **options) for each in periods]
    return heard, timer(rng, period, SECONDS, rng.uniform(0, period), spread)


LOOPS = {
    "arrival": (on_arrival, {}),
    "arrival, with loss": (on_arrival, {"loss": 0.2}),
    "arrival, on every third": (on_arrival, {"every": 3}),
    "arrival, with uneven computation": (on_arrival, {"spread": 0.002}),
    "arrival, with bunched measurements": (on_arrival, {"jitter": 0.12}),
    "arrival, computing for periods": (on_arrival, {"computation": 2.4 * T}),
    "arrival, of the fast sensor": (on_the_fast_one, {}),
    "arrival, of the last sensor": (on_the_last_of_two, {}),
    "arrival, of either sensor": (on_either, {}),
    "timer": (on_timer, {}),
    "timer, with loss and no jitter": (on_timer, {"loss": 0.05, "jitter": 0, "spread": 0}),
    "timer, drifting": (on_timer, {"period": T * 1.0001, "jitter": 0, "spread": 0}),
    "timer, drifting and uneven": (on_timer, {"period": T * 0.999, "jitter": 0, "spread": 0.005}),
    "timer, with bunched measurements": (on_timer, {"jitter": 0.12}),
    "timer, faster": (on_timer, {"period": 0.02}),
    "timer, slower": (on_timer, {"periods": [0.002], "jitter": 0.0005, "spread": 0.003}),
    "timer, two rates": (on_timer, {"periods": [0.05, 0.01], "period": 0.02, "jitter": 0}),
    "timer, at one sensor's rate": (on_timer, {"periods": [T, 0.01]}),
}


@pytest.mark.parametrize("name", LOOPS)
def test_the_trigger_is_told_from_the_times(name):
    make, options = LOOPS[name]
    for seed in range(20):
        found = find_trigger(*make(np.random.default_rng(seed), **options))
        assert (found.trigger.kind, found.trigger.shown) == (name.partition(",")[0], True), seed
        assert found.behind == (2 if "for periods" in name else 0)


@pytest.mark.parametrize("spread", [0, 0.01])
def test_a_sensor_without_jitter_leaves_it_open(spread):
    for seed in range(20):
        found = find_trigger(*on_arrival(np.random.default_rng(seed), jitter=0, spread=spread))
        assert (found.trigger.kind, found.trigger.shown) == ("arrival", False)


def read(tmp_path, sensors, commands, stamps=None, **options):
    names = [f"/y{at}" for at in range(len(sensors))]
    spec = RecordingSpec(sensor_topics=names, command_topics="/cmd", **options)
    return read_recording(robot_bag(tmp_path / "a.mcap", sensors, commands, stamps), spec)


def test_each_tick_takes_the_newest_of_each_sensor_and_every_message_is_counted(tmp_path):
    rng = np.random.default_rng(0)
    sensors = [sensor(rng, 0.05, 10, 0.045, loss=0.1), sensor(rng, 0.01, 10)]
    ticks = timer(rng, 0.02003, 10)
    recording = read(tmp_path, sensors, ticks)
    events = recording.events
    assert (recording.trigger.kind, recording.period) == ("timer", pytest.approx(0.02003, 1e-4))
    assert events.cycles == (ticks > sensors[0][1][0]).sum()
    for at, (samples, received) in enumerate(sensors):
        ages = [tick - samples[received <= tick].max() for tick in ticks[-events.cycles :]]
        held = np.fmax.accumulate(events.sample[:, at])
        assert events.controller_send - held == pytest.approx(ages, abs=1e-8)
    used = events.cycles + events.fresh.sum()
    assert used + sum(recording.ignored.values()) == ticks.size + sum(s[0].size for s in sensors)


def test_a_slow_sensor_does_not_slow_a_controller_that_answers_a_fast_one(tmp_path):
    rng = np.random.default_rng(0)
    sensors = [sensor(rng, 0.1, 10, 0), sensor(rng, 0.02, 10)]
    recording = read(tmp_path, sensors, answers(rng, sensors[1][1]))
    assert (recording.trigger.kind, recording.events.cycles) == ("arrival", 500)
    assert recording.events.fresh.sum(axis=0).tolist() == [100, 500]


def test_a_computation_of_several_periods_is_paired_by_its_jitter(tmp_path):
    rng = np.random.default_rng(0)
    sensors = [sensor(rng, T, 10)]
    recording = read(tmp_path, sensors, answers(rng, sensors[0][1], 0.12))
    assert recording.events.delays()["computation_delay"] == pytest.approx(0.1201, abs=1e-4)


@pytest.mark.parametrize("copied", [True, False])
def test_the_stamps_of_a_timers_commands_show_its_computation(tmp_path, copied):
    rng = np.random.default_rng(0)
    samples, received = sensor(rng, T, 20)
    ticks = timer(rng, 0.0201, 20, 0.01)
    newest = samples[np.searchsorted(received, ticks) - 1]
    recording = read(tmp_path, [(samples, received)], ticks + 0.008, newest if copied else ticks)
    assert (recording.trigger.kind, recording.events.cycles) == ("timer", ticks.size)
    computation = recording.events.delays()["computation_delay"]
    assert np.median(computation) == pytest.approx(0.008, abs=0.001)


def test_the_user_has_the_last_word(tmp_path):
    rng = np.random.default_rng(0)
    sensors, ticks = [sensor(rng, T, 5)], timer(rng, 0.01, 5)
    assert read(tmp_path, sensors, ticks, trigger="arrival").events.cycles == 100
