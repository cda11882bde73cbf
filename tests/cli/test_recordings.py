"""`ncs topics`, `fit` and `export`, and `analyze` on what they read, as a user runs them."""

import csv
import re
import runpy
import shlex
from pathlib import Path

import pytest

from ncs_testbed.recording.logs.export import export_table
from tests.recording.made_bags import loop_messages, write_mcap
from tests.recording.simulated import LOOP, LOSSY, setup_of, simulated

DOCS = Path(__file__).resolve().parents[2] / "docs"


def test_topics_keeps_names_as_text(ncs, tmp_path):
    name = "=<script>$\\frac{[red]\x1b"
    messages = [(name, *message[1:]) for message in loop_messages(20) if message[0] == "/y"]
    result = ncs("topics", write_mcap(tmp_path / "a.mcap", messages), "--json", "--out", "r").json
    found = result["topics"][name]
    assert (found["count"], found["interval_p50"], found["age_p50"]) == (20, 0.02, 0.007)
    html = Path("r/report.html").read_text(encoding="utf-8")
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert html.count("<img") == 1
    with Path("r/data/topics.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file))[1][0] == f"'{name}"


@pytest.mark.parametrize("name", ["empty", "zstd_file_v4"])
def test_an_empty_bag_gets_a_plain_statement(ncs, shared_data, name):
    listed = ncs("topics", shared_data / "bags" / name)
    assert (listed.status, "The bag is empty" in listed.out) == (0, True)
    analysed = ncs("analyze", shared_data / "bags" / name)
    assert (analysed.status, "holds no messages" in analysed.err) == (2, True)


def test_the_ncsbench_log_analyses_the_same_after_export(ncs, shared_data):
    log = shared_data / "traces" / "ncsbench_wifi_loop.csv"
    first = ncs("analyze", log, "--json").json
    assert first["cycles"] == 1389
    assert first["timing"]["end_to_end"]["p50"] == pytest.approx(0.0359, abs=5e-5)
    assert ncs("export", log, "--out", "wifi.csv", "--json").json["cycles"] == 1389
    again = ncs("analyze", "wifi.csv", "--json").json
    assert again["clock_offsets"] == first["clock_offsets"]
    assert again["timing"] == first["timing"]
    refused = ncs("export", log, "--out", "wifi.csv")
    assert (refused.status, "never overwritten" in refused.err) == (2, True)


def test_fit_writes_a_block_that_runs_and_never_overwrites_it(ncs, tmp_path):
    export_table(simulated(setup_of(tmp_path, LOSSY), 600), tmp_path / "log.csv")
    result = ncs("fit", "log.csv", "--out", "network.yaml", "--json").json
    assert result["timing"]["computation_delay"]["values"] == ["5 ms", "130 ms"]
    assert "<img" in Path(result["report"]).read_text(encoding="utf-8")
    block = Path("network.yaml").read_text(encoding="utf-8")
    Path("new.yaml").write_text(LOOP + block, encoding="utf-8")
    simulation = ncs("simulate", "new.yaml", "--runs=2", "--set=plant.initial_state=1", "--json")
    assert simulation.json["cost_ratio"]["mean"] > 0
    assert ncs("fit", "log.csv", "--out", "network.yaml").status == 2
    assert Path("network.yaml").read_text(encoding="utf-8") == block


def test_the_tutorial_runs_as_written(ncs):
    tutorial = (DOCS / "tutorial-own-robot.md").read_text(encoding="utf-8")
    runpy.run_path(str(DOCS / "make_robot_bag.py"))["write_bag"]("robot_bag")
    commands = re.findall(r"^ncs (?!predict)(.*)$", tutorial, re.MULTILINE)
    results = (ncs(*shlex.split(command), "--json").json for command in commands)
    topics, model, *analyses, before, tuned, after = results
    assert [each["verdict"] for each in (before, tuned, after)] == ["broken", "met", "met"]
    assert {"input": model["input"], "output": model["output"]} in topics["pairs"]
    assert (model["dead_time"], model["lag"]) == pytest.approx((0.45, 0.1), abs=0.005)
    assert [each["stability"]["verdict"] for each in analyses] == ["unstable", "stable", "stable"]
    assert analyses[0]["model_check"]["verdict"] == "confirmed"
