"""The user's own equations, fitted to and checked against logs of nonlinear machines."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from ncs_testbed import api
from ncs_testbed.experiment.build import plant_and_sensors
from ncs_testbed.fitting.plant.check import check_output
from ncs_testbed.model.plant import linear_plant
from ncs_testbed.recording.signals.read import read_signals
from ncs_testbed.recording.signals.samples import Signal
from tests.nonlinear_logs import MACHINES, experiment, log, written_log
from tests.recording.signals.test_as_they_come import LAGGED, NOISE, STEPS, TIMES, bag

TANK = MACHINES["tank"]


@pytest.fixture
def fitted(ncs, tmp_path):
    def run(machine, described, free, *more):
        (tmp_path / "machine.yaml").write_text(f"# Mine\n{yaml.safe_dump(described)}")
        source = written_log(tmp_path / "log.csv", log(machine, count=400))
        return ncs(
            "identify", source, "--experiment", "machine.yaml", "--free", free, "--json", *more
        )

    return run


@pytest.mark.parametrize("name", MACHINES)
def test_parameters_and_dead_time_are_found_from_a_poor_start(fitted, name):
    machine = MACHINES[name]
    truth = {f"parameters.{key}": value for key, value in machine.truth.items()}
    truth["plant.dead_time"] = machine.late * machine.period
    found = fitted(machine, experiment(machine, (2, 0.5), late=0), ",".join(truth)).json
    assert found["reliable"], found["warnings"]
    for key, value in truth.items():
        assert found["intervals"][key][0] <= value <= found["intervals"][key][1]
    assert found["values"] == pytest.approx(truth, rel=0.03, abs=0.2 * machine.period)


def test_the_experiment_is_written_with_the_values_and_signals(fitted, tmp_path):
    described = experiment(TANK, (1.5, 1))
    del described["recording"]
    found = fitted(TANK, described, "pump", "--input", "u", "--output", "y=y", "--out", "out").json
    assert (tmp_path / "out/experiment.yaml").read_text().startswith("# Mine")
    written = api.load(found["experiment_file"])
    assert written.parameters["pump"] == pytest.approx(0.5, rel=0.01)
    assert written.recording.signals == {"u": "u", "y": "y"}


@pytest.mark.parametrize(
    ("slope", "late", "free", "warning"),
    [
        ("pump * u - drain * sqrt(max(y, 0))", 0, "pump,drain", "plant.dead_time"),
        ("pump * u - drain * y", 1, "pump,drain", "still go with the commands"),
        ("pump * drain * u - 0.4 * sqrt(max(y, 0))", 1, "pump,drain", "cannot be told apart"),
        ("pump * u - 0.4 * sqrt(max(y, 0))", 1, "pump,drain", "drain has no effect"),
    ],
)
def test_what_the_values_cannot_mend_is_named(fitted, slope, late, free, warning):
    machine = replace(TANK, plant=TANK.plant | {"derivatives": {"y": slope}})
    found = fitted(machine, experiment(machine, late=late), free).json
    assert not found["reliable"]
    assert warning in " ".join(found["warnings"])


@pytest.mark.parametrize(("free", "cause"), [("pomp", "pomp"), ("period", "not of the plant")])
def test_a_key_that_cannot_be_fitted_is_refused(fitted, free, cause):
    outcome = fitted(TANK, experiment(TANK), free)
    assert (outcome.status, cause in outcome.err) == (2, True)


def checked(machine, rows, **changes):
    plant = plant_and_sensors(api.load(experiment(machine, **changes)))[0]
    u, y = (Signal(name, rows[:, 0], rows[:, at]) for at, name in ((1, "u"), (2, "y")))
    return check_output(plant, 0, [u], y, [plant.dead_time])


@pytest.mark.parametrize("name", MACHINES)
def test_a_nonlinear_plant_is_confirmed_only_when_right(name):
    machine = MACHINES[name]
    rows = log(machine, disturbance=0.01)
    assert checked(machine, rows).verdict == "confirmed"
    assert checked(machine, rows, factors=(1.7, 1.7)).verdict == "contradicted"
    early = checked(machine, rows, late=0)
    assert early.verdict == "contradicted"
    assert early.effects[0].extra_delay == pytest.approx(machine.late * machine.period, rel=0.2)


@pytest.mark.parametrize(("factor", "verdict"), [(1, "confirmed"), (4, "contradicted")])
def test_the_limits_that_identify_writes_are_checked(ncs, factor, verdict):
    source, names = bag("acceleration_limit"), ["/cmd.data", "/joint_states.position[elbow]"]
    block = ncs("identify", source, "--input", names[0], "--output", names[1], "--json").json[
        "plant"
    ]
    plant = plant_and_sensors(api.load({"plant": block}))[0]
    plant = replace(plant, rate_limits=factor * plant.rate_limits)
    signals = read_signals(source, names[:1], names[1:])
    found = check_output(plant, 0, signals.commands, signals.measurements[0], [plant.dead_time])
    assert found.verdict == verdict


LAG = linear_plant(np.log([[0.8]]) / 0.02, -np.log([[0.8]]) / 0.02)


def test_braking_after_the_last_command_does_not_contradict_a_right_model():
    braked = np.where(TIMES[700] < TIMES, -3 * STEPS[700], LAGGED) + 0.01 * NOISE
    command = Signal("u", TIMES[:700], STEPS[:700])
    assert check_output(LAG, 0, [command], Signal("y", TIMES, braked), [0]).verdict == "confirmed"


def test_a_slow_error_that_short_stretches_hide_withholds_the_confirmation():
    times, command = np.arange(8000) * 0.02, np.resize(np.sign(STEPS[::5]), 8000)
    command = command + 0.4 * np.sign(np.sin(times / 4))
    quick, slow = (lfilter([0, 1 - kept], [1, -kept], command) for kept in (0.8, 0.997))
    found = check_output(
        LAG, 0, [Signal("u", times, command)], Signal("y", times, quick + slow), [0]
    )
    assert found.verdict == "inconclusive"
    assert "not in a free run" in found.explanation


def test_a_disturbance_that_outweighs_the_commands_contradicts_nothing():
    pushed = Signal("y", TIMES, LAGGED + 0.25 * np.cumsum(NOISE))
    assert check_output(LAG, 0, [Signal("u", TIMES, STEPS)], pushed, [0]).verdict != "contradicted"
