"""Bags of loops with timers and several rates get the verdicts that are known for those loops."""

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.recording.open import read_recording
from ncs_testbed.timing.whole_runs import draw_events
from tests.recording.foreign.robots import answers, robot_bag, sensor, timer

HEADING = """period: 50 ms
plant: {type: state_space, A: [[0]], B: [[1]]}
controller: {type: gain, K: [[10]]}
recording: {sensor_topics: /y0, command_topics: /cmd}
timing: {actuation_message_delay: 70 ms}
"""
# ρ of that loop with measurements that take 30 ms, and a tick 35 ms after the sample or at worst.
LUCKY, WORST = 0.900564, 1.049075
PENDULUM = """period: 20 ms
plant: {type: state_space, A: [[0, 1], [9.81, 0]], B: [[0], [1]], states: [angle, rate]}
sensors: {camera: [angle], gyro: [rate]}
controller: {type: gain, K: [[120, 12]]}
recording: {sensor_topics: [/y0, /y1], command_topics: /cmd}
timing: {actuation_message_delay: 6 ms, controller_offset: 3 ms}
"""
STATED = ("--set", "timing.controller_offset=35 ms")


def heading_bag(folder, period=0.05, jitter=0.0004, skipped=()):
    rng = np.random.default_rng(0)
    ticks = np.delete(timer(rng, period, 30, 0.035, jitter / 20), skipped)
    (folder / "loop.yaml").write_text(HEADING)
    return robot_bag(folder / "a.mcap", [sensor(rng, 0.05, 30, 0.03 - jitter / 2, jitter)], ticks)


def pendulum_bag(folder, delay, loss, seconds=60):
    rng = np.random.default_rng(0)
    sensors = [sensor(rng, 0.05, seconds, delay, 0, loss), sensor(rng, 0.01, seconds, 0.002, 0)]
    (folder / "loop.yaml").write_text(PENDULUM)
    return robot_bag(folder / "a.mcap", sensors, timer(rng, 0.02, seconds, 0.003, 0))


def analysed(ncs, bag, *options):
    return ncs("analyze", bag, "--experiment", "loop.yaml", *options, "--json").json


def test_a_timer_is_judged_at_its_worst_offset_unless_that_is_stated(ncs, tmp_path):
    bag = heading_bag(tmp_path)
    worst, lucky = analysed(ncs, bag), analysed(ncs, bag, *STATED)
    assert (worst["trigger"]["kind"], worst["trigger"]["shown"]) == ("timer", True)
    assert worst["trigger"]["offset"] == pytest.approx(0.035, abs=1e-4)
    assert worst["timing"]["end_to_end"]["p50"] == pytest.approx(0.035, abs=1e-4)
    assert (worst["stability"]["verdict"], lucky["stability"]["verdict"]) == ("unstable", "stable")
    assert worst["stability"]["rho"] == pytest.approx(WORST, abs=0.005)
    assert lucky["stability"]["rho"] == pytest.approx(LUCKY, abs=0.005)


def test_a_drifting_timer_has_no_offset_to_state(ncs, tmp_path):
    result = analysed(ncs, heading_bag(tmp_path, period=0.05001), *STATED)
    assert result["stability"]["rho"] == pytest.approx(WORST, abs=0.005)


def test_the_experiment_settles_what_the_times_leave_open(ncs, tmp_path):
    bag = heading_bag(tmp_path, jitter=0)
    assert not analysed(ncs, bag)["trigger"]["shown"]
    result = analysed(ncs, bag, "--set", "controller.trigger=timer")
    assert result["trigger"]["kind"] == "timer"
    assert result["stability"]["rho"] == pytest.approx(WORST, abs=0.005)


@pytest.mark.parametrize(("delay", "loss", "rho"), [(0.045, 0.1, 0.970464), (0.075, 0.4, 1.026287)])
def test_sensors_keep_their_own_rates_and_losses(ncs, tmp_path, delay, loss, rho):
    result = analysed(ncs, pendulum_bag(tmp_path, delay, loss))
    assert result["trigger"]["sensor_periods"] == pytest.approx({"/y0": 0.05, "/y1": 0.01})
    assert result["trigger"]["offset"] == pytest.approx(0.003, abs=1e-6)
    assert result["counts"]["lost_measurements"] == pytest.approx(1200 * loss, rel=0.15)
    assert result["stability"]["rho"] == pytest.approx(rho, abs=0.005)
    assert (result["stability"]["verdict"] == "stable") == (rho < 1)


