"""The bytes that are read and written, against `rosbags`."""

import math

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ncs_testbed.errors import InputError
from ncs_testbed.ros.predict.joints import NUMBER_LIST
from ncs_testbed.ros.predict.predictor import Unusable
from ncs_testbed.ros.predict.transform import TF_MESSAGE, transform_of
from tests.driving import ODOMETRY, odometry
from tests.ros.predict.rig import ACKERMANN, JOINT_STATE, START, state_of, without_file

STORE = get_typestore(Stores.LATEST)
_FIELDS = ("steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk")
STORE.register(
    get_types_from_msg("\n".join(f"float32 {name}" for name in _FIELDS), ACKERMANN)
    | get_types_from_msg("std_msgs/Header header\nAckermannDrive drive", f"{ACKERMANN}Stamped")
)
MODEL = {"dead_time": "500ms", "lag": "0"}


def make(kind, *fields):
    return STORE.types[kind](*fields)


def header(time, frame="base"):
    stamp = make("builtin_interfaces/msg/Time", *divmod(round((START + time) * 1e9), 10**9))
    return make("std_msgs/msg/Header", stamp, frame)


def serialised(message, little_endian=True):
    return bytes(STORE.serialize_cdr(message, message.__msgtype__, little_endian=little_endian))


def joints(time, names, position=(), velocity=(), little_endian=True):
    numbers = [np.array(each, dtype=float) for each in (position, velocity, ())]
    return serialised(make(JOINT_STATE, header(time), names, *numbers), little_endian)


@pytest.mark.parametrize("little_endian", [True, False])
@pytest.mark.parametrize("frame", ["o", "odom", "robot_1/odom"])
def test_the_transform_is_a_sibling_of_the_robots_frame(frame, little_endian):
    message = STORE.deserialize_cdr(odometry(7_000_000_123, 1.0, 2.0, 0.6), ODOMETRY)
    message.header.frame_id, pose = frame, message.pose.pose
    place = make("geometry_msgs/msg/Vector3", 1.0, 2.0, 0.0)
    moved = make("geometry_msgs/msg/Transform", place, pose.orientation)
    stamped = make(
        "geometry_msgs/msg/TransformStamped", message.header, "base_link_predicted", moved
    )
    expected = serialised(make(TF_MESSAGE, [stamped]), little_endian)
    assert transform_of(serialised(message, little_endian), None) == expected


@pytest.mark.parametrize("frame", ["base_link", "odom"])
def test_the_transform_never_replaces_a_frame_of_the_robot(frame):
    with pytest.raises(Unusable, match="must not replace"):
        transform_of(odometry(1), frame)


@pytest.mark.parametrize("stamped", [False, True])
def test_a_car_is_predicted_along_its_turning_circle(stamped):
    relay, _ = without_file(ODOMETRY, ACKERMANN + "Stamped" * stamped, wheelbase=2.0, **MODEL)
    command = make(ACKERMANN, math.atan(2.0 / 5), 0.0, 3.0, 0.0, 0.0)
    if stamped:
        command = make(f"{ACKERMANN}Stamped", header(0), command)
    relay.command(serialised(command), START - 0.6)
    predicted = relay.measurement(odometry(round(START * 1e9), forward=3.0, turn=0.6), START)
    # 1.5 m on a circle of 5 m.
    expected = (5 * math.sin(0.3), 5 - 5 * math.cos(0.3), 0.3, 3.0, 0.6)
    assert state_of(predicted) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("little_endian", [True, False])
def test_joints_are_matched_by_name_across_messages_and_publishers(little_endian):
    relay, said = without_file(JOINT_STATE, JOINT_STATE, **MODEL)
    relay.command(joints(0, ["wrist", "elbow"], velocity=[2, 1]), START - 0.7)
    relay.command(joints(0, ["grip"], velocity=[-1]), START - 0.6)

    def predicted(time, names, position):
        data = joints(time, names, position, [math.nan] * len(names), little_endian)
        return STORE.deserialize_cdr(relay.measurement(data, START + time), JOINT_STATE).position

    assert predicted(0, ["elbow", "base", "wrist"], [1, 2, 3]) == pytest.approx([1.5, 2, 4])
    assert predicted(0, ["grip"], [1]) == pytest.approx([0.5])
    assert predicted(0.1, ["wrist", "elbow", "base"], [3, 1, 2]) == pytest.approx([4, 1.5, 2])
    assert not said


def test_position_commands_may_come_as_a_list_of_numbers():
    options = {"dead_time": "500ms", "lag": "200ms", "joints": "b,a", "interface": "position"}
    relay, said = without_file(JOINT_STATE, NUMBER_LIST, **options)
    axis = make("std_msgs/msg/MultiArrayDimension", "joint", 2, 2)
    layout = make("std_msgs/msg/MultiArrayLayout", [axis], 0)
    relay.command(serialised(make(NUMBER_LIST, layout, np.array([3.0, 1.0]))), START - 0.2)
    relay.command(serialised(make(NUMBER_LIST, layout, np.array([3.0]))), START - 0.1)
    data = relay.measurement(joints(0, ["a", "b"], [1, 2], [0, 0]), START)
    state = STORE.deserialize_cdr(data, JOINT_STATE)
    assert state.position == pytest.approx([1, 3 - 1 / math.e], abs=1e-5)
    assert state.velocity == pytest.approx([0, 5 / math.e], abs=1e-5)
    assert "does not hold 2 numbers" in said[0]


def test_commands_for_joints_that_are_not_measured_are_named():
    relay, said = without_file(JOINT_STATE, JOINT_STATE, **MODEL)
    data = joints(0, ["elbow"], [1])
    relay.command(joints(0, ["elbow_joint"], velocity=[1]), START - 0.1)
    assert relay.measurement(data, START) == data
    assert "no command has come yet for elbow" in said[0]


def test_a_cut_joint_state_passes_unchanged():
    relay, _ = without_file(JOINT_STATE, JOINT_STATE, **MODEL)
    data = joints(0, ["elbow", "wrist"], [1, 2], [0, 0])
    for length in range(len(data) - 4):
        relay.command(data[:length], START)
        assert relay.measurement(data[:length], START) == data[:length]


@pytest.mark.parametrize(
    ("types", "cause"),
    [
        ((ODOMETRY, ACKERMANN), "give --wheelbase"),
        ((JOINT_STATE, NUMBER_LIST), "give --joints and --interface"),
        ((ODOMETRY, JOINT_STATE), "give an experiment"),
    ],
)
def test_types_that_need_more_say_what(types, cause):
    with pytest.raises(InputError, match=cause):
        without_file(*types, **MODEL)
