"""`timestamp` with a nonlinear model."""

from dataclasses import replace

import numpy as np
import pytest

from ncs_testbed.control.compensators.timestamp import ExtendedFilter
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.simulation.linear_loop import linearise
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.simulation.replay import replay
from ncs_testbed.stability.changed_delays import on_timing
from ncs_testbed.timing.whole_runs import draw_events
from tests.loops import setup_from, uniform

JITTER = {
    "sensing_jitter": uniform(0, 10),
    "sensing_message_delay": uniform(10, 70),
    "actuation_message_delay": uniform(30, 60),
    "sensing_message_loss": 0.1,
    "actuation_message_loss": 0.1,
    "deadline": "45 ms",
}
CONSTANT = {"sensing_message_delay": "40 ms", "actuation_message_delay": "110 ms"}
ARM = {"angle": "rate", "rate": "-20 * sin(angle) - rate + torque"}


def arm(plant=None, reference=0.5, timing=CONSTANT, model=None, **compensator):
    """A swinging arm under a law that cancels gravity. Only its angle is measured."""
    law = "20 * sin(angle) + 30 * (angle_ref - angle) - 8 * rate"
    file = {
        "period": "50 ms",
        "duration": "2 s",
        "plant": {"type": "equations", "inputs": ["torque"], "derivatives": ARM, **(plant or {})},
        "sensors": {"encoder": ["angle"]},
        "controller": {"type": "equations", "law": {"torque": law}},
        "compensator": {"type": "timestamp", **compensator},
        "timing": timing,
        "scenario": {
            "reference": [
                {"at": "0 s", "value": {"angle": 0.5}},
                {"at": "0.5 s", "value": {"angle": reference}},
            ]
        },
    }
    return setup_from(file | ({"model": model} if model else {}))


def run(setup):
    return replay(setup, draw_events(setup.timing, setup.cycles, 3))


@pytest.mark.parametrize("horizon", [1, 3])
def test_linear_equations_give_the_result_of_their_matrices(horizon):
    shared = {"inputs": ["u"], "states": ["p", "v"], "initial_state": [1, 0], "dead_time": "7 ms"}
    matrices = {"type": "state_space", "A": [[0, 1], [2, -1]], "B": [[0], [3]]}
    equations = {"type": "equations", "derivatives": {"p": "v", "v": "2 * p - v + 3 * u"}}
    setups = [
        setup_from(
            {
                "period": "50 ms",
                "duration": "1.5 s",
                "plant": shared | plant,
                "controller": {"type": "gain", "K": [[4, 2]]},
                "compensator": {"type": "timestamp", "horizon": horizon},
                "timing": JITTER,
                "scenario": {"disturbance": [{"at": "0.7 s", "value": 1}]},
            }
        )
        for plant in (matrices, equations)
    ]
    assert isinstance(setups[1].controller.compensator, ExtendedFilter)
    wanted, found = (simulate(setup, 3).runs.commands for setup in setups)
    np.testing.assert_allclose(found, wanted, atol=1e-6)


def test_far_from_the_equilibrium_it_beats_the_linearisation():
    nonlinear, linear = (arm(reference=2.8, prediction=kind) for kind in ("nonlinear", "linear"))
    errors = [abs(run(setup).states[-1, 0] - 2.8) for setup in (nonlinear, linear)]
    assert errors[0] < 0.01 and errors[1] > 0.1


@pytest.mark.parametrize(
    ("plant", "compensator"),
    [
        ({"rate_limits": 150}, {}),
        ({"derivatives": {"angle": "rate", "rate": "torque - 10"}}, {"prediction": "linear"}),
    ],
)
def test_with_a_true_model_the_prediction_is_the_state_at_the_actuation(plant, compensator):
    """From the first cycle on, though the inputs are not yet those of the equilibrium."""
    setup = arm(plant, reference=2.5, **compensator)
    found = run(setup)
    # A command acts three periods after its cycle began.
    angle, rate = found.states[3:].T
    wanted = np.where(np.arange(len(angle)) < 10, 0.5, 2.5)
    law = 20 * np.sin(angle) + 30 * (wanted - angle) - 8 * rate
    np.testing.assert_allclose(found.commands[: len(law), 0], law, atol=1e-4)


