import errno
from pathlib import Path

import pytest

from tests.driving import COMMAND, RATE, YAW, Robot, drive, write_drive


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
