import json
from pathlib import Path

import numpy as np
import pytest
from rosbags.convert import convert

from ncs_testbed.errors import InputError
from ncs_testbed.protocol.layout import TEXT_TYPE
from ncs_testbed.protocol.reports import FAILED, HostReport, NodeReport
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.native.clocks import clock_errors
from ncs_testbed.recording.native.reader import is_native_bag, read_native_bag
from ncs_testbed.recording.recording import ClockOffset
from ncs_testbed.simulation.replay import replay, replay_error
from tests.ros.virtual import CLOCK, HOP, STORE, VirtualRun, described, report_message

# Recorded by `ncs run --duration "2 s"` with release 0.1.0. Never record it anew.
FORMAT_1 = Path(__file__).parents[2] / "data" / "bag_format_1"


def test_a_bag_of_format_1_is_still_read_and_replayed():
    bag = open_bag(FORMAT_1)
    assert is_native_bag(bag)
    recording = read_native_bag(bag)
    assert (recording.events.complete.sum(), recording.ignored, recording.notes) == (20, {}, ())
    assert replay_error(recording.signals, replay(recording.setup, recording.events)) < 1e-9


def test_a_bag_of_format_2_opens_whole_and_replays(ncs):
    """The servo under the timestamp compensator, with a tenth of its measurements dropped."""
    result = ncs("analyze", FORMAT_1.with_name("bag_format_2"), "--json").json
    assert (result["cycles"], result["counts"]["lost_measurements"]) == (50, 8)
    assert (result["ignored"], result["notes"]) == ({}, [])
    assert result["replay_error"] < 1e-9
    # As the release that recorded it gave them.
    assert result["cost"] == pytest.approx(7.141737618816023)
    assert result["stability"]["rho"] == pytest.approx(0.911, abs=0.005)


def test_a_copy_in_sqlite_gives_the_same_recording(tmp_path):
    copy = tmp_path / "copy"
    convert([FORMAT_1], copy, "sqlite3", 9, None, "file", None, None, (), (), (), ())
    original, copied = (read_native_bag(open_bag(path)) for path in (FORMAT_1, copy))

    assert list(copy.glob("*.db3"))
    for name, times in vars(original.events).items():
        np.testing.assert_array_equal(getattr(copied.events, name), times)
    np.testing.assert_array_equal(copied.signals.commands, original.signals.commands)


@pytest.mark.parametrize("node", ["sensor_spacing", "controller", "actuator_leader", "plant"])
def test_the_time_after_a_fault_does_not_pass_for_packet_loss(node, tmp_path):
    run = VirtualRun(described()).play(until=3)
    run.dead.add(node)
    run.play(until=8).report(FAILED, f"{node} was silent")

    recording = run.recording(tmp_path)

    assert 25 <= recording.events.cycles <= 30
    assert recording.events.complete.all()
    assert np.isfinite(recording.signals.states).all()
    assert f"The run ended early: {node} was silent" in recording.notes[0]


def test_an_outage_before_a_fault_is_not_trimmed_away(tmp_path):
    def latency(topic, cycle):
        return None if topic.link == "actuation" and cycle >= 20 else HOP

    recording = VirtualRun(described(), latency=latency).play(until=6).recording(tmp_path)

    assert recording.events.complete.sum() == 20
    assert recording.events.cycles >= 50
    assert "The recording ends before the run does" in recording.notes[0]


def test_a_recorder_that_joins_late_gives_the_timing_but_no_replay(tmp_path):
    run = VirtualRun(described("duration=3 s")).play()
    run.log = [run.log[0], *(entry for entry in run.log if entry[1] > CLOCK.local_ns(1.0))]

    recording = run.recording(tmp_path)

    assert recording.events.complete.tolist() == [True] * 20
    assert recording.events.grid[0] == 0
    assert recording.signals is None
    assert "began after the run" in recording.notes[0]


