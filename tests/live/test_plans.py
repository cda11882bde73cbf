import numpy as np
import pytest

from tests.live.test_one_host import PATIENT, check_replay

pytestmark = pytest.mark.live


def test_actuators_go_on_with_their_plans_and_report(ncs_run, integrator):
    plans = ("--set", "compensator={type: timestamp, horizon: 3}", "--duration", "8 s")
    lossy = ("--set", "timing.actuation_message_loss=0.3", "--set", "processes=shared")
    gentle = ("--set", "controller.K=[[3]]", "--set", "timing.sensing_message_delay=10 ms")
    run = ncs_run(integrator, *plans, *lossy, *gentle, *PATIENT).finish()

    events = run.recording.events
    assert run.json["ignored"] == {}
    assert np.isfinite(events.plans.fill).sum() > 10
    assert np.isfinite(events.plans.heard[:-2]).any(axis=0).all()
    check_replay(run.recording)
