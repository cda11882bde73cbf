"""Cut and damaged bags give a result or a clear error."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.files.json_out import result_json
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.foreign.topic_summary import summarise_bag
from ncs_testbed.recording.open import read_recording
from tests.recording.damage import damages
from tests.recording.made_bags import KINDS, loop_messages, write_bag

MESSAGES = loop_messages(600)


@pytest.fixture(scope="module", params=KINDS)
def sound(request, tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("bag"), request.param, MESSAGES)


@given(share=st.floats(0.55, 0.95))
def test_a_cut_bag_gives_its_first_messages(sound, share):
    data, path = sound.read_bytes(), sound.with_stem("copy")
    path.write_bytes(data[: int(share * len(data))])
    bag = open_bag(path)
    read = [(topic, time, payload) for topic, time, _, payload in bag.messages()]
    assert read == [(topic, time, payload) for topic, _, time, _, payload in MESSAGES[: len(read)]]
    assert len(read) > len(MESSAGES) / 4
    assert summarise_bag(bag).messages == len(read)
    assert bag.notes or len(read) == len(MESSAGES)  # The cut may take the index alone.


@given(damage=damages())
def test_damage_gives_a_result_or_a_clear_error(sound, damage):
    data, path = sound.read_bytes(), sound.with_stem("copy")
    path.write_bytes(damage(data))
    try:
        summary = summarise_bag(open_bag(path))
        assert summary.messages == sum(1 for _ in open_bag(path).messages())
        assert result_json(summary.as_dict())
        recording = read_recording(path, RecordingSpec(sensor_topics="/y", command_topics="/u"))
    except InputError as error:
        assert str(path) in str(error)
    else:
        # A timer has a cycle for every tick, also those whose messages the damage took.
        on_timer = recording.trigger is not None and recording.trigger.kind == "timer"
        for delay in recording.events.delays().values():
            assert ((delay >= 0) | (np.isnan(delay) & on_timer)).all()


@pytest.mark.parametrize("kind", ["sqlite", "mcap-zstd", "ros1-bz2"])
def test_reading_goes_on_after_a_damaged_stretch(tmp_path, kind):
    path = write_bag(tmp_path, kind, MESSAGES)
    data = bytearray(path.read_bytes())
    marker = {"sqlite": MESSAGES[600][4], "mcap-zstd": b"\x28\xb5\x2f\xfd", "ros1-bz2": b"BZh"}[
        kind
    ]
    at = data.index(marker, len(data) // 3)
    at = at // 4096 * 4096 if kind == "sqlite" else at
    data[at : at + 40] = b"\xff" * 40
    path.write_bytes(data)
    bag = open_bag(path)
    times = [time for _, time, _, _ in bag.messages()]
    assert 0.8 * len(MESSAGES) < len(times) < len(MESSAGES)
    assert times[-1] == MESSAGES[-1][2]
    assert "is damaged" in bag.notes[0]
