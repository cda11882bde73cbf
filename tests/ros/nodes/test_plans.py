"""Commands that carry a plan: the nodes' decisions against the simulator's."""

import numpy as np
import pytest

from ncs_testbed.protocol.layout import CYCLE, TIME
from ncs_testbed.ros.deployment.plan import deployment_keys, describe
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.replay import replay, replay_error
from ncs_testbed.timing.pipeline import Pipeline
from ncs_testbed.timing.whole_runs import draw_stages
from tests.loops import random_experiment, random_polled_experiment, setup_from
from tests.ros.virtual import HOP, VirtualRun, described, joint_state

PLANS = ("duration=4 s", "compensator={type: timestamp, horizon: 4}")
WIDE = "{type: uniform, min: 2 ms, max: 330 ms}"
CASES = {
    "loss": ("timing.sensing_message_loss=0.2", "timing.actuation_message_loss=0.5"),
    "reordering": (
        f"timing.sensing_message_delay={WIDE}",
        f"timing.actuation_message_delay={WIDE}",
        f"timing.actuation_delay={WIDE}",
    ),
    "timeouts": (
        "actuators={timeout: 130 ms, on_timeout: 0.2}",
        "plant.dead_time=30 ms",
        "timing.actuation_message_loss=0.7",
    ),
    "dead time": ("plant.dead_time=230 ms", "timing.actuation_message_loss=0.3"),
}


def simulated_states(setup):
    """The Monte Carlo's step on the draws of the live run. It is told nothing that the run did."""
    pipeline, loop = Pipeline(setup.timing), Loop(setup)
    stages = draw_stages(pipeline.drawn, setup.cycles + pipeline.ahead, setup.seed)

    def draw(cycle, reports_of=0):
        return {
            stage: values[reports_of if stage.startswith("report") else cycle, :, None]
            for stage, values in stages.items()
        }

    queue, _ = pipeline.begin([draw(cycle) for cycle in range(pipeline.ahead)], None, 1)
    (state, memory), world, states = loop.start(1), setup.exogenous(), []
    for cycle in range(setup.cycles):
        states.append(state[: len(setup.plant.A), 0])
        times, queue = pipeline.push(queue, draw(cycle + pipeline.ahead, cycle))
        state, memory, _ = loop.step(state, memory, times, world, cycle)
    return np.array(states)


def assert_replays(recording):
    replayed, states = replay(recording.setup, recording.events), recording.signals.states
    assert replay_error(recording.signals, replayed) < 1e-9
    np.testing.assert_allclose(states, replayed.states, atol=1e-8 * np.abs(states).max())
    assert (recording.late_plant_events, recording.ignored) == (0, {})


@pytest.mark.parametrize("case", CASES)
def test_live_replay_and_monte_carlo_agree(case, tmp_path):
    description = described(*PLANS, "scenario.disturbance[0].at=2 s", *CASES[case])
    recording = VirtualRun(description).play().recording(tmp_path)
    assert np.isfinite(recording.events.plans.fill).sum() > 10
    assert_replays(recording)
    # The last cycles differ: a run ends, and no later command or cycle cuts their wait short.
    live, simulated = recording.signals.states[:-1], simulated_states(description.setup)
    np.testing.assert_allclose(live[:-5], simulated[:-5], atol=1e-4 * np.abs(live).max())


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [random_experiment, random_polled_experiment])
def test_any_loop_replays(make, seed, tmp_path):
    file = make(seed, "timestamp") | {"duration": "2 s"}
    file["compensator"]["horizon"] = 2 + seed
    file["timing"]["actuation_message_loss"] = 0.3
    setup = setup_from(file)
    run = VirtualRun(describe(setup, deployment_keys(setup)), latency=lambda *_: 1e-5)
    assert_replays(run.play().recording(tmp_path))


def test_an_actuator_plays_its_plan_out_and_a_late_command_joins_in(tmp_path):
    description = described(*PLANS, "duration=2 s")
    layout, schedule = description.layout, description.setup.controller.schedule
    commands, applied = {}, []

    def latency(topic, cycle):
        if topic.link == "actuation" and 3 <= cycle <= 12:
            return 0.23 if cycle == 9 else None
        return HOP

    run = VirtualRun(description, latency=latency)

    def entries(message):
        return dict(zip(message.name, message.position, strict=True))

    (name,) = layout.actuations[0].signals
    run.receivers[layout.actuator_arrivals[0]].append(
        lambda message: commands.update({entries(message)[CYCLE]: entries(message)})
    )
    for topic in (layout.actuations[0], layout.fills[0]):
        run.receivers[topic].append(lambda message: applied.append(entries(message)))
    assert_replays(run.play().recording(tmp_path))

    planned = [(2, 1), (2, 2), (2, 3), (9, 1), (9, 2), (9, 3)]
    values = [commands[cycle][f"ncs/plan/{ahead}/{name}"] for cycle, ahead in planned]
    assert [entry[name] for entry in applied[3:10]] == [*values, commands[13][name]]
    due = schedule.due[0] + 0.1 * np.array([3, 4, 5, 11, 12])
    assert [applied[at][TIME] for at in (3, 4, 5, 7, 8)] == pytest.approx(due)


def test_a_report_counts_only_once_it_has_arrived(tmp_path):
    recording = VirtualRun(described(*PLANS, *CASES["loss"])).play().recording(tmp_path)
    events = recording.events
    before = replay(recording.setup, events).commands
    events.plans.heard[events.plans.heard > events.compute_start[15]] = np.nan
    after = replay(recording.setup, events).commands
    assert np.array_equal(before[:16], after[:16])
    assert not np.allclose(before[16:], after[16:])


def test_an_outside_actuator_that_ignores_plans(tmp_path):
    description = described(
        *PLANS, "duration=8 s", "external=[actuators]", "timing.actuation_message_loss=0.2"
    )
    layout, run = description.layout, VirtualRun(description)
    for arrivals, actuations in zip(layout.actuator_arrivals, layout.actuations, strict=True):

        def apply(message, topic=actuations):
            entries = dict(zip(message.name, message.position, strict=True))
            kept = {name: entries[name] for name in (*topic.signals, CYCLE)}
            run.send(topic, joint_state(kept, run.time))

        run.receivers[arrivals].append(apply)
    recording = run.play().recording(tmp_path)
    assert not layout.fills
    assert np.isfinite(recording.events.plans.heard[:, 0]).mean() > 0.7
    assert replay_error(recording.signals, replay(recording.setup, recording.events)) < 1e-9
    assert recording.signals.states[-1, 0] == pytest.approx(1, abs=0.02)