def test_messages_that_the_recorder_missed_are_owned_up_to(tmp_path):
    run = VirtualRun(described("duration=2 s")).play()
    run.log.remove([entry for entry in run.log if entry[0] == "actuator_leader/arrival"][5])
    assert "1 messages that the nodes sent are not in the bag" in run.recording(tmp_path).notes[0]


def test_bad_reports_and_descriptions_are_counted_and_ignored(tmp_path):
    run = VirtualRun(described("duration=2 s")).play()
    run.log += [[entry for entry in run.log if entry[0] == name][4] for name in ("hosts", "nodes")]
    run.record("experiment", STORE.types[TEXT_TYPE]("{"))
    run.record("hosts", report_message(HostReport("local", "other", FAILED, cause="not ours")))
    run.record(
        "nodes", report_message(NodeReport("plant", run.description.token, FAILED, time=np.inf))
    )

    recording = run.recording(tmp_path)

    assert recording.ignored == {"duplicate": 2, "malformed": 1, "stale": 1, "non_finite": 1}
    assert (recording.events.complete.sum(), recording.notes) == (20, ())


def test_of_two_runs_in_one_bag_the_first_is_read(tmp_path):
    first, second = (VirtualRun(described(f"duration={length} s")).play() for length in (1, 2))
    first.log += [(topic, time + 10**10, data) for topic, time, data in second.log]
    recording = first.recording(tmp_path)
    assert recording.events.cycles == 10
    assert "holds 2 runs" in recording.notes[0]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda document: "{", "not valid JSON"),
        (lambda document: "[]", "not the description of a run"),
        (lambda document: json.dumps({**document, "format": 2}), "has format 2"),
        (lambda document: json.dumps({**document, "placement": 3}), "damaged"),
        (lambda document: json.dumps({**document, "placement": {}}), "its nodes"),
        (lambda document: json.dumps({**document, "setup": {"format": 1}}), "damaged"),
        (lambda document: json.dumps({**document, "token": "other"}), "before the run starts"),
    ],
)
def test_a_damaged_description_is_named(change, cause, tmp_path):
    run = VirtualRun(described("duration=1 s")).play()
    run.log.pop(0)
    run.record("experiment", STORE.types[TEXT_TYPE](change(run.description.encode())))
    with pytest.raises(InputError, match=f"bag: .*{cause}"):
        run.recording(tmp_path)


def test_a_run_with_no_whole_cycle_says_why(tmp_path):
    run = VirtualRun(described()).play(until=0.05)
    run.report(FAILED, "stopped by SIGINT")
    with pytest.raises(InputError, match=r"no whole cycle.*SIGINT"):
        run.recording(tmp_path)


def test_damaged_messages_never_give_a_traceback(tmp_path):
    run, rng = VirtualRun(described("duration=1 s")).play(), np.random.default_rng(0)
    sound, read = run.log, 0
    for attempt in range(60):
        run.log = []
        for topic, time, data in sound:
            damaged = bytearray(data)
            if rng.random() < 0.3:
                damaged[rng.integers(len(data))] = rng.choice([*b"019-.e", 0, 127, 255])
            run.log.append((topic, time, bytes(damaged)))
        try:
            read += bool(read_native_bag(open_bag(run.write(tmp_path / str(attempt)))).ignored)
        except InputError as error:
            assert str(tmp_path) in str(error)
    assert read > 20


def test_clock_errors_move_delay_between_links_or_lengthen_the_loop():
    placed = (
        "a: {nodes: [plant, sensors, recorder]}, b: {nodes: [controller]}, c: {nodes: [actuators]}"
    )
    offsets = {"a": ClockOffset(0, 0), "b": ClockOffset(5, 0.01), "c": ClockOffset(-1, 0.002)}

    errors = clock_errors(described(f"hosts={{{placed}}}"), offsets)

    shifts = {
        (round(error["sensing_message_delay"][0], 6), round(error["actuation_message_delay"][0], 6))
        for error in errors
    }
    assert shifts == {(0.01, -0.008), (0.01, -0.012), (-0.01, 0.008), (-0.01, 0.012)}
