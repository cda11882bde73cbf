import json
import signal
import subprocess
import sys
import time

import psutil
import pytest

from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.stability.changed_delays import mean_end_to_end
from ncs_testbed.studies.sweep_axes import parse_axes, setup_at

QUICK = ("--runs", 2, "--jobs", 1)
DELAYS = ("--vary", "timing.computation_delay=10ms:110ms:6", "--compensator", "none", *QUICK)


@pytest.mark.parametrize(
    ("text", "values", "numbers"),
    [
        ("period=0:0.3s:3", ("0 s", "0.15 s", "0.3 s"), (0, 0.15, 0.3)),
        ("period=1 s, 20ms", ("0.02 s", "1 s"), (0.02, 1)),
        ("plant.vehicles=2:4:3", (2, 3, 4), (2, 3, 4)),
        ("scenario.leader.frequency=0.1Hz,1Hz", ("0.1 Hz", "1 Hz"), (0.1, 1)),
        ("alpha=0.3,auto", (0.3, "auto"), None),
    ],
)
def test_values(text, values, numbers):
    (axis,) = parse_axes([text])
    assert (axis.values, axis.numbers) == (values, numbers)


def test_short_names():
    experiment = load_experiment(compensator="none")
    usual = mean_end_to_end(setup_at(experiment, {}, None).timing)
    added = setup_at(experiment, {"delay": "30 ms", "loss": 0}, None).timing
    assert mean_end_to_end(added) == pytest.approx(usual + 0.03)
    scaled = setup_at(experiment, {"delay": 2, "jitter": 0.5, "loss": 0.1}, None).timing
    assert scaled.longest("computation_delay") == pytest.approx(0.102)
    assert scaled.longest("sensing_jitter") == pytest.approx(0.025)
    assert scaled.stages["actuation_message_loss"][0].probabilities[1] == 0.1
    assert setup_at(experiment, {"jitter": "7 ms"}, None).timing.longest("sensing_jitter") == 0.007


def test_the_region_of_an_integrator(ncs, integrator, tmp_path):
    gains = ("--vary", "controller.K[0][0]=10.5,12.5,16")
    points = ncs("sweep", integrator, *DELAYS, *gains, "--out", "o", "--json").json["points"]
    assert len(points) == 18
    for point in points:
        delay, gain = point["values"]
        assert point["verdict"] == ("stable" if gain * delay < 1 else "unstable")
    assert (tmp_path / "o" / "report.html").read_text("utf-8").count("<img") == 2


def test_workers_change_nothing_and_bad_points_are_shown(ncs, integrator, tmp_path):
    asked = ("sweep", integrator, "--vary", "alpha=0.3,1.5", "--runs", 2, "--json")
    points = ncs(*asked, "--jobs", 2, "--out", "o").json["points"]
    assert points == ncs(*asked, "--jobs", 1).json["points"]
    unbuilt = [point["compensator"] for point in points if point["verdict"] == "not built"]
    assert unbuilt == ["fsp", "3sfsp"]
    assert "could not be built: compensator.alpha" in (tmp_path / "o/report.html").read_text(
        "utf-8"
    )


def test_goes_on_after_a_torn_line(ncs, integrator, tmp_path):
    whole = ncs("sweep", integrator, *DELAYS, "--out", "o", "--json").json
    progress = tmp_path / "o" / "progress.jsonl"
    lines = progress.read_text().splitlines(keepends=True)
    progress.write_text("".join(lines[:3]) + lines[3][:30])
    again = ncs("sweep", integrator, *DELAYS, "--out", "o", "--json").json
    assert (again["resumed"], again["points"]) == (2, whole["points"])
    assert ncs("sweep", integrator, *DELAYS, "--out", "o", "--json").json["resumed"] == 6


def test_refuses_another_sweeps_progress(ncs, integrator, tmp_path):
    trace = tmp_path / "delays.csv"
    trace.write_text("delay_ms\n" + "1\n2\n" * 40)
    stage = "timing.sensing_message_delay={type: trace, file: delays.csv}"
    asked = ("sweep", integrator, "--set", stage, "--vary", "delay=1", *DELAYS[2:], "--out", "o")
    assert ncs(*asked).status == 0
    progress = tmp_path / "o" / "progress.jsonl"
    kept = progress.read_text()
    assert "belongs to a sweep with another" in ncs(*asked, "--seed", 5).err
    trace.write_text("delay_ms\n" + "2\n1\n" * 40 + "1\n")
    assert ncs(*asked).status == 2
    assert progress.read_text() == kept
    progress.write_text(json.dumps({"format": 3, "sweep": ""}))
    assert "has format 3" in ncs(*asked).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_ctrl_c_keeps_the_points_and_ends_the_workers(tmp_path):
    command = [sys.executable, "-m", "ncs_testbed", "sweep", "--set", "timing={}", "--jobs", "2"]
    command += ["--vary", "delay=0ms:300ms:200", "--out", str(tmp_path)]
    sweep = psutil.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    progress = tmp_path / "progress.jsonl"
    while not (progress.exists() and '"job"' in progress.read_text()):
        assert sweep.poll() is None
        time.sleep(0.05)
    family = sweep.children()
    for process in (sweep, *family):
        process.send_signal(signal.SIGINT)
    message = sweep.communicate()[1]
    assert sweep.returncode == 130
    assert message.startswith("Interrupted. The finished points are kept")
    assert len(message.splitlines()) == 1
    for process in psutil.wait_procs(family, timeout=0.5)[1]:
        assert process.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "once or twice"),
        (["delay"], "expected KEY="),
        (["delay=1:2"], "FIRST:LAST:COUNT"),
        (["delay=1:2:999999999"], "from 2 to 200"),
        (["delay=-1,1"], "negative"),
        (["delay=fast"], "expected a number"),
        (["delay=1:20ms:3"], "unit of one kind"),
        (["delay=1:2:60", "loss=0:1:60"], "the limit is 2,500"),
        (["alpha=0.1", "compensator.alpha=0.2"], "the same key"),
        (["jitter=1,2"], "no jitter to scale"),
        (["timing.computaton_delay=1ms,2ms"], "did you mean 'computation_delay'"),
        (["period=50:100:3"], "needs a unit"),
        (["period=20s,30s"], "no point can be built"),
        (["compensator.type=none,fsp"], "--compensators"),
    ],
)
def test_bad_options(ncs, integrator, options, words):
    varied = [part for option in options for part in ("--vary", option)]
    outcome = ncs("sweep", integrator, *varied, *QUICK, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert words in outcome.err
