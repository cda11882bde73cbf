"""Types from another package, added through entry points, work in the commands."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ENTRY_POINTS = """\
[ncs_testbed.plants]
tank = lab_types:TankSpec
[ncs_testbed.controllers]
soft = lab_types:SoftSpec
broken = lab_missing:Spec
pid = lab_types:SoftSpec
[ncs_testbed.compensators]
lead = lab_types:LeadKeys
clashing = lab_types:ClashingKeys
[ncs_testbed.families]
laplace = lab_types:Laplace
"""
EXPERIMENT = """\
period: 50 ms
duration: 3 s
plant: {type: tank, initial_state: 1}
controller: {type: soft, slope: 2}
compensator: lead
timing: {actuation_message_delay: 35 ms}
"""
HEADER = "sample (s),actuate (s)"
LAPLACE = '{"type":"laplace","mean":"35ms","std":"0.1ms"}'
COMMANDS = {
    "design": "design --json --out design",
    "simulate": "simulate --json --runs 2",
    "stability": "stability --json",
    "margin": "margin --json --jobs 1",
    "compare": "compare --json --runs 2 --jobs 1 --compensators none,lead --out compare",
    "sweep": "sweep --json --runs 2 --jobs 1 --compensators lead --vary controller.slope=1,8",
    "steep": "stability --json --compensator none --set controller.slope=8",
    "unmarked": "stability --json --set compensator.marked=false",
    "jitter": "stability --json --set timing.actuation_message_delay=" + LAPLACE,
    "fit": "fit --json --out fit delays.csv --experiment",
    "clashing": "stability --json --compensator clashing",
}
# The schema is made when it is imported, so the commands need a process of their own.
RUN_ALL = """
import contextlib, io, json, sys
from ncs_testbed import api
from ncs_testbed.cli.main import main
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.codec import encode_setup
results = {}
for name, line in json.loads(sys.argv[1]).items():
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([*line.split(), "lab.yaml"])
        except SystemExit as stop:
            results[name] = json.loads(out.getvalue() or "{}") | {"status": stop.code or 0}
    results[name]["stderr"] = " ".join(err.getvalue().split())
results["stored"] = encode_setup(build_setup(api.load("lab.yaml")))
print(json.dumps(results))
"""
STEP_AS_A_NODE = """
import json, sys
from ncs_testbed.experiment.codec import decode_setup
session = decode_setup(json.loads(sys.argv[1])).session()
session.receive(0, 0, 0.0, [0.5])
print(session.step(0, 0.0)[0])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    shutil.copy(Path(__file__).parent / "data" / "lab_types.py", folder)
    info = folder / "lab_types-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab_types\nVersion: 1\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    sampled = np.arange(2000) * 0.05
    applied = sampled + np.random.default_rng(1).laplace(0.02, 0.001, sampled.size)
    np.savetxt(
        folder / "delays.csv", np.c_[sampled, applied], "%.7f", ",", header=HEADER, comments=""
    )
    (folder / "lab.yaml").write_text(EXPERIMENT)
    return folder


def python_with(folder, script, argument):
    paths = os.pathsep.join([str(folder), *map(os.path.abspath, sys.path)])
    command = [sys.executable, "-c", script, json.dumps(argument)]
    done = subprocess.run(
        command,
        cwd=folder,
        env={**os.environ, "PYTHONPATH": paths},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.fixture(scope="module")
def ran(folder):
    return python_with(folder, RUN_ALL, COMMANDS)


@pytest.fixture(scope="module")
def results(ran):
    return ran[0]


def rho(gain, lead):
    """x⁺ = x + 0.035 u[k − 1] + 0.015 u[k], with u = −gain · ((1 + lead) x − lead · x[k − 1])."""
    feedback = gain * np.polymul([0.015, 0.035], [1 + lead, -lead])
    return np.abs(np.roots(np.polyadd([1, -1, 0, 0], feedback))).max() ** 2


def test_the_verdict_is_that_of_the_linearised_law(results):
    assert results["stability"]["rho"] == pytest.approx(rho(10, 0.3), abs=1e-6)
    assert results["steep"]["verdict"] == "unstable"
    assert results["steep"]["rho"] == pytest.approx(rho(40, 0), abs=1e-6)
    assert results["steep"]["operating_point"]["states"] == {"x1": 0}


def test_the_studies_run_on_them(results):
    compared = results["compare"]["compensators"]
    assert compared["lead"]["cost"] == results["simulate"]["cost"] != compared["none"]["cost"]
    assert compared["none"]["stability"]["rho"] == pytest.approx(rho(10, 0), abs=1e-6)
    assert 0.05 < results["margin"]["added_delay"] < 0.2
    assert [row["verdict"] for row in results["sweep"]["points"]] == ["stable", "unstable"]


def test_the_reports_have_their_own_words(results, folder):
    assert results["design"]["filter"] == {"lead": 0.3}
    design, compare = (
        (folder / name / "report.html").read_text("utf-8") for name in ("design", "compare")
    )
    for words in ("A tank without", "saturates softly", "Extrapolation", "Periods ahead"):
        assert words in design
    assert "Goes on along the last two measurements." in compare


def test_their_distribution_is_drawn_from_and_fitted(results, folder):
    assert results["jitter"]["method"] == "sampled"
    assert results["jitter"]["rho"] == pytest.approx(rho(10, 0.3), abs=0.002)
    assert "type: laplace" in (folder / "fit" / "timing.yaml").read_text("utf-8")


def test_a_node_finds_their_stored_steps(results, folder):
    command, _ = python_with(folder, STEP_AS_A_NODE, results["stored"])
    assert command == pytest.approx(5 * np.tanh(-2 * (0.5 + 0.3 * (0.5 - 1))))


def test_a_compensator_that_may_not_be_linear_gets_no_verdict(results):
    assert results["unmarked"]["status"] == 2
    assert "@linear_step" in results["unmarked"]["stderr"]


def test_a_faulty_plug_in_is_named_and_stops_nothing_else(ran):
    results, warnings = ran
    assert "the type broken (lab_missing:Spec" in warnings
    assert "the type pid (lab_types:SoftSpec" in warnings
    assert "a key `alpha`, which another type has too" in results["clashing"]["stderr"]
