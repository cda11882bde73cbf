import math
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.driving import odometry, twist
from tests.ros.predict.rig import START, late_error, planar, run, state_of, towards

NS = round(START * 1e9)


@pytest.mark.parametrize(("period", "age", "gain"), [(10, 0, 1), (50, 130, 0.4), (200, 10, 1)])
def test_the_prediction_is_the_state_one_dead_time_later(period, age, gain):
    rng = np.random.default_rng(period)
    relay, _ = planar(gain=gain)
    truth, seen = run(relay, lambda *_: rng.uniform([-1, 0], [2, 4]), 9, 2.5, gain, period, age)
    errors = np.array([np.subtract(got, truth[at + 450]) for at, got in seen.items() if at < 8500])
    errors[:, 2] = (errors[:, 2] + np.pi) % math.tau - np.pi
    assert np.ptp([state[2] for state in truth]) > 6
    assert np.abs(errors).max() < 1e-3


def test_a_loop_that_oscillates_settles_across_the_seam():
    assert late_error(run(None, towards(-3), 8, yaw=2.6)[0], -3) > 0.5
    assert late_error(run(planar()[0], towards(-3), 6, yaw=2.6)[0], -3) < 1e-3


def moving(stamped=False):
    relay, said = planar(lag=0, stamped=stamped)
    head = struct.pack("<iII3s9x", 0, 0, 3, b"ab")[:16] if stamped else b""
    for step in range(10):
        relay.command(twist(0, 0)[:4] + head + twist(0, 1)[4:], START - 0.9 + step / 10)
    return relay, said


@pytest.mark.parametrize("stamped", [False, True])
def test_only_the_planar_motion_changes(stamped):
    data = bytearray(odometry(NS, turn=1))
    struct.pack_into("<5d", data, 60, 7.0, *Rotation.from_euler("xyz", [0.2, -0.3, 3]).as_quat())
    result = moving(stamped)[0].measurement(bytes(data), START)
    angles = Rotation.from_quat(struct.unpack_from("<4d", result, 68)).as_euler("xyz")
    assert angles == pytest.approx([0.2, -0.3, 3.45 - math.tau], abs=1e-5)
    assert (result[:68], result[100:]) == (data[:68], data[100:])


@pytest.mark.parametrize(
    ("data", "now", "cause"),
    [
        (odometry(NS)[:44] + bytes(680), START, "no heading"),
        (odometry(NS)[:99], START, "cannot be decoded"),
        (odometry(NS), None, "/clock"),
    ],
    ids=range(3),
)
def test_what_cannot_be_predicted_passes_unchanged_with_one_warning(data, now, cause):
    relay, said = moving()
    assert [relay.measurement(data, now) for _ in range(3)] == [data] * 3
    assert sum(cause in line for line in said) == 1


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e308])
def test_nothing_that_is_not_finite_gets_out(bad):
    relay, _ = moving()
    relay.command(twist(bad, 0), START)
    assert relay.measurement(odometry(NS, x=bad), START) is None
    assert relay.measurement(odometry(NS, turn=bad), None) is None
    assert state_of(relay.measurement(odometry(NS), START))[2] == pytest.approx(0.45, abs=1e-5)


@pytest.mark.parametrize("turn", [0, 1])
def test_once_commands_cease_the_measured_speed_is_kept(turn):
    result = moving()[0].measurement(odometry(NS + 9 * 10**9, turn=turn), START + 9)
    assert state_of(result)[2] == pytest.approx(0.45 * turn, abs=1e-5)