def read(bag):
    return read_recording(bag, api.load(bag.with_name("loop.yaml")).recording)


def test_a_timers_offset_counts_from_where_all_sensors_sample(tmp_path):
    rng = np.random.default_rng(0)
    sensors = [sensor(rng, 0.05, 5), sensor(rng, 0.02, 5)]
    (tmp_path / "loop.yaml").write_text(PENDULUM)
    for offset in (0.003, 0.013, 0.053, 0.073):
        bag = robot_bag(tmp_path / f"{offset}.mcap", sensors, timer(rng, 0.02, 5, offset, 0))
        assert read(bag).events.timer_offset == pytest.approx(offset % 0.02, abs=1e-6)


def test_skipped_ticks_are_lost_commands(tmp_path):
    recording = read(heading_bag(tmp_path, skipped=[100, 101, 300]))
    lost = recording.events.losses()["actuation_message_loss"]
    assert np.flatnonzero(lost).tolist() == [100, 101, 300]


def test_a_controller_that_answers_one_sensor_polls_the_slower_one(tmp_path):
    rng = np.random.default_rng(0)
    sensors = [sensor(rng, 1 / 30, 20), sensor(rng, 0.02, 20)]
    (tmp_path / "loop.yaml").write_text(PENDULUM)
    recording = read(robot_bag(tmp_path / "a.mcap", sensors, answers(rng, sensors[1][1])))
    events = recording.events
    assert (events.polled, events.timer_offset, recording.drifting) == ((0,), None, ())
    assert [each.period for each in events.samples] == pytest.approx([1 / 30, 0.02])


def test_a_sensor_with_no_period_leaves_the_loop_as_it_was_recorded(tmp_path):
    rng = np.random.default_rng(0)
    samples = np.cumsum(rng.exponential(0.03, 600))
    (tmp_path / "loop.yaml").write_text(HEADING)
    bag = robot_bag(tmp_path / "a.mcap", [(samples, samples + 0.004)], timer(rng, 0.05, 15, 0.2))
    recording = read(bag)
    assert (recording.trigger.kind, recording.events.polled) == ("timer", ())
    assert any("/y0 keeps no steady period" in note for note in recording.notes)


def test_an_uneven_timer_is_not_called_stable_for_its_lucky_offset(ncs, tmp_path):
    rng = np.random.default_rng(0)
    bag = heading_bag(tmp_path).with_name("b.mcap")
    robot_bag(bag, [sensor(rng, 0.05, 20, 0.03, 0)], timer(rng, 0.05, 20, 0.031, 0.016))
    result = analysed(ncs, bag, "--set", "recording.trigger=timer")
    assert any("ticks are uneven" in note for note in result["notes"])
    assert result["stability"]["rho"] < 1 < result["stability"]["interval"][1]


@pytest.mark.parametrize("described", [True, False])
def test_a_fitted_block_gives_the_recorded_ages_again(ncs, tmp_path, described):
    bag, text = pendulum_bag(tmp_path, 0.045, 0.1, 20), PENDULUM.partition("timing:")[0]
    if described:
        text = text.replace("[angle],", "{measures: [angle], period: 50 ms},")
        text = text.replace("[rate]}", "{measures: [rate], period: 10 ms}}")
        text = text.replace("12]]", "12]], trigger: timer")
    (tmp_path / "loop.yaml").write_text(text + "timing: {controller_offset: 3 ms}" * described)
    assert ncs("fit", bag, "--experiment", "loop.yaml", "--out", "net.yaml", "--json").status == 0
    (tmp_path / "new.yaml").write_text(text + (tmp_path / "net.yaml").read_text())
    events = draw_events(build_setup(api.load("new.yaml")).timing, 4000, 1)

    def ages(events):
        held = np.fmax.accumulate(np.where(events.in_time, events.sample, np.nan))
        return np.nanmean(events.controller_send[:, None] - held, axis=0)

    assert bool(events.polled) == described
    assert ages(events) == pytest.approx(ages(read(bag).events), rel=0.03)


def test_a_table_of_a_timer_is_never_shown_stable(ncs, tmp_path):
    assert (
        ncs("export", heading_bag(tmp_path), "--experiment", "loop.yaml", "--out", "a.csv").status
        == 0
    )
    stability = analysed(ncs, "a.csv")["stability"]
    assert (stability["verdict"], stability["rho"]) == (
        "inconclusive",
        pytest.approx(LUCKY, abs=0.005),
    )
