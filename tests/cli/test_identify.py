import errno
from pathlib import Path

import numpy as np
import pytest
import yaml

from ncs_testbed.files.quantities import parse_time
from ncs_testbed.model.plants import PLANTS
from tests.driving import COMMAND, RATE, YAW, Robot, drive, write_drive
from tests.fitting.plant.test_machines import TIMES, slewed, steps, through


def test_the_neato_answers_half_a_second_late(ncs, shared_data):
    bag = shared_data / "bags" / "neato_obstacle_avoider"
    found = ncs("identify", bag, "--input", COMMAND, "--output", RATE, "--json").json
    # From a fit by other means.
    assert (found["response_time"], found["gain"]) == pytest.approx((0.53, 0.37), rel=0.05)
    forward = ("--input", "/cmd_vel.linear.x", "--output", "/odom.twist.twist.linear.x")
    refused = ncs("identify", bag, *forward)
    assert refused.status == 2
    assert "/cmd_vel.linear.x is always 0.5" in refused.err


def test_the_written_experiment_loads_and_is_never_overwritten(ncs, tmp_path):
    bag = write_drive(tmp_path / "drive.mcap", Robot("integrating", rate=10, seconds=40))
    words = ("identify", bag, "--input", COMMAND, "--output", YAW, "--out", "model", "--json")
    found = ncs(*words).json
    assert (found["model"], found["reliable"]) == ("integrating", True)
    assert (tmp_path / "model/plant.yaml").read_text().count("transfer_function") == 1
    test = ("stability", found["experiment_file"], "--json")
    assert ncs(*test).json["verdict"] == "stable"
    for factor, verdict in ((0.95, "stable"), (1.05, "unstable")):
        gain = factor * found["tuning"]["critical_gain"]
        assert ncs(*test, "--set", f"controller.kp={gain}").json["verdict"] == verdict
    assert "never overwritten" in ncs(*words).err


def test_a_full_disk_leaves_nothing_that_blocks_the_next_try(ncs, tmp_path, monkeypatch):
    def full(path, *_, **__):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    bag = write_drive(tmp_path / "drive.mcap", Robot(rate=10, seconds=20))
    words = ("identify", bag, "--input", COMMAND, "--output", RATE, "--out", "model", "--json")
    with monkeypatch.context() as disk:
        disk.setattr(Path, "write_text", full)
        failed = ncs(*words)
    assert (failed.status, "No space left" in failed.err) == (1, True)
    assert ncs(*words).status == 0


def test_a_log_needs_its_time_named(ncs, tmp_path):
    signals = drive(Robot(seconds=20))
    rows = [f"{t * 1e3:.2f},{u},\n" for t, u in zip(*vars_of(signals.commands), strict=True)]
    rows += [f"{t * 1e3:.2f},,{y}\n" for t, y in zip(*vars_of(signals.measurements), strict=True)]
    rows.sort(key=lambda row: float(row.split(",")[0]))
    (tmp_path / "log.csv").write_text("uptime,pwm,rpm\n" + "".join(rows))
    words = ("identify", "log.csv", "--input", "pwm", "--output", "rpm", "--json")
    assert "'uptime' names no unit; give --time-unit" in ncs(*words).err
    (tmp_path / "unnamed.csv").write_text("x,pwm,rpm\n" + "".join(rows))
    assert "--time-column" in ncs("identify", "unnamed.csv", *words[2:]).err
    found = ncs(*words, "--time-column", "uptime", "--time-unit", "ms").json
    assert found["response_time"] == pytest.approx(0.45, abs=0.02)


def vars_of(signals):
    return signals[0].times, signals[0].values


@pytest.mark.parametrize(
    ("name", "signals", "gain", "time", "within"),
    [
        ("tilt_smooth_sensor", ("command", "tilt"), 0.2, 0.2, 0.02),
        ("tilt_then_brake", ("command", "tilt"), 0.2, 0.21, 0.02),
        ("heater_slow_part", ("heater", "temp"), 0.7, None, 0.03),
        ("heater_with_neighbour", ("heater", "temp"), 0.55, 189, 0.25),
        ("step_at_first_row", ("heater", "temp"), 0.7, 165, 0.02),
    ],
)
def test_logs_as_they_come(ncs, name, signals, gain, time, within):
    log = Path(__file__).parents[1] / "data" / "signals" / f"{name}.csv"
    found = ncs("identify", log, "--input", signals[0], "--output", signals[1], "--json").json
    assert found["gain"] == pytest.approx(gain, rel=within)
    assert time is None or found["response_time"] == pytest.approx(time, rel=within)
    assert found["gain_interval"][0] < gain < found["gain_interval"][1]
    assert found["reliable"] or name == "heater_with_neighbour"


