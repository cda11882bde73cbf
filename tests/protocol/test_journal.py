import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.protocol.journal import keeps_journal, pack_batch, unpack_batch
from ncs_testbed.protocol.layout import Rejected
from tests.ros.virtual import STORE, described

ENTRIES = st.lists(st.tuples(st.integers(0, 17), st.integers(0, 2**62), st.binary()), max_size=5)


@given(ENTRIES)
def test_a_batch_is_a_standard_message_and_gives_back_its_entries(entries):
    batch = pack_batch(entries)
    message = STORE.deserialize_cdr(batch, "std_msgs/msg/UInt8MultiArray")
    assert batch.endswith(message.data.tobytes())
    # DDS may pad a message to a multiple of four bytes.
    assert unpack_batch(batch, 18) == unpack_batch(batch + bytes(3), 18) == entries


def test_a_batch_that_is_cut_or_names_no_topic_is_rejected():
    batch = pack_batch([(0, 1, b"first"), (2, 2, b"second")])
    for data, topics in [(batch, 2), *((batch[:size], 3) for size in range(len(batch)))]:
        with pytest.raises(Rejected, match="malformed"):
            unpack_batch(data, topics)


def test_only_a_busy_loop_with_our_recorder_keeps_a_journal():
    fast = ("period=10 ms", "timing={}", "compensator={type: none}")
    assert keeps_journal(described(*fast))
    assert not keeps_journal(described(*fast, "external=[recorder]"))
    assert not keeps_journal(described())
