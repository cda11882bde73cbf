"""Closed loops in which what the predictor was told is untrue."""

import re
from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.ros.predict.status import key_values, status_of
from tests.driving import odometry, twist
from tests.ros.predict import rig
from tests.ros.predict.trials import Trial, judge, random_trial, relay_for, run

# The tutorial's robot, whose heading oscillates on raw measurements.
ROBOT = Trial(seconds=16, targets=((1.0, 1.0),))


def warnings(outcome):
    return "\n".join(line for line in outcome.said if "no command has come" not in line)


def overshoot(outcome, after=0.0):
    time, target, value, _ = outcome.track.T
    return (value - target)[time > after].max()


@pytest.mark.parametrize("form", ["twist", "joint velocity", "timestamp"])
def test_a_right_model_is_left_alone_under_noise_jitter_and_loss(form):
    outcome = run(replace(ROBOT, form=form, noise=3e-4, age=0.06, jitter=0.4, loss=0.1))
    status = status_of(outcome.relay)
    assert (outcome.error < 0.01, warnings(outcome), status["mode"]) == (True, "", "predicting")
    assert status["delay_shown"] == pytest.approx(0.51, abs=0.03)
    assert status["period"] == pytest.approx(0.05, rel=1e-3)
    assert status["designs"] <= 1
    assert status["unchanged"] == 1 < status["overtaken"]


@pytest.mark.parametrize("form", ["twist", "timestamp"])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"clock": -0.5}, r"delay of 0.4[56]\d* s .* clock is about 0.(49|5)\d* s behind"),
        ({"clock": -1.8, "kp": 1.5}, r"clock is about 1.8 s behind"),
        ({"clock": 3.0}, r"clock is at least 2.99 s ahead"),
        ({"jump": -0.5, "jump_at": 1.6}, r"jumped 0.5 s back"),
        ({"jump": 2.0, "jump_at": 1.6}, r"jumped 2 s ahead"),
    ],
    ids=range(5),
)
def test_a_wrong_clock_is_named_and_does_no_harm(form, changes, cause):
    outcome = run(replace(ROBOT, form=form, **changes))
    assert re.search(cause, warnings(outcome))
    assert outcome.error < 1e-3
    assert overshoot(outcome) < overshoot(run(replace(ROBOT, form=form))) + 0.06


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"told_dead_time": 0.2}, r"delay of 0.4[56].* dead time is too short"),
        ({"told_dead_time": 2.0}, r"delay of 0.4[56].* dead time is too long"),
        ({"clock": -0.2}, r"clock is behind, or"),
        ({"age": 0.6}, r"old on arrival"),
        ({"gain": 2.0}, r"heading moves 2 times as far"),
        ({"limit": 0.6}, r"heading saturates at a command of about 0.(5[6-9]|6)"),
    ],
    ids=range(6),
)
def test_what_the_signals_contradict_is_named_and_corrected(changes, cause):
    outcome = run(replace(ROBOT, seconds=20, **changes))
    assert re.search(cause, warnings(outcome))
    assert (outcome.error < 0.01, status_of(outcome.relay)["mode"]) == (True, "corrected")


@pytest.mark.parametrize("form", ["twist", "joint velocity", "timestamp", "fsp"])
@pytest.mark.parametrize(("watchdog", "told"), [(0.5, True), (0.5, False), (np.inf, False)])
def test_commands_resume_without_a_kick_whether_the_robot_stopped_or_not(form, watchdog, told):
    paused = replace(ROBOT, form=form, kp=2.0, pause=(1.3, 5.0), targets=((1.0, 0.3),), seconds=9)
    outcome = run(replace(paused, watchdog=watchdog, told_timeout=told, age=0.0))
    time, _, value, seen = outcome.track.T
    # What the controller gets is where the robot will be, from before the resumption on.
    errors = (np.interp(time + 0.45, time, value) - seen)[(time > 4) & (time < 8)]
    assert np.abs(errors).max() < 0.03
    assert ("--command-timeout" in warnings(outcome)) == (watchdog < 1 and not told)


def turning(relay, start, seconds, heading, command=np.cos):
    """Open loop at 20 Hz. Return what is added to each heading."""
    leads = []
    for time in np.arange(start, start + seconds, 0.05):
        now, yaw = rig.START + time, heading(time)
        leads.append(
            rig.state_of(relay.measurement(odometry(round(now * 1e9), yaw=yaw), now))[2] - yaw
        )
        relay.review()
        relay.command(twist(0, command(2 * time)), now)
    return leads


