"""A clock that steps is a finding; a delay that comes and goes is not one."""

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.topics import RecordingSpec
from ncs_testbed.recording.bags import open_bag
from ncs_testbed.recording.foreign.clock_steps import age_steps
from ncs_testbed.recording.foreign.topic_summary import summarise_bag
from ncs_testbed.recording.open import read_recording
from tests.recording.made_bags import EPOCH, FAULTS, MS, PLAIN, STAMPED, plain, stamped, write_bag

CYCLES = np.arange(200)
LATER = CYCLES >= 120
S = 1000 * MS


def loop(recorder=0, stamps=0, delay=0, copied=False, start=EPOCH):
    """10 Hz, 10 to 12 ms old, answered after 20 ms. Each argument is in ns, for each cycle."""
    sample = start + 100 * MS * CYCLES
    heard = sample + np.random.default_rng(0).integers(10 * MS, 12 * MS, 200) + delay
    columns = (heard, heard + recorder, sample + stamps)
    timed = []
    for truly, receive, stamp in zip(*(each.tolist() for each in columns), strict=True):
        command = (STAMPED, stamped(stamp)) if copied else (PLAIN, plain())
        timed.append((truly, ("/y", STAMPED, receive, None, stamped(stamp))))
        timed.append((truly + 20 * MS, ("/u", command[0], receive + 20 * MS, None, command[1])))
    return [message for _, message in sorted(timed)]


@pytest.fixture
def read(tmp_path):
    def run(messages, **options):
        path = write_bag(tmp_path, "sqlite", messages)
        spec = RecordingSpec(sensor_topics="/y", command_topics="/u", **options)
        return summarise_bag(open_bag(path)).topics, read_recording(path, spec)

    return run


