"""The live nodes' decisions must be those of the simulator."""

import numpy as np
import pytest

from ncs_testbed.protocol.layout import CYCLE, TIME
from ncs_testbed.ros.deployment.plan import deployment_keys, describe
from ncs_testbed.ros.nodes.logic.roles import awaited_readers
from ncs_testbed.ros.nodes.logic.world import Rules
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import random_polled_experiment, setup_from
from tests.ros.virtual import HOP, VirtualRun, described, joint_state

MARKOV = "{type: markov, values: [10 ms, 260 ms], transitions: [[0.8, 0.2], [0.4, 0.6]]}"
BURSTS = "{type: gilbert_elliott, good_to_bad: 0.1, bad_to_good: 0.4}"
WIDE = "{type: uniform, min: 2 ms, max: 330 ms}"
CASES = {
    "paper": (),
    "markov": (f"timing.sensing_message_delay={MARKOV}", f"timing.computation_delay={MARKOV}"),
    "loss": ("timing.sensing_message_loss=0.2", f"timing.actuation_message_loss={BURSTS}"),
    "reordering": (
        f"timing.sensing_jitter={WIDE}",
        f"timing.actuation_message_delay={WIDE}",
        f"timing.actuation_delay={WIDE}",
    ),
    "deadline": (f"timing.sensing_message_delay={WIDE}", "timing.deadline=200 ms"),
    "noise and limits": (
        "noise={process: 0.01, measurement: 0.01}",
        "plant.input_limits={min: -2, max: 2}",
    ),
    "four vehicles": ("plant.vehicles=4", "scenario.disturbance=[]"),
}


def assert_same_events(live, offline):
    assert live.polled == offline.polled
    assert live.timer_offset == pytest.approx(offline.timer_offset)
    for ours, theirs in [(live, offline), *zip(live.samples, offline.samples, strict=True)]:
        for name, times in vars(theirs).items():
            if isinstance(times, np.ndarray):
                np.testing.assert_allclose(getattr(ours, name), times, 0, 1e-6, err_msg=name)


def error_of_replay(recording):
    return replay_error(recording.signals, replay(recording.setup, recording.events))


@pytest.mark.parametrize("compensator", ["none", "3sfsp", "timestamp"])
@pytest.mark.parametrize("case", CASES)
def test_events_and_signals_are_those_of_the_simulator(case, compensator, tmp_path):
    description = described("duration=6 s", f"compensator.type={compensator}", *CASES[case])
    setup = description.setup

    recording = VirtualRun(description).play().recording(tmp_path)

    expected = draw_events(setup.timing, setup.cycles, setup.seed)
    assert_same_events(recording.events, expected)
    assert error_of_replay(recording) < 1e-9
    states = replay(setup, recording.events).states
    np.testing.assert_allclose(recording.signals.states, states, rtol=1e-7, atol=1e-9)
    assert (recording.late_plant_events, recording.ignored, recording.notes) == (0, {}, ())
    if case in ("loss", "reordering", "deadline"):
        assert not recording.events.complete.all()


@pytest.mark.parametrize("seed", range(16))
def test_timers_rates_and_dead_time_are_those_of_the_simulator(seed, tmp_path):
    file = random_polled_experiment(seed, ("none", "timestamp")[seed % 2])
    file["timing"]["sensing_delay"] = "5 ms"  # room for the plant's answer
    setup = setup_from(file | {"duration": "1.5 s"})

    recording = VirtualRun(describe(setup, deployment_keys(setup))).play().recording(tmp_path)

    assert_same_events(recording.events, draw_events(setup.timing, setup.cycles, setup.seed))
    assert error_of_replay(recording) < 1e-9
    assert (recording.late_plant_events, recording.ignored, recording.notes) == (0, {}, ())


@pytest.mark.parametrize(
    ("mode", "network", "expected"),
    [("total", 0.01, 0.03), ("total", 0.04, 0.04), ("added", 0.01, 0.04)],
)
def test_the_network_is_absorbed_or_added(mode, network, expected, tmp_path):
    description = described("duration=1 s", "timing.sensing_message_delay=30 ms")

    def latency(topic, cycle):
        return network if topic.link == "sensing" else HOP

    recording = VirtualRun(description, Rules(mode), latency).play().recording(tmp_path)

    np.testing.assert_allclose(
        recording.events.delays()["sensing_message_delay"], expected, atol=1e-6
    )


def test_real_loss_does_not_shift_the_draws_of_later_cycles(tmp_path):
    description = described("duration=3 s")
    setup = description.setup

    def latency(topic, cycle):
        return None if topic.link == "actuation" and cycle % 3 == 1 else HOP

    events = VirtualRun(description, latency=latency).play().recording(tmp_path).events

    expected = draw_events(setup.timing, setup.cycles, setup.seed).actuate
    expected[1::3] = np.nan
    np.testing.assert_allclose(events.actuate, expected, atol=1e-6)


def test_an_actuation_that_reaches_the_plant_too_late_is_counted(tmp_path):
    description = described("duration=2 s")

    def latency(topic, cycle):
        return 0.3 if topic == description.layout.actuations[0] and cycle == 2 else HOP

    recording = VirtualRun(description, latency=latency).play().recording(tmp_path)

    assert recording.late_plant_events == 1
    assert error_of_replay(recording) > 1e-6


def test_a_message_from_a_clock_that_is_ahead_gets_no_negative_delay(tmp_path):
    description = described("duration=1 s", "external=[controller]", "timing={}")
    run = VirtualRun(description, Rules("added"))
    command = joint_state({"follower": 1, "leader": 1, CYCLE: 0}, time=0.06)
    run.at(0.05, lambda: run.send(description.layout.command, command))

    recording = run.play().recording(tmp_path)

    assert np.nanmin(recording.events.delays()["actuation_message_delay"]) >= 0
    assert any("2 messages seemed to arrive before they were sent" in n for n in recording.notes)


