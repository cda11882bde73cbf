import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.fitting.measurement_noise import noise_of
from tests.loops import platoon_setup, recorded_run

RECORDED = {"compensator": {"type": "timestamp", "noise": "recorded"}}


@pytest.mark.parametrize("noise", [1e-3, 0.5])
def test_white_noise_on_a_moving_signal_with_jitter_gaps_and_steps(noise):
    rng = np.random.default_rng(0)
    times = 1.7e9 + 0.02 * (np.arange(5000) + rng.uniform(0, 0.6, 5000))[rng.random(5000) > 0.1]
    signal = 1e3 + 5 * np.sin(times) + 20 * (times // 10)
    assert noise_of(times, signal + rng.normal(0, noise, times.size)) == pytest.approx(noise, 0.06)


def test_from_one_of_our_runs():
    true = [0.01, 0.03, 0.1]
    recording = recorded_run(platoon_setup({"noise.measurement": true}))
    setup, notes = setup_on_recording(api.load(None, RECORDED), recording)
    assert list(setup.experiment["compensator"]["noise"].values()) == pytest.approx(true, rel=0.2)
    assert setup.controller.compensator.measurement**0.5 == pytest.approx(true, rel=0.2)
    assert "noise estimated from the recording" in notes[0]
    assert not setup.scenario.measurement_noise.any()


def test_from_a_signal_in_a_log(tmp_path, integrator):
    rng, log = np.random.default_rng(1), tmp_path / "log.csv"
    rows = (
        f"{t:.3f},{t + 0.02:.3f},{np.sin(t) + rng.normal(0, 0.05)}" for t in np.arange(600) / 10
    )
    log.write_text("\n".join(["sample_s,actuate_s,level", *rows]))
    with pytest.raises(InputError, match=r"needs the values of x1; say under `recording\.signals`"):
        api.design(api.load(integrator, RECORDED), log)
    mapped = {"recording": {"signals": {"x1": "level"}, "time_column": "sample_s"}}
    with pytest.warns(UserWarning) as caught:
        design = api.design(api.load(integrator, RECORDED | mapped), log)
    assert any("noise estimated" in str(warning.message) for warning in caught)
    assert design.setup.experiment["compensator"]["noise"]["x1"] == pytest.approx(0.05, rel=0.15)
