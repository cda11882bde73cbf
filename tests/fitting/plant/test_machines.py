"""Machines that are not one lag behind a dead time: zeros, limits, several inputs."""

import control
import numpy as np
import pytest
from scipy.signal import lsim

from ncs_testbed.errors import InputError
from ncs_testbed.fitting.plant.identify import identify
from ncs_testbed.fitting.plant.tuning import pairings
from ncs_testbed.recording.signals.samples import LoopSignals, Signal
from tests.logged_plants import logged_plant

STEP = 0.02
TIMES = np.arange(2000) * STEP


def steps(seed, hold=60):
    levels = np.random.default_rng(seed).uniform(-1, 1, TIMES.size // hold + 1)
    return np.repeat(np.append(0, levels), hold)[: TIMES.size]


def through(above, below, dead_time, command):
    late = np.append(np.zeros(round(dead_time / STEP)), command)[: TIMES.size]
    return lsim((above, below), late, TIMES, interp=False)[1]


def slewed(command, rate, lag=STEP):
    """Ten Euler steps a sample."""
    states = [0.0]
    for value in np.repeat(command, 10).tolist():
        states.append(states[-1] + STEP / 10 * min(max((value - states[-1]) / lag, -rate), rate))
    return np.array(states[:-1:10])


def logged(commands, outputs, noise=0.01):
    rng = np.random.default_rng(7)
    return LoopSignals(
        "log",
        tuple(Signal(name, TIMES, values) for name, values in commands.items()),
        tuple(
            Signal(name, TIMES, values + rng.normal(0, noise, TIMES.size))
            for name, values in outputs.items()
        ),
    )


def model_of(command, output):
    found = identify(logged({"u": command}, {"y": output}))
    assert found.warnings == ()
    return found.outputs[0].main.model


@pytest.mark.parametrize(
    ("above", "below", "dead_time"),
    [
        ([1.2, 2], [0.03, 0.4, 1], 0.2),
        ([-1, 2], [0.09, 0.6, 1], 0.1),
        ([3], [0.1, 1, 0, 0], 0.1),
        ([0.01, 0.02, 1], np.polymul([0.004, 0.015, 1], [0.5, 1]), 0.06),
    ],
    ids=["zero", "inverse response", "double integrator", "flexible link"],
)
def test_the_frequency_response_is_found(above, below, dead_time):
    model = model_of(steps(0), through(above, below, dead_time, steps(0)))
    s = 1j * np.geomspace(0.3, 15, 20)
    wanted = np.polyval(above, s) / np.polyval(below, s) * np.exp(-s * dead_time)
    assert model.frequency_response(s.imag) == pytest.approx(wanted, rel=0.1)
    assert (len(model.numerator), len(model.denominator)) == (len(above), len(below))


@pytest.mark.parametrize(
    ("shaped", "limits"),
    [
        (lambda u: u, {}),
        (lambda u: u.clip(-0.5, 0.6), {"low": -0.5, "high": 0.6}),
        (lambda u: u - u.clip(-0.2, 0.2), {"dead_band": 0.2}),
        (lambda u: u * (np.abs(u) > 0.3), {"dead_band": 0.3}),
        (lambda u: slewed(u, 1.5), {"rate": 1.5}),
    ],
    ids=["none", "saturation", "dead band", "cutoff", "rate"],
)
def test_limits_are_named_and_not_passed_off_as_a_lag(shaped, limits):
    model = model_of(steps(1, 40), through([2], [0.1, 1], 0.1, shaped(steps(1, 40))))
    assert model.limits.present == pytest.approx(limits, rel=0.15)
    assert (model.gain, model.response_time) == pytest.approx((2, 0.2), abs=0.025)


def test_a_servo_has_a_limit_on_its_slope():
    model = model_of(steps(2), -3 * slewed(steps(2), 1.0, lag=0.2))
    assert (model.slope_limit, model.response_time) == pytest.approx((3, 0.2), rel=0.03)


def test_what_the_commands_still_explain_is_not_reliable():
    # Three times as slow on the way down, like a heater with no cooling.
    states = [0.0]
    for value in steps(3)[:-1].tolist():
        states.append(states[-1] + (value - states[-1]) * (0.2 if value > states[-1] else 0.03))
    found = identify(logged({"u": steps(3)}, {"y": np.array(states)}))
    assert "still explains" in found.warnings[0]


def two_by_two(first, second):
    left = through([2], [0.3, 1], 0.1, first) + through([0.6], [0.5, 1], 0.4, second)
    return logged(
        {"a": first, "b": second}, {"left": left, "right": through([-1], [0.2, 1], 0.24, second)}
    )


def test_each_channel_has_its_gain_and_dead_time():
    found = identify(two_by_two(steps(4), steps(5, 47)))
    figures = {
        (output.measurement.name, each.command.name): (each.model.gain, each.model.dead_time)
        for output in found.outputs
        for each in output.channels
    }
    wanted = {("left", "a"): (2, 0.1), ("left", "b"): (0.6, 0.4), ("right", "b"): (-1, 0.24)}
    assert figures == {key: pytest.approx(each, abs=0.02) for key, each in wanted.items()}
    assert found.warnings == ()


def test_inputs_that_move_together_cannot_be_told_apart():
    found = identify(two_by_two(steps(4), 0.5 * steps(4) + 0.003 * steps(5, 47)))
    assert all("cannot be told apart" in " ".join(output.warnings) for output in found.outputs)


def test_of_equal_commands_the_one_with_the_joints_name_is_taken():
    commands = {"goal[hip]": 2 * steps(4), "goal[knee]": steps(4)}
    found = identify(logged(commands, {"angle[knee]": through([1], [0.1, 1], 0.06, steps(4))}))
    assert found.outputs[0].main.command.name == "goal[knee]"
    assert "cannot be told apart" in found.warnings[0]


def test_a_sensor_slower_than_the_log_adds_no_delay():
    signals = logged({"u": steps(1)}, {"y": through([2], [0.3, 1], 0.1, steps(1))})
    held = Signal("y", TIMES, np.repeat(signals.measurements[0].values[::5], 5))
    found = identify(LoopSignals("log", signals.commands, (held,)))
    assert found.outputs[0].main.model.response_time == pytest.approx(0.4, abs=0.005)
    assert "new value only every 0.1 s" in found.notes[0]


def test_the_suggested_test_gives_a_reliable_model():
    def identified(command):
        output = through([2], [0.5, 1], 0.1, command)
        return identify(logged({"u": command}, {"y": output}, noise=0.08)).outputs[0]

    test = identified(0.1 * steps(6, 100)).test
    assert test.hold == pytest.approx(0.1 + 4 * 0.5, rel=0.3)
    assert identified(test.centre + test.size * steps(6, round(test.hold / STEP))).warnings == ()


@pytest.mark.parametrize(
    ("output", "cause"),
    [
        (np.zeros(TIMES.size), "mostly noise"),
        (through([2], [0.3, 1], 0.1, steps(9, 45)), "Something else moves it"),
        ((TIMES * 90 + through([9], [0.1, 1, 0], 0, steps(8))) % 100, "wraps"),
    ],
)
def test_a_refusal_names_its_cause(output, cause):
    with pytest.raises(InputError, match=cause):
        identify(logged({"u": steps(8)}, {"y": output}))


@pytest.mark.parametrize("below", [[0.3, 1], [0.1, 1, 0], [0.01, 0.06, 1]])
def test_the_critical_gain_is_python_controls_gain_margin(below):
    (loop,) = pairings(identify(logged({"u": steps(0)}, {"y": through([2], below, 0.2, steps(0))})))
    model = loop.channel.model
    delay = control.tf(*control.pade(model.dead_time + STEP / 2, 8))
    margin = control.margin(control.tf(model.numerator, model.denominator) * delay)[0]
    assert loop.tuning.critical_gain == pytest.approx(margin, rel=1e-3)


def test_a_share_of_the_benchmark():
    plants = [logged_plant(seed) for seed in (4, 15, 26, 37, 48, 59)]
    found = [(plant, identify(plant.signals).outputs[0]) for plant in plants]
    reliable = [(plant, output.main) for plant, output in found if not output.warnings]
    assert len(reliable) >= 0.7 * len(plants)
    missed = 0
    for plant, channel in reliable:
        figures = channel.model.gain, channel.model.response_time
        assert figures == pytest.approx((plant.gain, plant.response_time), rel=0.2)
        missed += not channel.interval[0] <= plant.response_time <= channel.interval[1]
        missed += not channel.gain_interval[0] <= plant.gain <= channel.gain_interval[1]
    assert missed <= 1
