"""Bags of a timer with two rates that do not cover the whole run."""

import numpy as np
import pytest

from ncs_testbed.protocol.reports import FAILED
from ncs_testbed.ros.deployment.plan import deployment_keys, describe
from tests.loops import setup_from
from tests.ros.virtual import CLOCK, VirtualRun
from tests.textbook_loops import TWO_RATES


@pytest.fixture
def run():
    timing = TWO_RATES["timing"] | {"sensing_message_loss": 0}
    setup = setup_from(TWO_RATES | {"timing": timing, "duration": "1.5 s"})
    return VirtualRun(describe(setup, deployment_keys(setup)))


@pytest.mark.parametrize("node", ["sensor_camera", "sensor_gyro", "controller"])
def test_a_timer_that_goes_on_after_a_fault_shows_no_loss(run, node, tmp_path):
    run.play(until=0.7).dead.add(node)
    run.play(until=1.4).report(FAILED, f"{node} was silent")

    events = run.recording(tmp_path).events

    assert 25 <= events.cycles <= 35
    assert not any(lost.any() for lost in events.losses().values())


def test_a_late_recorder_keeps_each_sensor_in_step(run, tmp_path):
    run.play()
    run.log = [run.log[0], *(entry for entry in run.log if entry[1] > CLOCK.local_ns(0.43))]

    events = run.recording(tmp_path).events

    assert events.cycles == 50
    assert np.nanmax(np.abs(events.delays()["sensing_jitter"])) < 1e-6
    assert not any(lost.any() for lost in events.losses().values())
