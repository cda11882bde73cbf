import html
import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import signal

from ncs_testbed import api
from tests.loops import EXPERIMENTS

PENDULUM = {
    "period": "50 ms",
    "controller": {"type": "gain", "K": np.array([[40, 10]])},
    "compensator": {"type": "3sfsp", "alpha": 0.3},
    "timing": {"computation_delay": "150 ms"},
}


def pendulum(C=None, **options):
    return control.ss([[0, 1], [9.81, 0]], [[0], [1]], np.eye(2) if C is None else C, 0, **options)


def test_a_python_control_plant_gives_the_files_answer():
    experiment = api.load(PENDULUM | {"plant": pendulum(states=["angle", "rate"])})
    assert experiment.plant.states == ["angle", "rate"]
    assert (
        api.stability(experiment).rho
        == api.stability(EXPERIMENTS / "pendulum_compensated.yaml").rho
    )


def test_what_a_state_space_cannot_say_is_not_passed_over():
    with pytest.raises(api.InputError, match="continuous-time"):
        api.load(PENDULUM, {"plant": pendulum(dt=0.05)})
    with pytest.warns(UserWarning, match="C and D are ignored"):
        api.load(PENDULUM, {"plant": pendulum([[1, 0]])})


@pytest.mark.parametrize(
    "form", [signal.TransferFunction, signal.ZerosPolesGain, signal.StateSpace]
)
def test_scipy_systems_give_the_files_poles(form):
    heater = api.load(EXPERIMENTS / "loops" / "heater_gentle.yaml")
    plant, controller = form(signal.lti([2], [5, 1])), form(signal.lti([2, 0.4], [1, 0]))
    changes = {"plant": plant, "plant.dead_time": "1.5 s", "controller": controller, "scenario": {}}
    poles = [api.design(each).ideal_poles for each in (heater, api.load(heater, changes))]
    assert np.poly(poles[0]) == pytest.approx(np.poly(poles[1]), abs=1e-10)


def test_a_plants_outputs_and_their_names_are_kept():
    plant = pendulum([[1, 0]], outputs=["angle"], inputs=["torque"])
    data = api.design(api.load(PENDULUM, {"plant": plant, "controller": {"type": "lqg"}})).as_data()
    assert (data["outputs"], data["inputs"]) == (["angle"], ["torque"])


def test_a_static_gain_is_a_controller():
    gain = control.ss([], [], [], [[40, 10]])
    file = PENDULUM | {"plant": pendulum(), "compensator": {}}
    poles = [api.design(api.load(file, own)).ideal_poles for own in ({}, {"controller": gain})]
    assert poles[0] == pytest.approx(poles[1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controller": signal.dlti([1], [1, 0.5], dt=0.1)}, "period: is 0.01 s, but .* dt = 0.1"),
        ({"controller": control.tf([1, 1], [1])}, "controller.numerator: .* improper"),
        ({"plant": control.ss(-1, 1, 2, 1)}, "plant.D: must be 0"),
        ({"plant": control.tf([[[1], [1]]], [[[1, 1], [1, 2]]])}, "plant: .* give a state space"),
        ({"plant": control.frd([1, 2], [1, 2])}, "plant: "),
    ],
)
def test_a_system_that_does_not_fit_is_refused(changes, message):
    with pytest.raises(api.InputError, match=message):
        api.design(api.load("servo", changes | {"scenario": {}}))


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(block, names)
    assert names["verdict"].verdict == "stable"
    assert names["ratios"].shape == (200,)


def test_an_array_is_a_trace(integrator, tmp_path):
    delays = np.random.default_rng(0).choice([0.01, 0.04, np.nan], 2000, p=[0.6, 0.38, 0.02])
    np.savetxt(tmp_path / "delays.csv", delays, header="delay_s", comments="")
    stage = "timing.actuation_message_delay"
    traces = delays, {"type": "trace", "values": delays * 1e3, "unit": "ms"}
    traces += ({"type": "trace", "file": str(tmp_path / "delays.csv")},)
    costs = [
        api.simulate(api.load(integrator, {stage: trace}), 20).simulation.cost_ratios
        for trace in traces
    ]
    np.testing.assert_allclose(costs[:2], [costs[2]] * 2)
    lossy = api.load(integrator, {"timing.actuation_message_loss": np.isnan(delays)})
    assert api.stability(lossy).rho > api.stability(api.load(integrator)).rho
    with pytest.raises(api.InputError, match=r"actuation_message_delay\.values: expected one row"):
        api.load(integrator, {stage: {"type": "trace", "values": np.ones((3, 3))}})


def test_results_show_their_reports_in_a_notebook(integrator):
    loop = api.load(integrator, {"name": "<b>slide</b>"})
    over = api.margin(loop, over="controller.K[0][0]")
    assert over.as_data()["over"]["high"] == pytest.approx(20 / 0.6, rel=0.02)
    for result in (api.stability(loop), api.compare(loop, "none", runs=2), over):
        page = html.unescape(result._repr_html_())
        assert "&lt;b&gt;slide" in page
        assert "<b>slide" not in page


def test_identify_takes_a_log(tmp_path):
    times = np.arange(0, 60, 0.02)
    command = np.random.default_rng(1).normal(size=60).repeat(50)
    speed = signal.lsim(([2], [0.3, 1]), np.r_[np.zeros(10), command[:-10]], times, interp=False)[1]
    table = np.c_[times, command, speed + np.random.default_rng(2).normal(0, 0.01, times.size)]
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time_s,u,y", comments="")
    found = api.identify(tmp_path / "log.csv", "u", "y", model="first_order")
    assert [found.as_data()[key] for key in ("gain", "dead_time")] == pytest.approx([2, 0.2], 0.06)
    assert api.load(PENDULUM | {"plant": found.plant.block, "controller": {"type": "pid", "kp": 1}})