def test_a_command_that_was_switched_on_before_the_log_is_a_stated_assumption(ncs, tmp_path):
    rows = (Path(__file__).parents[1] / "data/signals/step_at_first_row.csv").read_text().split()
    (tmp_path / "log.csv").write_text("\n".join(rows[:1] + rows[2:]))
    found = ncs("identify", "log.csv", "--input", "heater", "--output", "temp", "--json").json
    assert found["gain"] == pytest.approx(0.7, rel=0.02)
    assert "if it was 0 until" in found["warnings"][0]


U, V = steps(1, 40), steps(2, 53)
MACHINES = {
    "zero": ({"u": U}, {"y": through([-1, 2], [0.09, 0.6, 1], 0.1, U)}),
    "two integrators": ({"u": U}, {"y": through([3], [0.1, 1, 0, 0], 0.1, U)}),
    "saturation and rate": (
        {"u": U},
        {"y": through([2], [0.1, 1], 0.1, slewed(U.clip(-9, 0.5), 2))},
    ),
    "dead band": ({"u": U}, {"y": through([2], [0.1, 1], 0.1, U - U.clip(-0.2, 0.2))}),
    "servo": ({"u": U}, {"y": -3 * slewed(U, 1.0, lag=0.2)}),
    "clipped sensor": ({"u": U}, {"y": (5 + through([2], [0.3, 1], 0.1, U)).clip(4.2, 6)}),
    "two inputs": (
        {"u": U, "v": V},
        {"y": through([2], [0.3, 1], 0.1, U) + through([1], [0.2, 1], 0.2, V)},
    ),
    "two by two": (
        {"Heater 1": U, "Heater 2": V},
        {
            "right": through([-1], [0.2, 1], 0.24, V),
            "left": through([2], [0.3, 1], 0.1, U) + through([0.6], [0.5, 1], 0.4, V),
        },
    ),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_the_written_plant_is_the_machine_and_its_controller_is_stable(ncs, tmp_path, machine):
    commands, outputs = MACHINES[machine]
    noise = np.random.default_rng(0).normal(0, 0.005, TIMES.size)
    columns = [TIMES, *commands.values(), *(values + noise for values in outputs.values())]
    header = ",".join(["time_s", *commands, *outputs])
    np.savetxt(tmp_path / "log.csv", np.transpose(columns), "%.8g", ",", header=header, comments="")
    flags = [f"--input={name}" for name in commands] + [f"--output={name}" for name in outputs]
    found = ncs("identify", "log.csv", *flags, "--out", "model", "--json").json
    assert found["reliable"]
    assert ncs("stability", "model/experiment.yaml", "--json").json["verdict"] == "stable"
    written = yaml.safe_load((tmp_path / "model/experiment.yaml").read_text())
    for run, values in zip(free_run(written, commands), outputs.values(), strict=True):
        wanted = values[: run.size] - values[0]
        assert np.std(run - wanted) < 0.04 * np.std(wanted)


def free_run(experiment, commands, count=300, split=10):
    """By Euler steps."""
    plant = PLANTS[experiment["plant"]["type"]](**experiment["plant"]).build()
    step, extra = (
        TIMES[1] / split,
        experiment["timing"].get("actuation_delay", ["0 s"] * len(commands)),
    )
    shifts = [round((plant.dead_time + parse_time(each)) / step) for each in extra]
    late = [
        np.pad(np.repeat(u, split), (shift, 0))[: count * split]
        for u, shift in zip(commands.values(), shifts, strict=True)
    ]
    reach = step * (np.inf if plant.rate_limits is None else plant.rate_limits)
    state, acting, outputs = np.zeros((len(plant.states), 1)), 0.0, []
    for wanted in np.transpose(late).clip(plant.input_min, plant.input_max):
        outputs.append(plant.output(state)[:, 0])
        acting = acting + np.clip(wanted - acting, -reach, reach)
        state = state + step * plant.drift(state, acting[:, None])
    return np.transpose(outputs[::split])
