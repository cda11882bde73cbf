"""Files that the first release wrote, or read."""

from pathlib import Path

import pytest

STORED = Path(__file__).parent / "data" / "first_release"
GAPS = "timing.sensing_message_delay.gaps"


@pytest.mark.parametrize(
    ("gain", "settings", "verdict"),
    [
        (2, [], "stable"),
        (18, [], "inconclusive"),
        (18, ["--set", f"{GAPS}=idle"], "stable"),
        (18, ["--set", f"{GAPS}=lost"], "unstable"),
        (30, [], "unstable"),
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
    asked = (STORED / "gaps.yaml", "--set", "controller.K=[[5]]", "--vary", "delay=0ms,150ms")
    asked += ("--compensators", "none", "--runs", 2, "--jobs", 1, "--json")
    both, idle = (ncs("sweep", *asked, *more).json for more in ([], ["--set", f"{GAPS}=idle"]))
    assert [point["verdict"] for point in idle["points"]] == ["stable", "stable"]
    assert [point["verdict"] for point in both["points"]] == ["stable", "inconclusive"]