def assert_undisturbed(topics, recording):
    for topic in topics.values():
        assert (topic.count, topic.gaps, topic.rate) == (200, 0, pytest.approx(10, rel=1e-3))
    assert "clock_step" in topics["/y"].findings
    assert topics["/y"].age_p50 == pytest.approx(0.011, abs=0.002)
    assert (recording.events.cycles, recording.ignored, recording.clock_offsets) == (200, {}, {})
    assert recording.events.end_to_end == pytest.approx(0.031, abs=0.003)
    assert np.diff(recording.events.grid) == pytest.approx(0.1, abs=0.003)
    assert any("s into the recording" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("clocks", "doubtful"),
    [
        ({"recorder": -5 * S * LATER, "stamps": -5 * S * LATER}, False),
        ({"recorder": -5 * S * LATER, "stamps": -5 * S * LATER, "copied": True}, False),
        ({"recorder": -5 * S * LATER, "stamps": -5 * S * (CYCLES > 120)}, False),
        ({"recorder": -150 * MS * LATER, "stamps": -150 * MS * LATER}, False),
        ({"recorder": -S * (CYCLES // 50), "stamps": -S * (CYCLES // 50)}, False),
        ({"recorder": -7200 * S * LATER}, False),
        ({"recorder": 3 * S * ~LATER}, False),
        ({"recorder": -3 * S * ~LATER}, False),
        ({"recorder": (S - EPOCH) * ~LATER, "stamps": (S - EPOCH) * ~LATER}, False),
        ({"recorder": 30 * S * LATER}, True),
        ({"stamps": -2 * S * LATER}, False),
        ({"stamps": -2 * S * LATER, "copied": True}, False),
        ({"stamps": -2 * S * (LATER & (CYCLES < 160))}, False),
        ({"stamps": 200 * MS * LATER}, False),
        ({"stamps": (S - EPOCH) * ~LATER}, False),
        ({"stamps": -500 * MS * LATER}, True),
        ({"stamps": -2 * S * ~LATER}, True),
    ],
)
def test_a_step_is_reported_and_taken_out(read, clocks, doubtful):
    topics, recording = read(loop(**clocks))
    assert_undisturbed(topics, recording)
    assert ["recording.clocks" in each for each in recording.withheld] == [True] * doubtful


@pytest.mark.parametrize(("clocks", "longest"), [("separate", 0.032), ("shared", 2.032)])
def test_the_user_settles_what_could_be_either(read, clocks, longest):
    recording = read(loop(delay=2 * S * LATER), clocks=clocks)[1]
    assert recording.events.end_to_end.max() == pytest.approx(longest, abs=0.002)
    assert not recording.withheld


@pytest.mark.parametrize(
    "delay",
    [
        3 * S * (CYCLES == 60),
        3 * S * ((CYCLES >= 60) & (CYCLES < 100)),
        np.where(CYCLES >= 60, 90 - CYCLES, 0).clip(0) * 100 * MS,
        (20 - CYCLES).clip(0) * 99 * MS,
        300 * MS * LATER,
    ],
    ids=["one", "burst", "stall", "backlog", "for good"],
)
def test_a_delay_stays_a_delay(read, delay):
    topics, recording = read(loop(delay=delay, copied=True))
    assert recording.events.end_to_end[:, 0] == pytest.approx(delay / 1e9 + 0.031, abs=0.002)
    assert ("clock_step" in topics["/y"].findings) == bool(delay[-1])


@pytest.mark.parametrize("order", ["by topic", "shuffled", "one late"])
def test_the_order_of_writing_is_no_step(read, order):
    messages = loop()
    if order == "by topic":
        messages.sort(key=lambda message: message[0])
    elif order == "shuffled":
        messages = [messages[at] for at in np.random.default_rng(0).permutation(400)]
    else:
        messages.insert(300, messages.pop(100))
    topics, recording = read(messages)
    assert not topics["/y"].findings
    assert recording.events.end_to_end == pytest.approx(np.full((200, 1), 0.031), abs=0.002)


@pytest.mark.parametrize(
    ("name", "finding"), [("clock_back", "clock_step"), ("time_zero", "time_zero")]
)
def test_the_rate_is_right_despite_the_clock(name, finding):
    for topic in summarise_bag(open_bag(FAULTS / name)).topics.values():
        assert (topic.count, topic.rate, topic.gaps) == (200, pytest.approx(10), 0)
        assert list(topic.findings) == [finding]


def test_messages_at_time_zero_are_counted_but_not_paired():
    recording = read_recording(FAULTS / "time_zero", api.load(FAULTS / "loop.yaml").recording)
    assert (recording.events.cycles, recording.ignored) == (198, {"messages recorded at time 0": 4})


def test_a_simulation_may_start_at_zero(read):
    messages = loop(start=0, delay=0)
    messages[0] = ("/y", STAMPED, 0, None, stamped(0))
    assert "time_zero" not in read(messages)[0]["/y"].findings


def test_a_bag_without_any_time_is_refused(read):
    with pytest.raises(InputError, match="all messages of /y were recorded at time 0"):
        read([(topic, kind, 0, None, data) for topic, kind, _, _, data in loop()])


def test_wall_clock_publish_times_give_no_transport_under_simulated_time():
    topic = summarise_bag(open_bag(FAULTS / "sim_time.mcap")).topics["/s"]
    assert (topic.transport_p50, topic.age_p50) == (None, pytest.approx(0.02))
    assert list(topic.findings) == ["publish_time_other_clock"]


def test_a_command_at_its_measurements_instant_answers_it():
    result = api.analyze(FAULTS / "equal_times", api.load(FAULTS / "fast.yaml")).as_data()
    assert (result["cycles"], result["timing"]["end_to_end"]["max"]) == (200, 0)
    assert result["stability"]["rho"] == pytest.approx(0.25, abs=1e-3)


def test_equal_times_in_the_other_order_are_not_trusted(read):
    messages = []
    for at in range(S, 21 * S, 100 * MS):
        messages += [("/u", PLAIN, at, None, plain()), ("/y", STAMPED, at, None, stamped(at))]
    recording = read(messages)[1]
    assert (recording.events.cycles, len(recording.withheld)) == (200, 1)


def test_a_slow_simulated_clock_is_paired_in_the_order_of_writing(read):
    messages = []
    for at in range(S, 5 * S, 20 * MS):
        coarse = at - at % (100 * MS)
        messages += [
            ("/y", STAMPED, coarse, None, stamped(at)),
            ("/u", PLAIN, coarse, None, plain()),
        ]
    topics, recording = read(messages)
    assert "equal_times" in topics["/y"].findings
    assert (recording.events.cycles, recording.period) == (200, pytest.approx(0.02))


def test_overtaken_messages_on_one_clock_are_no_step():
    topic = summarise_bag(open_bag(FAULTS / "one_clock")).topics["/js_far"]
    assert list(topic.findings) == ["stamps_go_backwards"]
    assert topic.age_p50 == pytest.approx(0.0681, abs=1e-4)
    result = api.analyze(FAULTS / "one_clock", api.load(FAULTS / "one_clock.yaml")).as_data()
    assert result["timing"]["sensing_message_delay"]["p50"] == pytest.approx(0.0681, abs=1e-4)
    assert result["stability"]["verdict"] == "stable"


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    "draw",
    [
        lambda rng, count: rng.lognormal(-3.5, 1, count),
        lambda rng, count: rng.uniform(0, 0.3, count),
        lambda rng, count: rng.choice([0.01, 0.15], count, p=[0.7, 0.3]),
        lambda rng, count: np.where(np.cumsum(rng.random(count) < 0.1) % 2, 0.2, 0.01),
    ],
    ids=["heavy tail", "uniform", "two routes", "bursts"],
)
def test_no_jitter_is_taken_for_a_step(draw, loss):
    rng = np.random.default_rng(0)
    for period in (0.005, 0.02, 0.1) * 4:
        sent = period * (np.arange(3000) + rng.normal(0, 0.1, 3000))
        sent = sent[rng.random(3000) >= loss]
        arrived = sent + draw(rng, sent.size)
        receive, stamps = ((S * times[arrived.argsort()]).astype(int) for times in (arrived, sent))
        assert {step.reading for step in age_steps(receive, receive - stamps)} <= {"delay"}
