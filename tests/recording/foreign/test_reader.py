import numpy as np
import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.recording.open import read_recording
from tests.recording.made_bags import EPOCH, MS, PLAIN, STAMPED, plain, stamped, write_mcap

STARTS = range(0, 2000, 20)


def sent(topic, receive, stamp=None, publish=None):
    """Times are in ms."""
    kind, data = (PLAIN, plain()) if stamp is None else (STAMPED, stamped(EPOCH + stamp * MS))
    return topic, kind, EPOCH + receive * MS, publish and EPOCH + publish * MS, data


@pytest.fixture
def read(tmp_path):
    def run(messages, sensors="/y", commands="/u", **options):
        spec = RecordingSpec(sensor_topics=sensors, command_topics=commands, **options)
        return read_recording(write_mcap(tmp_path / "loop.mcap", messages), spec)

    return run


def medians(recording):
    """Of the measured delays that are not zero, in ms."""
    delays = {name: 1e3 * np.median(each) for name, each in recording.events.delays().items()}
    assert all(delays[name] == 0 for name in delays.keys() - recording.measured)
    return {name: round(delay, 6) for name, delay in delays.items() if delay}


def test_stamps_pair_a_controller_that_is_slower_than_its_period(read):
    messages = [sent("/y", at + 7, at, at + 3) for at in STARTS]
    messages += [sent("/u", at + 52, at) for at in STARTS]
    recording = read(messages)
    assert (recording.events.cycles, recording.period) == (100, pytest.approx(0.02))
    expected = {"sensing_delay": 3, "sensing_message_delay": 4, "computation_delay": 45}
    assert medians(recording) == expected
    assert "actuation_message_delay" not in recording.measured
    latest = read(messages, pairing="latest")
    assert medians(latest)["computation_delay"] == 5
    assert "the true delay is longer" in latest.notes[0]


@pytest.mark.parametrize(("every", "cycles"), [(5, 399), (60, 34)])
def test_commands_at_a_steady_rate_of_their_own_set_the_cycles(read, every, cycles):
    messages = [sent("/y", at + 7, at) for at in STARTS]
    recording = read(messages + [sent("/u", at) for at in range(9, 2000, every)])
    assert (recording.events.cycles, recording.period) == (cycles, pytest.approx(every / 1e3))
    assert np.nanmin(recording.events.end_to_end) == pytest.approx(0.009)
    assert recording.trigger.kind == "timer"
    assert recording.measured.isdisjoint({"sensing_delay", "computation_delay"})


def test_several_sensors_and_commands(read):
    messages = [sent("/fast", at + 1, at) for at in range(0, 2000, 5)]
    messages += [sent("/y", at + 7, at) for at in STARTS]
    messages += [sent("/left", at + 12) for at in STARTS]
    messages += [sent("/right", at + 14) for at in STARTS if at != 100]
    recording = read(messages, ["/fast", "y"], ["/left", "/right"])
    events = recording.events
    assert recording.sensor_names == ("/fast", "/y")
    assert np.median(events.end_to_end, axis=0) == pytest.approx([0.004, 0.014])
    assert np.argwhere(events.losses()["actuation_message_loss"]).tolist() == [[5, 1]]
    assert "actuation_message_loss" in recording.measured


def test_stamps_from_a_clock_that_is_ahead_are_moved_and_reported(read):
    messages = [sent("/y", at + 2 + at % 3, at + 250) for at in STARTS]
    recording = read(messages + [sent("/u", at + 9) for at in STARTS])
    assert recording.events.delays()["sensing_message_delay"].min() == pytest.approx(0, abs=1e-12)
    assert recording.clock_offsets["/y stamps"].offset == pytest.approx(0.248)
    assert any("ahead by at least 248.000 ms" in note for note in recording.notes)


def test_simulated_stamps_pair_but_give_no_delay(read):
    simulated = 1000 - EPOCH // MS
    messages = [sent("/y", at, simulated + at) for at in STARTS]
    recording = read(messages + [sent("/u", at + 30, simulated + at) for at in STARTS])
    assert medians(recording) == {"computation_delay": 30}
    assert "sensing_message_delay" not in recording.measured


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sensors": ()}, "--sensor-topic .* the bag has /u, /y"),
        ({"sensors": "/yy"}, "no topic /yy; did you mean /y"),
        ({"commands": "/y"}, "/y is named twice"),
        ({"pairing": "stamp"}, "do not carry the stamp"),
        ({}, "pair into 1 cycles"),
    ],
)
def test_refusals(read, options, cause):
    with pytest.raises(InputError, match=cause):
        read([*(sent("/y", at, at) for at in STARTS), sent("/u", 5)], **options)


def test_the_neato_gives_a_cycle_for_each_command(shared_data):
    spec = RecordingSpec(sensor_topics="/scan", command_topics="/cmd_vel")
    recording = read_recording(shared_data / "bags" / "neato_obstacle_avoider", spec)
    assert recording.events.cycles == 88
    assert recording.period == pytest.approx(0.2073, rel=0.02)
    assert medians(recording)["sensing_message_delay"] == pytest.approx(2.62, rel=0.05)
