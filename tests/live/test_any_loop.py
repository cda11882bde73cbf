"""Dead time, a timer, several rates and equations on real processes and real DDS."""

import numpy as np
import pytest

from tests.live.running import needs_punctuality
from tests.machines import CAR, MACHINES
from tests.textbook_loops import HEATER, TWO_RATES, saved

pytestmark = [pytest.mark.live, needs_punctuality]


def test_a_heater_with_dead_time_replays(ncs_run, tmp_path):
    loop = saved(HEATER, tmp_path)
    run = ncs_run(loop, "--duration", "3 s", "--compensator", "timestamp").finish()

    assert (run.json["late_plant_events"], run.json["ignored"]) == (0, {})
    assert run.json["replay_error"] < 1e-6
    temperature = run.recording.signals.measurements[:, 0]
    assert not temperature[:6].any()
    assert temperature[-1] > 0.3


def test_a_timer_with_two_rates_replays(ncs_run, tmp_path):
    # Five times slower, with time for the plant to hear of an actuation when the machine stalls.
    sensors = {"camera": {"measures": ["angle"], "period": "250 ms"}}
    sensors["gyro"] = {"measures": ["rate"], "period": "50 ms"}
    timing = {"controller_offset": "30 ms", "sensing_delay": "60 ms", "sensing_message_loss": 0.2}
    slower = {"period": "100 ms", "sensors": sensors, "timing": timing, "plant_guard": "50 ms"}
    run = ncs_run(saved(TWO_RATES | slower, tmp_path), "--duration", "3 s").finish()

    events = run.recording.events
    assert (run.json["late_plant_events"], run.json["ignored"]) == (0, {})
    assert run.json["replay_error"] < 1e-6
    assert [np.isfinite(each.sample).sum() for each in events.samples] == [12, 60]
    assert np.min(events.compute_start - events.grid) >= 0.03


def test_a_car_with_a_rate_limit_replays_from_its_bag(ncs_run):
    run = ncs_run(CAR, "--duration", "2 s", "--set", "plant.rate_limits=1").finish()

    assert run.json["replay_error"] < 1e-5
    assert run.json["stability"]["operating_point"]["inputs"] == {"steer": 0}
    assert run.recording.signals.states[:, 0].min() < 1


def test_python_functions_run_live_and_replay(ncs_run):
    # With time for the plant to hear of an actuation when the machine stalls.
    slack = ("timing={sensing_delay: 50 ms}", "plant_guard=45 ms")
    changes = [word for setting in slack for word in ("--set", setting)]
    run = ncs_run(MACHINES / "python_pendulum.yaml", "--duration", "1.5 s", *changes).finish()

    assert run.json["replay_error"] < 1e-5
    assert run.json["stability"]["operating_point"]["inputs"] == {"torque": 0}
    assert np.ptp(run.recording.signals.states[:, 0]) > 0.5