def test_a_prediction_that_does_worse_than_none_fades_out_and_comes_back():
    relay, said = rig.planar(lag=0)
    leads = turning(relay, 0, 10, lambda time: 0.0)
    status = status_of(relay)
    assert (status["mode"], "heading is predicted worse" in said[1]) == ("raw", True)
    assert float(key_values(status)["prediction_error/heading"]) > status["raw_error"]["heading"]
    assert leads[-20:] == [0] * 20

    # The wheels now grip.
    leads += turning(relay, 10, 10, lambda time: (np.sin(2 * time - 0.95) - np.sin(19.05)) / 2)
    assert (status_of(relay)["mode"], status_of(relay)["faults"]) == ("predicting", [])
    assert max(leads[-60:]) > 0.4
    # The lead itself changes by up to 0.05 from one measurement to the next.
    assert np.abs(np.diff(leads)).max() < 0.08


@pytest.mark.parametrize("start", [0, 0.5, 1, 1.3])
def test_a_robot_that_is_already_moving_contradicts_nothing(start):
    relay, said = rig.planar(lag=0)
    turning(relay, start, 6, lambda time: np.sin(2 * time - 0.95) / 2)
    assert (said[1:], status_of(relay)["mode"]) == ([], "predicting")
    assert status_of(relay)["delay_shown"] == pytest.approx(0.45, abs=0.01)


def test_a_changed_parameter_takes_effect_without_a_jump():
    relay, _ = rig.planar(dead_time=0.2, lag=0)
    steady = {"heading": lambda time: 0.1 * time, "command": lambda _: 0.1}
    leads = turning(relay, 0, 1, **steady)
    relay.restate(rig.settings(dead_time="600ms", lag="0"))
    leads += turning(relay, 1, 2, **steady)
    assert (leads[19], leads[-1]) == pytest.approx((0.02, 0.06), abs=1e-4)
    assert np.abs(np.diff(leads[10:])).max() < 0.004


def test_a_slope_leaves_no_greater_offset_than_on_raw_measurements():
    trial = replace(ROBOT, oddity="slope", kp=1.5)
    outcome = run(trial)
    assert outcome.error == pytest.approx(run(trial, predicted=False).error, abs=0.002)
    assert status_of(outcome.relay)["mode"] == "predicting"


def test_a_loop_that_needs_the_predictor_is_not_given_up_again_and_again():
    outcome = run(replace(ROBOT, oddity="swell", seconds=45))
    time, target, value, _ = outcome.track.T
    assert "pushes" in warnings(outcome)
    assert np.abs(value - target)[time > 5].max() < 0.12


def test_commands_that_waited_through_a_stall_do_not_turn_the_clock_back():
    relay, said = rig.planar(lag=0, command_timeout="300ms")
    turning(relay, 0, 1, lambda time: time, lambda _: 1.0)
    now = rig.START + 2
    relay.measurement(odometry(round((now - 1) * 1e9), yaw=1.0), now, arrived=now - 1)
    for arrived in np.arange(1, 2, 0.05):
        relay.command(twist(0, 1), now, rig.START + arrived)
    assert len(said) == 1
    relay.measurement(odometry(round(now * 1e9)), now - 1)
    assert "the clock went back" in said[1]


@pytest.mark.parametrize("seed", range(3, 500, 71))
def test_a_share_of_the_benchmarks_loops(seed):
    trial = random_trial(seed)
    verdict = judge(trial, run(trial, predicted=False), run(trial))
    assert not verdict.left_weaving
    assert verdict.named or not verdict.worse


@pytest.mark.parametrize("form", ["twist", "timestamp"])
@pytest.mark.filterwarnings("error")
def test_no_times_or_values_stop_the_node_or_get_out_as_nan(form):
    rng, (relay, _), now, offset = np.random.default_rng(1), relay_for(Trial(form)), rig.START, 0.0
    for _ in range(2500):
        now += rng.choice([0, 1e-3, 0.05, 0.7, 30, -3], p=[0.1, 0.1, 0.785, 0.01, 0.003, 0.002])
        offset += rng.choice([0, 0.3, -0.3, 50, -50], p=[0.98, 0.007, 0.007, 0.003, 0.003])
        size = rng.choice([0, 1e-9, 1, 1e11], p=[0.1, 0.1, 0.795, 0.005])
        stamp = round((now + offset - rng.exponential(0.03)) * 1e9) * (rng.random() > 0.01)
        data = relay.measurement(odometry(stamp, *size * rng.standard_normal(5)), now)
        relay.review()
        assert data is None or np.isfinite(rig.state_of(data)).all()
        if rng.random() < 0.7:
            relay.command(twist(*size * rng.standard_normal(2)), now, now - rng.exponential(0.02))
    assert min(relay.counts.predicted, relay.counts.overtaken) > 100
