"""Files that the first release wrote, or read."""

import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).parent / "data" / "first_release"
GAPS = "timing.sensing_message_delay.gaps"


@pytest.mark.parametrize(
    ("gain", "settings", "verdict"),
    [
        (2, [], "stable"),
        (30, [], "inconclusive"),
        (30, ["--set", f"{GAPS}=idle"], "stable"),
        (30, ["--set", f"{GAPS}=lost"], "unstable"),
        (60, [], "unstable"),
    ],
)
def test_a_trace_with_gaps_is_judged_on_both_readings(ncs, gain, settings, verdict):
    asked = (STORED / "gaps.yaml", "--set", f"controller.K=[[{gain}]]", *settings)
    result = ncs("stability", *asked, "--json").json
    assert result["verdict"] == verdict
    assert (GAPS in result["explanation"]) == (verdict == "inconclusive")
    assert len(result["readings"]) == 1


def test_a_reading_that_cannot_be_tried_withholds_stable(ncs):
    asked = (STORED / "gaps.yaml", "--set", "timing.sensing_message_loss=0.01")
    result = ncs("stability", *asked, "--json").json
    assert result["verdict"] == "inconclusive"
    assert GAPS in result["explanation"]


def test_a_sweep_tries_both_readings_at_each_point(ncs):
    asked = (STORED / "gaps.yaml", "--set", "controller.K=[[4]]", "--vary", "delay=0ms,290ms")
    asked += ("--compensators", "none", "--runs", 2, "--jobs", 1, "--json")
    both, idle = (ncs("sweep", *asked, *more).json for more in ([], ["--set", f"{GAPS}=idle"]))
    assert [point["verdict"] for point in idle["points"]] == ["stable", "stable"]
    assert [point["verdict"] for point in both["points"]] == ["stable", "inconclusive"]


def test_a_sweep_goes_on_from_its_progress_file(ncs, tmp_path):
    old = (STORED / "progress.jsonl").read_text()
    shutil.copy(STORED / "progress.jsonl", tmp_path)
    asked = ("sweep", STORED / "sweep.yaml", "--compensators", "none", "--runs", 5, "--jobs", 1)
    asked += ("--out", tmp_path, "--json")
    assert "belongs to a sweep with another" in ncs(*asked, "--vary", "period=90ms").err

    asked += ("--vary", "delay=0ms,40ms,70ms")
    first = ncs(*asked)
    assert "computed again" in first.err
    assert first.json["resumed"] == 0
    assert [point["rho"] for point in first.json["points"]] == pytest.approx([0.25, 0.75, 1.125])
    assert (tmp_path / "progress.old1.jsonl").read_text() == old
    assert ncs(*asked).json["resumed"] == 3
