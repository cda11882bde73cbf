import math

import numpy as np
import pytest

from ncs_testbed.errors import InputError
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.cyclic import CyclicPredictor
from ncs_testbed.ros.predict.kalman import KalmanPredictor
from ncs_testbed.ros.predict.predictor import Sample
from tests.driving import COMMAND, YAW, odometry, twist
from tests.ros.predict.rig import (
    START,
    heading,
    late_error,
    run,
    state_of,
    towards,
    with_experiment,
)


def relay_for(*changes, **options):
    return with_experiment(heading(), changes, **options)


@pytest.mark.parametrize("compensator", ["none", "fsp", "3sfsp"])
def test_each_compensator_settles_the_heading_across_the_seam(compensator):
    relay, _ = relay_for(compensator=compensator)
    assert late_error(run(relay, towards(-3), 7, yaw=2.6, lost=(20, 21, 40))[0], -3) < 0.02
    assert relay.counts.unchanged == 1


def test_the_prediction_is_the_heading_one_dead_time_later_at_any_age():
    truth, seen = run(relay_for()[0], towards(-3), 3, yaw=2.6, age=170, lost=(9,))
    errors = [got[2] - truth[at + 450][2] for at, got in seen.items() if at < 2500]
    assert max(abs(math.remainder(error, math.tau)) for error in errors) < 5e-3


def test_another_rate_than_the_experiments_is_followed():
    relay, said = relay_for("period=200 ms")
    assert late_error(run(relay, towards(1), 6, period=25)[0], 1) < 0.02
    assert "every 25 ms" in said[-1]


def test_a_late_measurement_is_predicted_over_its_age():
    relay, said = relay_for()
    leads = []
    for step in range(40):
        stamp = START + 0.05 * step
        relay.command(twist(0, 1), stamp)
        data = odometry(round(stamp * 1e9), yaw=0.05 * step, turn=1)
        if not 30 < step < 37:
            result = relay.measurement(data, stamp + 0.35 * (step == 30))
            leads.append(state_of(result)[2] - 0.05 * step)
    assert leads[29:32] == pytest.approx([0.45, 0.8, 0.45], abs=0.01)
    assert not said


def test_a_value_that_is_not_finite_is_dropped():
    relay, _ = relay_for("recording.signals.y1=/odom.twist.twist.angular.z")
    assert relay.measurement(odometry(round(START * 1e9), turn=math.nan), START) is None


def test_a_wrong_path_names_the_file_and_the_nearest():
    with pytest.raises(InputError, match=rf"heading.yaml: recording.signals: .*{YAW}"):
        relay_for("recording.signals.y1=/odom.yaw")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--lag 0", "--dead-time: is missing"),
        ("--lag 0 --dead-time 0.45", "--dead-time: 0.45 needs a unit"),
        ("--lag 0 --dead-time 1s --gain nan", "--gain"),
        ("--lag 0 pendulum", "--lag: the experiment's plant says that"),
    ],
)
def test_mistakes_are_named_before_ros_starts(ncs, words, cause):
    outcome = ncs("predict", "--measurement", "a", "--command", "b", "--to", "c", *words.split())
    assert (outcome.status, cause in outcome.err) == (2, True)


def test_the_fast_path_gives_the_designed_filters_estimates():
    """With noise, losses and ages that vary, and a robot that is not the model's."""
    relay, _ = relay_for("noise.measurement=0.002", "timing.sensing_message_delay=45 ms")
    design, rng = relay.choice.form(b"").design, np.random.default_rng(0)
    log = CommandLog(np.zeros(1), -9.0, 1.0)
    fast, stepped = KalmanPredictor(design.kalman, log), CyclicPredictor(design, log, None)
    leads = []
    for cycle in range(150):
        if cycle < 60 or rng.random() > 0.15:
            time, value = 0.05 * cycle, np.sin(0.1 * cycle) + 0.002 * rng.standard_normal(1)
            sample = Sample(time, time + rng.uniform(0.01, 0.04), value, np.zeros(0))
            leads.append([each.lead(sample, time - 0.45).item() for each in (fast, stepped)])
            fast.prepare()
            log.add(sample.now, rng.standard_normal(1))
    fast_leads, stepped_leads = np.transpose(leads[50:])
    assert np.ptp(stepped_leads) > 1
    assert fast_leads == pytest.approx(stepped_leads, abs=1e-6)


def test_a_nonlinear_plant_is_predicted_around_its_operating_point():
    tank = f"""
period: 50 ms
plant:
  {{type: equations, states: [level], inputs: [inflow], dead_time: 0.3 s, initial_state: 4,
   derivatives: {{level: inflow - sqrt(level)}}}}
controller: {{type: equations, law: {{inflow: sqrt(level_ref) + level_ref - level}}}}
scenario: {{reference: [{{at: 0 s, value: 4}}]}}
recording: {{signals: {{inflow: {COMMAND}, level: /odom.pose.pose.position.x}}}}
"""
    relay, _ = with_experiment(tank)
    for step in range(30):
        now = START + 0.05 * step
        level = state_of(relay.measurement(odometry(round(now * 1e9), x=4.0), now))[0]
        relay.command(twist(0, 2.0 + (step >= 25)), now)
    # One more unit has been flowing in for 0.2 s, against a time constant of 4 s.
    assert level == pytest.approx(4 + 4 * -math.expm1(-0.2 / 4), abs=1e-4)


@pytest.mark.parametrize(("told", "warning"), [(100, ""), (60, "dead time is too short")])
def test_the_self_check_follows_an_unstable_plant(told, warning):
    """dx/dt = 3x + u, with 100 ms of dead time; a gain of 30 holds it only on the prediction."""
    relay, said = with_experiment(f"""
period: 10 ms
plant: {{type: state_space, A: [[3]], B: [[1]], dead_time: {told} ms}}
recording: {{signals: {{u1: {COMMAND}, x1: /odom.pose.pose.position.x}}}}
""")
    x, commands = 0.0, [0.0] * 10
    for step in range(600):
        now = START + 0.01 * step
        seen = state_of(relay.measurement(odometry(round(now * 1e9), x=x), now))[0]
        relay.review()
        commands.append(30 * (0.9 * (step > 100) - seen))
        relay.command(twist(0, commands[-1]), now)
        x += (x + commands[step] / 3) * math.expm1(0.03)
    assert x == pytest.approx(1, abs=0.01)
    assert warning in "".join(said[1:2])
    assert bool(said[1:]) == bool(warning)
