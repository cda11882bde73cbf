"""The fast bytes against the serialiser of rosbags, and of rclpy where that is installed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.protocol.layout import SIGNAL_TYPE, SignalEvent, Topic, read_signal, stamp_ns
from ncs_testbed.protocol.wire import SignalReader, SignalWriter
from tests.ros.virtual import STORE, joint_state

NAMES = st.text(st.characters(codec="utf-8", exclude_characters="\0/"), min_size=1, max_size=9)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


def decode(data):
    return STORE.deserialize_cdr(data, SIGNAL_TYPE)


def encode(message, **options):
    return bytes(STORE.serialize_cdr(message, SIGNAL_TYPE, **options))


@given(st.dictionaries(NAMES, NUMBERS, max_size=4), NAMES, st.integers(0, 2 * 10**18))
def test_any_signal_is_written_as_cdr_and_read_back(values, run, stamp):
    topic = Topic("a", "b", tuple(values))
    decoded = []
    writer, reader = SignalWriter(topic), SignalReader(lambda d: decoded.append(d) or decode(d))
    for cycle, details in enumerate([{}, {}, {"ncs/x": 1.5}, {"ncs/x": -2.0}, {"ncs/y": 3.0}]):
        signal = SignalEvent(cycle, cycle / 7, tuple(values.values()), details)
        data = writer.write(signal, run, stamp + cycle)
        assert encode(decode(data)) == data
        for message in (decode(data), reader.read(data)):
            assert read_signal(message, topic, 0.0) == signal
            assert (message.header.frame_id, stamp_ns(message)) == (run, stamp + cycle)
    assert len(decoded) == 3


def test_other_forms_of_a_joint_state_are_left_to_the_full_decoder():
    plain, moving, uneven = (joint_state({"a": number, "b": 2.0}) for number in (1.0, 3.0, 5.0))
    moving.velocity = np.zeros(2)
    uneven.position, uneven.effort = uneven.position[:1], np.zeros(1)
    forms = [encode(plain), encode(moving), encode(uneven), encode(plain, little_endian=False)]
    reader = SignalReader(decode)
    for data in [form for first in forms for second in forms for form in (first, second)]:
        assert reader.read(data).position.tolist() == decode(data).position.tolist()


def test_rclpy_reads_the_same():
    serialization = pytest.importorskip("rclpy.serialization")
    from sensor_msgs.msg import JointState

    topic, signal = Topic("a", "b", ("Höhe",)), SignalEvent(3, 0.25, (1.5,), {"ncs/x": 2.0})
    data = SignalWriter(topic).write(signal, "run", 12_000_000_345)
    message = serialization.deserialize_message(data, JointState)
    assert (read_signal(message, topic, 0.0), stamp_ns(message)) == (signal, 12_000_000_345)