@pytest.mark.parametrize("horizon", [1, 2])
def test_small_deviations_follow_the_linearised_filter(horizon):
    """At another equilibrium than that of the design."""
    setup = arm(reference=2.8, timing=JITTER, horizon=horizon)
    loop = linearise(setup)[1]
    point, events = loop.equilibrium.point, draw_events(setup.timing, 15, 3)
    assert point.state[0] == pytest.approx(2.8)

    def steady(of, reference):
        steps = replace(of.scenario.reference, values=0 * of.scenario.reference.values + reference)
        return replace(of, scenario=replace(of.scenario, reference=steps))

    # The filter's commands and states start at the equilibrium, and the plant just off it. The
    # inputs are 0 at first, so a constant stands in for the equilibrium's.
    step, origin = setup.controller.compensator, setup.controller.origin
    initial = np.zeros(step.initial.size)
    initial[1 : step.estimated] = np.tile(point.state - origin.state, step.window)
    initial[step.estimated :] = point.inputs - origin.inputs
    real = steady(setup, [2.8, 0])
    real = replace(
        real, controller=replace(real.controller, compensator=replace(step, initial=initial))
    )
    sessions = real.session(), steady(loop.setup, 0).session()
    rng, commands = np.random.default_rng(0), []
    for cycle in range(events.cycles):
        deviation, now = 1e-5 * rng.normal(), cycle * setup.period
        for session, centre in zip(sessions, (2.8, 0), strict=True):
            session.receive(cycle, 0, now + 0.01, np.array([centre + deviation]))
        commands.append([np.ravel(session.step(cycle, now + 0.04))[0] for session in sessions])
    found, wanted = np.transpose(commands)
    np.testing.assert_allclose(found - point.inputs, wanted, atol=2e-3 * np.abs(wanted).max())


def test_the_verdict_is_at_the_point_where_a_wrong_model_settles():
    model = {"derivatives": ARM | {"angle": "rate + 0.05 * sin(angle)"}}
    setup = replace(arm(model=model, reference=1.5), cycles=120)
    settled = run(setup).states[-1, 0]
    assert abs(settled - 1.5) > 0.005
    assert linearise(setup)[-1].equilibrium.point.state[0] == pytest.approx(settled, abs=5e-4)


def test_an_estimate_outside_the_domain_gives_no_nan():
    tank = {"type": "equations", "inputs": ["flow"], "derivatives": {"level": "flow - sqrt(level)"}}
    setup = setup_from(
        {
            "period": "50 ms",
            "duration": "1 s",
            "plant": tank | {"initial_state": 1},
            "controller": {"type": "equations", "law": {"flow": "1 + level_ref - level"}},
            "compensator": {"type": "timestamp"},
            "timing": CONSTANT,
            "scenario": {"reference": [{"at": "0 s", "value": 1}]},
        }
    )
    session = setup.session()
    for cycle in range(10):
        session.receive(cycle, 0, cycle * 0.05, np.array([-3.0]))
        command = session.step(cycle, cycle * 0.05 + 0.04)
    assert np.isfinite(command).all() and command > 2


def test_it_is_stored_and_takes_longer_buffers():
    setup = replace(arm({"rate_limits": 150}, reference=2, horizon=2), cycles=15)
    later = on_timing(setup, replace(setup.timing, deadline=setup.timing.deadline + 0.2))
    assert later.controller.initial.size > setup.controller.initial.size
    for other in (decode_setup(encode_setup(setup)), later):
        np.testing.assert_allclose(run(other).commands, run(setup).commands, atol=1e-6)
