from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lsim

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.excitation import part
from ncs_testbed.fitting.plant.identify import identify
from ncs_testbed.recording.signals.samples import LoopSignals, Signal
from tests.driving import Robot, drive


def only(signals, kind=None):
    (output,) = identify(signals, kind).outputs
    return output


@pytest.mark.parametrize(
    "robot",
    [
        Robot(dropped=0.1),
        Robot(gain=-40, dead_time=1, rate=5, noise=0.1),
        Robot("integrating", dead_time=0.45, lag=0.1),
        Robot("second_order", dead_time=0.02, lag=0.2, damping=0.3, rate=50, seconds=30),
    ],
)
def test_a_robot_in_closed_loop_is_found(robot):
    found = only(drive(robot))
    assert (found.main.model.kind, found.warnings) == (robot.kind, ())
    assert found.main.model.gain == pytest.approx(robot.gain, rel=0.1)
    error = abs(found.main.model.response_time - robot.response_time)
    assert error < max(0.05 * robot.response_time, 0.5 / robot.rate)
    assert found.main.interval[0] < robot.response_time < found.main.interval[1]


def test_disturbances_that_the_controller_fights_do_not_bias_the_model():
    robot = Robot(disturbance=0.4, noise=0.01)
    found = [only(drive(robot, seed), "first_order").main for seed in range(6)]
    assert np.mean([each.model.response_time for each in found]) == pytest.approx(0.45, rel=0.05)
    assert sum(each.interval[0] < 0.45 < each.interval[1] for each in found) >= 5


def test_lone_spikes_and_a_level_change_nothing():
    signals = drive(Robot())
    (clean,) = signals.measurements
    values = clean.values + 1e6
    values[[100, 555]] += 300
    found = identify(replace(signals, measurements=(replace(clean, values=values),)), "first_order")
    assert found.outputs[0].main.model.response_time == pytest.approx(0.45, abs=0.01)
    assert "2 lone spikes" in found.notes[0]


def test_a_robot_that_stops_when_commands_pause_is_fitted_so():
    rng, grid = np.random.default_rng(0), np.arange(4000) * 0.01
    presses, keys = np.arange(1, 39, 2.0), rng.choice([-1, 0.5, 1], 19)
    latest = np.searchsorted(presses, grid - 0.3 + 1e-9) - 1
    obeyed = np.where((latest >= 0) & (grid - 0.3 - presses[latest] < 0.499), keys[latest], 0)
    speed = lsim(([1], [0.1, 1]), obeyed, grid, interp=False)[1] + rng.normal(0, 0.02, 4000)
    output = Signal("y", grid[::5], speed[::5])
    found = identify(LoopSignals("keys", (Signal("u", presses, keys),), (output,)))
    model = found.outputs[0].main.model
    assert (model.gain, model.response_time) == pytest.approx((1, 0.4), abs=0.02)
    assert "pauses for about 0.5 s" in found.notes[-1]


def test_what_happened_during_a_pause_of_the_recorder_is_not_guessed():
    signals = drive(Robot("integrating", rate=10))
    parts = [
        (part(each, (each.times < 10) | (each.times > 20)),)
        for each in (*signals.commands, *signals.measurements)
    ]
    found = identify(LoopSignals("paused", *parts))
    assert found.outputs[0].main.model.response_time == pytest.approx(0.45, abs=0.05)
    assert "pauses" in found.notes[0]


def refused_or_flagged(signals):
    try:
        return " ".join(identify(signals).warnings)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    "robot", [Robot(excitation=0), Robot("integrating", excitation=0, disturbance=0.3, noise=0.001)]
)
def test_a_loop_that_only_noise_moves_gets_no_confident_number(robot):
    said = refused_or_flagged(drive(robot))
    assert "/cmd_vel.angular.z" in said
    assert "record" in said.lower()


def test_unrelated_and_swapped_signals_get_no_confident_number():
    one, other = drive(Robot(seconds=30), 1), drive(Robot(seconds=30), 2)
    assert refused_or_flagged(replace(one, commands=other.commands))
    assert refused_or_flagged(LoopSignals("swapped", one.measurements, one.commands))


def test_one_sine_cannot_fix_a_model():
    times = np.arange(600) * 0.05
    noise = np.random.default_rng(0).normal(0, 0.02, 600)
    command, output = np.sin(2 * times), 0.7 * np.sin(2 * times - 1.1) + noise
    assert refused_or_flagged(
        LoopSignals("sine", (Signal("u", times, command),), (Signal("y", times + 0.01, output),))
    )
