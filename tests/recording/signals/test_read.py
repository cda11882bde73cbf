import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

from ncs_testbed.errors import InputError
from ncs_testbed.recording.bags import StoredTopic
from ncs_testbed.recording.signals.access import Accessor, euler_angles, quaternion
from ncs_testbed.recording.signals.bag_types import message_type
from ncs_testbed.recording.signals.layout import Malformed
from ncs_testbed.recording.signals.paths import parse_path
from ncs_testbed.recording.signals.read import read_signals
from tests.driving import COMMAND, ODOMETRY, RATE, TWIST, YAW, odometry, twist
from tests.recording.made_bags import EPOCH, MS, write_mcap

STORE = get_typestore(Stores.LATEST)
JOINTS, ODD = "sensor_msgs/msg/JointState", "my/msg/Odd"
ODD_TEXT = "string label\nuint8 mode\nint16[] counts\nstring[] notes\nfloat32[2] pair\nfloat64 last"
STORE.register(get_types_from_msg(ODD_TEXT, ODD))


def joints(stamp, **velocities):
    time = STORE.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header, none = STORE.types["std_msgs/msg/Header"](time, ""), np.zeros(0)
    values = np.array([*velocities.values()], float)
    return bytes(
        STORE.serialize_cdr(STORE.types[JOINTS](header, [*velocities], none, values, none), JOINTS)
    )


def accessor(topic, path):
    kind = message_type(topic)
    return Accessor(kind, parse_path(kind, topic.name, path))


@given(
    st.text("abç", max_size=9),
    st.lists(st.integers(-999, 999), min_size=1, max_size=5),
    st.lists(st.text("xy", max_size=6), max_size=3),
    st.sampled_from(["little", "big", "ros1"]),
)
def test_values_are_those_that_rosbags_wrote(label, counts, notes, form):
    message = STORE.types[ODD](
        label, 7, np.array(counts, "i2"), notes, np.float32([1.5, 2.5]), -3.25
    )
    if form == "ros1":
        data = STORE.serialize_ros1(message, ODD)
    else:
        data = STORE.serialize_cdr(message, ODD, little_endian=form == "little")
    topic = StoredTopic("/odd", ODD, "ros1" if form == "ros1" else "cdr", ODD_TEXT)
    wanted = {
        "mode": 7,
        "counts[-1]": counts[-1],
        "counts.0": counts[0],
        "pair[1]": 2.5,
        "last": -3.25,
    }
    assert {path: accessor(topic, path).read(bytes(data))[0] for path in wanted} == wanted
    with pytest.raises(Malformed):
        accessor(topic, "last").read(bytes(data)[:-1])


@given(st.floats(-3.1, 3.1), st.floats(-1.5, 1.5), st.floats(-3.1, 3.1))
def test_angles_agree_with_scipy(roll, pitch, yaw):
    rotation = Rotation.from_euler("xyz", [roll, pitch, yaw])
    assert euler_angles(*rotation.as_quat()) == pytest.approx((roll, pitch, yaw), abs=1e-9)
    assert abs(rotation.as_quat() @ quaternion(roll, pitch, yaw)) == pytest.approx(1)


def spinning(tmp_path, stamp_of=lambda time: time - 7 * MS):
    messages = []
    for step in range(50):
        time = EPOCH + step * 100 * MS
        yaw = math.remainder(0.5 * step, math.tau)
        order = {"left": step, "right": -step} if step % 2 else {"right": -step, "left": step}
        messages += [
            ("/cmd_vel", TWIST, time, None, twist(0, step)),
            ("/odom", ODOMETRY, time + 20 * MS, None, odometry(stamp_of(time + 20 * MS), yaw=yaw)),
            ("/joints", JOINTS, time, None, joints(time, **order)),
        ]
    return write_mcap(tmp_path / "spin.mcap", messages)


def test_yaw_is_unwrapped_and_timed_by_its_stamp(tmp_path):
    signals = read_signals(spinning(tmp_path), [COMMAND], [YAW])
    (yaw,) = signals.measurements
    assert yaw.values == pytest.approx(0.5 * np.arange(50))
    assert yaw.times - signals.commands[0].times == pytest.approx(0.013)
    assert yaw.age == pytest.approx(0.007)


@pytest.mark.parametrize("path", ["velocity[left]", "velocity.left", "left.velocity"])
def test_a_joint_is_found_by_name_in_any_order(tmp_path, path):
    signals = read_signals(spinning(tmp_path), [COMMAND], [f"/joints.{path}"])
    assert signals.measurements[0].values.tolist() == list(range(50))


@pytest.mark.parametrize(
    ("stamp_of", "note"),
    [(lambda time: 0, "no usable stamps"), (lambda time: time - EPOCH + 10**9, "another clock")],
)
def test_stamps_that_cannot_be_compared_give_way_to_receive_times(tmp_path, stamp_of, note):
    signals = read_signals(spinning(tmp_path, stamp_of), [COMMAND], [YAW])
    assert signals.measurements[0].times - signals.commands[0].times == pytest.approx(
        0.02, abs=1e-6
    )
    assert note in signals.notes[0]


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("/odom.twist.angular.z", RATE),
        ("/odometry.twist.twist.angular.z", RATE),
        ("/odom.yaw", YAW),
        ("/joints.velocity[lefft]", "its items are left, right"),
        ("/joints.velocity[2]", "0 to 1"),
    ],
)
def test_a_wrong_path_lists_the_nearest(tmp_path, wrong, right):
    with pytest.raises(InputError, match=r"spin\.mcap") as error:
        read_signals(spinning(tmp_path), [COMMAND], [wrong])
    assert right in str(error.value)


def test_a_log_may_give_each_signal_its_own_rows(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("Time (ms);/cmd/x;speed [m/s]\n0;1,5;\n10;;0,25\n20;2,5;\n30;;0,75\n")
    signals = read_signals(path, ["/cmd.x"], ["speed"])
    assert signals.commands[0].values.tolist() == [1.5, 2.5]
    assert signals.measurements[0].times == pytest.approx([0.01, 0.03])
    with pytest.raises(InputError, match=r"the nearest are 'speed \[m/s\]'"):
        read_signals(path, ["/cmd.x"], ["sped"])


def test_a_ros_1_bag_is_read(shared_data):
    from rosbags.highlevel import AnyReader

    topic, (path,) = (
        "/husky_velocity_controller/odom",
        (shared_data / "bags/ros1_husky").glob("*.bag"),
    )
    with AnyReader([path]) as bag:
        own = [each for each in bag.connections if each.topic == topic]
        wanted = [
            bag.deserialize(data, own[0].msgtype).pose.pose.position.x
            for *_, data in bag.messages(own)
        ]
    signals = read_signals(path, [], [f"{topic}.pose.pose.position.x"])
    assert signals.measurements[0].values.tolist() == wanted
