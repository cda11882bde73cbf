"""Recordings as machines write them: each must give its known figures, or say why not."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from ncs_testbed.errors import InputError
from ncs_testbed.recording.signals.read import read_signals
from ncs_testbed.recording.signals.samples import Samples, on_one_clock
from tests.driving import COMMAND, ODOMETRY, RATE, TWIST, YAW, odometry, twist
from tests.recording.made_bags import EPOCH, MS, write_mcap

FAULTS = Path(__file__).resolve().parents[2] / "data" / "faults" / "signals"
TIMES = np.arange(1000) * 0.02
STEPS = np.random.default_rng(0).uniform(-1, 1, 20).repeat(50)
LAGGED = lfilter([0, 0.2], [1, -0.8], STEPS)
NOISE = np.random.default_rng(1).normal(size=1000)


def bag(name):
    return next(FAULTS.glob(f"{name}.*"))


@pytest.fixture
def identified(ncs):
    def run(source, command, measurement, *more):
        names = ("--input", command, "--output", measurement)
        return ncs("identify", source, *more, *names, "--json").json

    return run


def table(path, order=slice(None), times=TIMES, **columns):
    rows = np.column_stack([times, *columns.values()])[order]
    np.savetxt(path, rows, delimiter=",", header=",".join(["time_s", *columns]), comments="")
    return path


@pytest.mark.parametrize(
    ("name", "command", "measurement", "time", "note"),
    [
        ("two_joint_publishers", "/cmd.data", "/joint_states.position[elbow]", 0.1, "publishers"),
        ("servo_state_same_message", "/servo/state.desired", "/servo/state.actual", 0.034, ""),
        ("px4_style_stamps", "/fmu/in/rate_setpoint.value", "/fmu/out/rate.value", 0.15, ""),
        ("flight", "rates_setpoint.roll", "angular_velocity.roll", 0.09, ""),
    ],
)
def test_the_response_time_is_the_known_one(identified, name, command, measurement, time, note):
    found = identified(bag(name), command, measurement)
    assert found["response_time"] == pytest.approx(time, abs=0.003)
    assert found["gain"] == pytest.approx(1, abs=0.02)
    assert found["reliable"]
    assert note in " ".join(found["notes"])


def test_each_topic_may_have_its_own_table(identified, tmp_path):
    files = FAULTS / "topic_command.csv", FAULTS / "topic_response.csv"
    found = identified(files[0], "roll", "roll", files[1])
    assert (found["gain"], found["response_time"]) == pytest.approx((1, 0.09), abs=0.004)
    assert (found["input"], found["output"]) == ("topic_command.roll", "topic_response.roll")

    table(tmp_path / "log_rates_setpoint_0.csv", times=TIMES + 7, roll=STEPS)
    table(tmp_path / "log_gyro_0.csv", times=TIMES + 7.5, roll=LAGGED)
    table(tmp_path / "log_attitude_0.csv", roll=NOISE)
    signals = read_signals(tmp_path, ["rates_setpoint.roll"], ["gyro.roll"])
    assert signals.measurements[0].times - signals.commands[0].times == pytest.approx(0.5)
    with pytest.raises(InputError, match="3 files have a column 'roll'"):
        read_signals(tmp_path, ["roll"], ["gyro.roll"])


def test_microsecond_timestamps_give_an_age(ncs):
    topics = ncs("topics", bag("px4_style_stamps"), "--json").json["topics"]
    assert topics["/fmu/out/rate"]["age_p50"] == pytest.approx(0.041, abs=0.001)


def test_a_ulog_is_listed_and_analysed(ncs, tmp_path, monkeypatch):
    listed = ncs("topics", bag("flight"), "--json").json
    assert listed["topics"]["angular_velocity"]["rate"] == pytest.approx(50)
    assert listed["pairs"] == [{"input": "rates_setpoint.roll", "output": "angular_velocity.roll"}]
    names = ("--input", "rates_setpoint.roll", "--output", "angular_velocity.roll")
    assert ncs("identify", bag("flight"), *names, "--out", "model", "--json").status == 0
    judged = ncs("analyze", bag("flight"), "--experiment", "model/experiment.yaml", "--json").json
    assert judged["model_check"]["verdict"] == "confirmed"

    whole = bag("flight").read_bytes()
    (tmp_path / "cut.ulg").write_bytes(whole[:9001])
    assert 200 < ncs("topics", "cut.ulg", "--json").json["topics"]["rates_setpoint"]["count"] < 300
    (tmp_path / "stump.ulg").write_bytes(whole[:12])
    assert "cannot be read" in ncs("topics", "stump.ulg").err
    monkeypatch.setitem(sys.modules, "pyulog", None)
    assert "[px4]" in ncs("topics", bag("flight")).err


def test_a_real_ulog_gives_what_pyulog_does(shared_data):
    from pyulog import ULog
    from scipy.spatial.transform import Rotation

    path = shared_data / "signals" / "px4_flight.ulg"
    wanted = ULog(str(path), ["vehicle_attitude"]).data_list[0].data
    names = ["vehicle_attitude.rollspeed", "vehicle_attitude.q.pitch"]
    rate, pitch = read_signals(path, [], names).measurements
    assert rate.values.tolist() == wanted["rollspeed"].tolist()
    assert (rate.times.size, rate.times[-1]) == pytest.approx((6461, 68.9), abs=0.02)
    rotations = Rotation.from_quat(np.column_stack([wanted[f"q[{at}]"] for at in (1, 2, 3, 0)]))
    assert pitch.values == pytest.approx(rotations.as_euler("xyz")[:, 1], abs=1e-6)


def test_joints_are_paired_by_name(ncs, identified):
    source = bag("joints_in_another_order")
    first, *_, every = ncs("topics", source, "--json").json["pairs"]
    assert first["output"] == "/joint_states.position[shoulder_pan_joint]"
    found = identified(source, *first.values())
    assert (found["gain"], found["response_time"]) == pytest.approx((1, 0.16), abs=0.005)

    found = identified(source, *every.values(), "--model", "first_order")
    assert every["output"] == "/joint_states.position[*]"
    assert [channel["gain"] for channel in found["channels"]] == pytest.approx([1] * 3, abs=0.01)
    assert "move together" in found["warnings"][0]


def test_all_joints_of_a_table_are_taken(tmp_path):
    columns = {"/cmd/position[hip]": STEPS, "/cmd/position[knee]": STEPS[::-1]}
    columns |= {f"/js/{joint}/position": LAGGED for joint in ("knee", "finger", "hip")}
    path = table(tmp_path / "log.csv", **columns)
    signals = read_signals(path, ["/cmd.position[*]"], ["/js.position[*]"])
    assert [*signals.namesakes.items()] == [
        (f"/js/{joint}/position", f"/cmd/position[{joint}]") for joint in ("hip", "knee")
    ]
    assert "finger" in signals.notes[0]


def test_an_averaged_twist_is_named_and_the_pose_suggested(ncs, identified):
    source = bag("averaged_twist")
    assert ncs("topics", source, "--json").json["pairs"][0]["output"] == YAW
    late, soon = identified(source, COMMAND, RATE), identified(source, COMMAND, YAW)
    assert not late["reliable"]
    assert f"Identify {YAW}" in late["warnings"][0]
    assert soon["response_time"] == pytest.approx(0.15, abs=0.01)
    assert soon["reliable"]
    assert "disagree" in " ".join(soon["notes"])


def test_old_stamps_leave_only_the_sum_known(identified):
    found = identified(bag("stamps_behind"), COMMAND, YAW)
    notes = " ".join(found["notes"])
    assert "0.503 s old or behind" in notes
    assert re.search(r"is known: 0\.5[45]", notes)
    assert "disagree" not in notes
    words = found["predict"].split()
    times = [words[words.index(flag) + 1].removesuffix("ms") for flag in ("--dead-time", "--lag")]
    assert sum(map(float, times)) == pytest.approx(50, abs=5)


@pytest.mark.parametrize("behind", [600, 5000])
def test_stamps_behind_by_more_than_the_delay_still_give_the_sum(identified, tmp_path, behind):
    messages = []
    for time, command, speed in zip(EPOCH + np.arange(1000) * 20 * MS, STEPS, LAGGED, strict=True):
        late = odometry(int(time) + (100 - behind) * MS, turn=speed)
        messages += [("/cmd_vel", TWIST, int(time), None, twist(0, command))]
        messages += [("/odom", ODOMETRY, int(time) + 100 * MS, None, late)]
    path = write_mcap(tmp_path / "behind.mcap", messages)
    found = identified(path, COMMAND, RATE, "--model", "first_order")
    assert found["response_time"] == pytest.approx(0.1 - 0.02 / np.log(0.8), abs=0.003)
    assert found["predict"] is None
    assert "ynchronise the clocks" in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("low", "turn"), [(0, 360), (-180, 360), (0, 2 * np.pi), (-np.pi, 2 * np.pi)]
)
def test_an_angle_is_unwrapped_with_its_set_point(tmp_path, low, turn):
    set_point = turn * 0.3 * np.cumsum(STEPS[::50]).repeat(50)
    angle = lfilter([0, 0.2], [1, -0.8], set_point) + 1e-3 * turn * NOISE
    u, y = ((each - low) % turn + low for each in (set_point, angle))
    signals = read_signals(table(tmp_path / "log.csv", u=u, y=y), ["u"], ["y"])
    assert np.diff(signals.measurements[0].values) == pytest.approx(np.diff(angle))
    assert np.diff(signals.commands[0].values) == pytest.approx(np.diff(set_point))
    assert "as an angle does" in signals.notes[0]


@pytest.mark.parametrize("size", [1.6, 3.1, 175])
def test_a_rate_that_is_merely_named_roll_is_left_alone(tmp_path, size):
    rate = size * np.sign(STEPS)
    columns = {"wanted.roll": rate, "got.roll": rate + 1e-3 * NOISE}
    signals = read_signals(table(tmp_path / "log.csv", **columns), ["wanted.roll"], ["got.roll"])
    assert signals.commands[0].values == pytest.approx(rate)
    assert signals.measurements[0].values == pytest.approx(columns["got.roll"])


@pytest.mark.parametrize(
    "order",
    [
        np.argsort(NOISE),
        np.arange(1000)[::-1],
        np.r_[500:1000, :500],
        np.r_[:300, 320:600, 300:320, 600:1000],
    ],
)
def test_rows_out_of_order_are_sorted(tmp_path, order):
    path = table(tmp_path / "log.csv", order, 100 * TIMES, u=STEPS, y=LAGGED)
    signals = read_signals(path, ["u"], ["y"])
    assert signals.measurements[0].values == pytest.approx(LAGGED)
    assert "were sorted" in signals.notes[0]


def test_two_runs_in_one_table_are_not_mixed(tmp_path):
    path = table(
        tmp_path / "log.csv", times=np.r_[TIMES[:300] + 0.01, TIMES[:700]], u=STEPS, y=LAGGED
    )
    assert read_signals(path, ["u"], ["y"]).measurements[0].values == pytest.approx(LAGGED[300:])


def on_one_topic(*publishers, layouts=False):
    times, values = (np.concatenate(each) for each in zip(*publishers, strict=True))
    kinds = np.repeat(range(len(publishers)), [len(each[0]) for each in publishers])
    samples = Samples("/js.position[0]", times, times, values, "/js", layouts=kinds * layouts)
    return on_one_clock("made", [], [samples.where(np.argsort(times))], [])


@pytest.mark.parametrize(
    ("period", "layouts"), [(0.0973, False), (0.04, False), (0.02, False), (0.007, True)]
)
def test_a_publisher_that_repeats_another_late_is_left_out(period, layouts):
    times = np.arange(0.0057, TIMES[-1], period)
    late = np.interp(times - 0.08, TIMES, LAGGED)
    signals = on_one_topic((TIMES, LAGGED + 1e-3 * NOISE), (times, late), layouts=layouts)
    assert signals.measurements[0].values == pytest.approx(LAGGED, abs=0.01)
    assert "two publishers" in signals.notes[0]


def test_a_publisher_of_zeros_is_a_doubt():
    signals = on_one_topic((TIMES, LAGGED), (TIMES[::5] + 0.007, np.zeros(200)))
    assert signals.measurements[0].values == pytest.approx(LAGGED)
    assert "two publishers" in signals.doubts["/js.position[0]"][0]


@pytest.mark.parametrize("jitter", [0, 0.1, 0.3, 1])
@pytest.mark.parametrize("dropped", [0, 0.3])
def test_one_uneven_publisher_is_not_taken_for_two(jitter, dropped):
    rng = np.random.default_rng(2)
    kept = rng.random(1000) >= dropped
    times = TIMES + 0.02 * jitter * rng.normal(size=1000)
    signals = on_one_topic((times[kept], (LAGGED + 1e-3 * NOISE)[kept]))
    assert signals.measurements[0].times.size == kept.sum()
    assert not signals.doubts["/js.position[0]"]
