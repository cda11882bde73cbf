from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.check import check_output
from ncs_testbed.model.plant import linear_plant
from ncs_testbed.recording.signals.samples import Signal
from tests.driving import COMMAND, RATE, YAW, Robot, bag_messages, drive, write_drive
from tests.recording.made_bags import FAULTS, write_mcap


def heading(kp=1.0, gain=0.8, lag=0.15, dead_time=0.3, **more):
    plant = {"type": "transfer_function", "numerator": [gain], "denominator": [lag, 1, 0]}
    return api.load(
        {
            "period": "100 ms",
            "plant": plant | {"dead_time": f"{dead_time} s"},
            "controller": {"type": "pid", "kp": kp},
            "recording": {"signals": {"u1": COMMAND, "y1": YAW}},
            **more,
        }
    )


ROBOT = Robot("integrating", rate=10, noise=0.01, jitter=0)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_drive(tmp_path_factory.mktemp("drive") / "drive.mcap", ROBOT)


def verdicts(bag, experiment):
    data = api.analyze(bag, experiment).as_data()
    return data["model_check"]["verdict"], data["stability"]["verdict"], data


def test_slow_wheels_is_unstable_by_the_delay_that_its_signals_show(ncs, tmp_path):
    bag, experiment = FAULTS / "slow_wheels", FAULTS / "slow_wheels.yaml"
    named = ("--set", f"recording.signals={{heading: {YAW}, turn_rate: {COMMAND}}}", "--json")
    data = ncs("analyze", bag, "--experiment", experiment, "--out", "out", *named).json
    assert (data["model_check"]["verdict"], data["stability"]["verdict"]) == (
        "contradicted",
        "unstable",
    )
    assert "driven by the recorded commands" in (tmp_path / "out/report.html").read_text("utf-8")
    assert ncs("stability", experiment, "--timing-from", bag, *named).json["verdict"] == "unstable"
    assert data["model_check"]["extra_delay"] == pytest.approx(0.52, abs=0.02)
    assert data["stability"]["rho"] == pytest.approx(1.13, abs=0.04)
    assert "ms later" in data["stability"]["explanation"]


@pytest.mark.parametrize(
    "right", [{}, {"dead_time": 0.1, "timing": {"actuation_delay": "200 ms"}}], ids=str
)
def test_a_right_model_settles_the_unmeasured_leg(bag, right):
    *found, data = verdicts(bag, heading(**right))
    assert found == ["confirmed", "stable"]
    assert abs(data["model_check"]["extra_delay"]) < 0.02


@pytest.mark.parametrize(
    "wrong",
    [{"dead_time": 0.2}, {"dead_time": 0.5}, {"gain": 0.4}, {"gain": -0.8, "kp": -1}],
    ids=str,
)
def test_a_wrong_model_is_never_stable_though_every_leg_is_stated(bag, wrong):
    found = verdicts(bag, heading(**wrong, timing={"actuation_delay": 0}))
    assert found[:2] == ("contradicted", "inconclusive")


def test_a_model_that_is_only_nearly_right_does_not_pass_a_loop_at_its_edge(bag):
    # The robot oscillates from a gain of about 4.15, and this model only from 4.6.
    found = verdicts(bag, heading(kp=4.35, gain=0.72))
    assert found[:2] == ("confirmed", "inconclusive")
    assert "times the gain" in found[2]["stability"]["explanation"]


def test_a_constant_command_confirms_nothing(tmp_path):
    signals = drive(ROBOT)
    (command,) = signals.commands
    still = replace(signals, commands=(replace(command, values=0 * command.values + 0.3),))
    bag = write_mcap(tmp_path / "still.mcap", list(bag_messages(still)))
    # An unstable loop, since its verdict is quick.
    found = api.analyze(bag, heading(kp=9))
    assert found.model_check.verdict == "inconclusive"
    assert found.setup.timing.unmeasured


def test_a_name_that_the_plant_lacks_is_refused(bag):
    with pytest.raises(InputError, match=r"recording.signals.y2: .* did you mean 'y1'"):
        api.analyze(bag, api.load(heading(), {"recording.signals.y2": RATE}))


@pytest.mark.parametrize("seed", range(4))
def test_a_controller_that_fights_a_disturbance_does_not_contradict_a_right_model(seed):
    signals = drive(Robot(disturbance=0.8), seed)
    right = linear_plant(np.array([[-1 / 0.15]]), np.array([[0.8 / 0.15]]))
    found = check_output(right, 0, signals.commands, signals.measurements[0], [0.3])
    assert found.verdict != "contradicted"


def test_dead_time_taken_for_lag_is_found_out():
    signals = drive(Robot(dead_time=0.42, lag=0.1, noise=0.01))
    sluggish = linear_plant(np.array([[-1 / 0.4]]), np.array([[0.8 / 0.4]]))
    found = check_output(sluggish, 0, signals.commands, signals.measurements[0], [0.16])
    assert found.verdict == "contradicted"


@pytest.mark.parametrize("late", [0, 4])
def test_each_input_of_an_unstable_plant_gets_its_own_delay(late):
    A, B, rng = np.array([[0, 1], [9.0, 0]]), np.array([[0, 0], [1, 0.7]]), np.random.default_rng(0)
    step = expm(np.block([[A, B], [np.zeros((2, 4))]]) * 0.01)[:2]
    pushes = np.repeat(rng.normal(size=(100, 2)), 30, axis=0)
    state, angles, commands = np.zeros(2), [], np.zeros((3000, 2))
    for at in range(3000):
        angles.append(state[0] + 1e-4 * rng.normal())
        commands[at] = pushes[at] - [np.dot([25, 8], state), 0]
        state = step @ [*state, commands[at, 0], commands[at - late, 1]]
    times = np.arange(3000) * 0.01
    inputs = [Signal(f"u{at}", times, commands[:, at]) for at in range(2)]
    found = check_output(
        linear_plant(A, B), 0, inputs, Signal("y", times, np.array(angles)), [0, 0]
    )
    assert found.verdict == ("contradicted" if late else "confirmed")
    assert [each.extra_delay for each in found.effects] == pytest.approx([0, late / 100], abs=3e-3)


@pytest.mark.parametrize(
    ("push", "wanted"), [("0.8 * u1", "confirmed"), ("0.8 * tanh(u1)", "contradicted")]
)
def test_equations_are_checked_as_they_stand(bag, push, wanted):
    derivatives = {"y1": "rate", "rate": f"({push} - rate) / 0.15"}
    plant = {"type": "equations", "inputs": "u1", "derivatives": derivatives, "outputs": "y1"}
    assert verdicts(bag, heading(plant=plant | {"dead_time": "0.3 s"}))[0] == wanted