def test_bad_messages_on_every_topic_are_counted_once_and_change_nothing(tmp_path):
    description = described("duration=2 s")
    clean, run = VirtualRun(description), VirtualRun(description)
    topics, token = description.layout.topics, description.token

    def disturb():
        for topic in topics:
            sound = {**dict.fromkeys(topic.signals, 99.0), CYCLE: 12, TIME: 1.2}
            for changes, frame in (
                ({CYCLE: 1.5}, token),
                ({CYCLE: 10**9}, token),
                ({TIME: np.nan}, token),
                ({CYCLE: 2, TIME: 0.3}, token),
                ({}, "another run"),
                ({CYCLE: 19, TIME: 1.9}, token),
            ):
                run.send(topic, joint_state({**sound, **changes}, frame=frame))

    run.at(1.0, disturb)
    (tmp_path / "clean").mkdir()
    expected, recording = clean.play().recording(tmp_path / "clean"), run.play().recording(tmp_path)

    each = {"malformed": 2, "non_finite": 1, "duplicate": 1, "stale": 1, "premature": 1}
    assert recording.ignored == {reason: count * len(topics) for reason, count in each.items()}
    assert sum(run.worlds["controller"].ignored.values()) == 6 * 3
    np.testing.assert_allclose(recording.signals.commands, expected.signals.commands, atol=1e-4)
    assert error_of_replay(recording) < 1e-9


def test_an_outside_node_that_goes_on_past_the_last_cycle_is_not_called_malformed(tmp_path):
    description = described("duration=1 s", "external=[controller]")
    run = VirtualRun(description)
    command = joint_state({"follower": 1, "leader": 1, CYCLE: 10}, time=1.05)
    run.at(1.05, lambda: run.send(description.layout.command, command))
    assert run.play().recording(tmp_path).ignored == {"after_the_end": 1}


def test_the_start_waits_for_the_subscriptions_that_outside_nodes_need():
    description = described("external=[controller, actuator_leader, sensor_spacing]")
    layout = description.layout
    readers = {topic.name: awaited_readers(description, topic)[:-1] for topic in layout.topics}
    assert readers["controller/arrival/sensor_velocity"] == ("controller",)
    assert readers["actuator_leader/arrival"] == ("actuator_leader",)
    assert readers["actuator_follower/arrival"] == ()
    assert readers["plant/answer/sensor_velocity"] == ("sensor_velocity",)
    assert readers["plant/answer/sensor_spacing"] == ()


def test_a_message_older_than_the_silence_timeout_is_stale_and_counts_as_lost(tmp_path):
    description = described("duration=4 s")

    def latency(topic, cycle):
        return 2.5 if topic == description.layout.measurements[0] and cycle == 1 else HOP

    recording = VirtualRun(description, Rules(max_age=2), latency).play().recording(tmp_path)

    assert recording.ignored == {"stale": 1}
    assert np.argwhere(recording.events.losses()["sensing_message_loss"]).tolist() == [[1, 0]]


def test_a_runaway_ends_the_run_instead_of_passing_for_packet_loss(tmp_path):
    description = described(
        "plant={type: state_space, A: [[20]], B: [[1]], initial_state: 1}",
        "controller={type: gain, K: [[1]]}",
        "compensator={type: none}",
        "scenario={}",
    )

    recording = VirtualRun(description).play().recording(tmp_path)

    assert "diverged" in recording.notes[0]
    assert 50 < recording.events.cycles < 200
    assert recording.events.complete.all()


def test_an_outside_controller_gets_both_links_and_is_timed_by_its_stamps(tmp_path):
    description = described("duration=2 s", "external=[controller]")
    run, layout = VirtualRun(description), description.layout
    heard = []

    def control(arrival):
        cycle = arrival.position[arrival.name.index(CYCLE)]
        heard.append(cycle)
        if heard.count(cycle) == len(layout.measurements):
            command = joint_state({"leader": 0, "follower": cycle, CYCLE: cycle}, run.time + 0.007)
            run.at(run.time + 0.007, lambda: run.send(layout.command, command))

    for topic in layout.controller_arrivals:
        run.receivers[topic].append(control)

    recording = run.play().recording(tmp_path)

    delays = recording.events.delays()
    assert recording.events.complete.all()
    np.testing.assert_allclose(delays["computation_delay"], 0.007 + HOP, atol=1e-6)
    for stage in ("sensing_message_delay", "actuation_message_delay"):
        np.testing.assert_allclose(delays[stage], recording.drawn[stage], atol=1e-6)
    np.testing.assert_array_equal(recording.signals.commands[:, 0], range(20))
    assert "not for the outside controller's law" in recording.notes[0]


def test_the_replay_is_exact_up_to_the_first_late_event(tmp_path):
    description = described("duration=4 s")
    slow = description.layout.actuations[0]

    def latency(topic, cycle):
        return 0.3 if topic == slow and cycle in (20, 30) else HOP

    recording = VirtualRun(description, latency=latency).play().recording(tmp_path)

    both = recording.signals, replay(recording.setup, recording.events)
    assert recording.late_plant_events == 2
    assert recording.first_late_event == pytest.approx(recording.events.actuate[20, 0])
    assert recording.exact_cycles in (21, 22)
    assert replay_error(*(each.first(recording.exact_cycles) for each in both)) < 1e-9
    assert replay_error(*both) > 1e-6
