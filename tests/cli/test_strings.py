"""The commands on a vehicle string."""

import pytest

from ncs_testbed import api
from tests.ros.virtual import VirtualRun, described
from tests.strings import CACC

QUICK = ("--set", "period=100ms", "--duration", "8s")


def test_the_top_verdict_is_the_own_loops_but_the_gate_asks_for_both(ncs):
    outcome = ncs("stability", CACC / "acc.yaml", *QUICK, "--json", "--require-stable")
    assert (outcome.json["verdict"], outcome.json["string"]["verdict"]) == ("stable", "unstable")
    assert outcome.status == 3


def test_the_advice_makes_the_string_stable(ncs):
    command = ("stability", CACC / "cacc.yaml", *QUICK, "--set", "v2v.delay=200ms", "--json")
    changes = ncs(*command, "--advice").json["advice"]["changes"]
    assert [change["kind"] for change in changes] == ["controller", "compensator"]
    for change in changes:
        assert ncs(*command, *change["flags"]).json["string"]["verdict"] == "stable"


def test_the_report_names_a_collision(ncs, tmp_path):
    weak = ("--set", "plant.input_limits.min=-0.5")
    outcome = ncs("simulate", "cacc", *QUICK, *weak, "--runs", 5, "--out", "out")
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Collision in 5 of 5 runs" in outcome.out
    assert "mean response" in html
    assert html.count("<img") == 3


def test_margin(ncs):
    result = ncs("margin", CACC / "cacc.yaml", *QUICK, "--json").json
    assert 0 < result["string"]["added_delay"] < 0.1 < result["added_delay"]
    assert 0.2 < result["string"]["highest_loss"] < 0.4


def test_sweep(ncs):
    varied = ("--vary", "loss=0,0.5", "--runs", 5, "--jobs", 1, "--out", "out", "--json")
    points = ncs("sweep", CACC / "cacc.yaml", *QUICK, *varied).json["points"]
    assert [(point["compensator"], point["string"]["verdict"]) for point in points] == [
        *(("none", "stable"), ("none", "unstable")),
        *(("timestamp", "stable"), ("timestamp", "stable")),
    ]


def test_a_bag_serves_every_command(ncs, tmp_path):
    settings = ("period=100ms", "duration=8s", "plant.vehicles=3", "v2v.delay=200ms")
    bag = (
        VirtualRun(described(*settings, experiment=CACC / "cacc.yaml")).play().write(tmp_path / "b")
    )
    ran = ncs("analyze", bag, "--out", "out", "--json").json
    assert (ran["string"]["verdict"], ran["v2v"]["loss"]) == ("unstable", 0)
    assert ran["v2v"]["delay"]["mean"] == pytest.approx(0.2, abs=1e-6)
    better = ncs("analyze", bag, "--compensator", "timestamp", "--json").json
    assert better["string"]["verdict"] == "stable"
    longer = ncs("stability", CACC / "cacc.yaml", *QUICK, "--timing-from", bag, "--json").json
    assert longer["string"]["min_time_gap"] == pytest.approx(ran["string"]["min_time_gap"])
    assert ncs("margin", bag, "--json").json["string"]["added_delay"] < 0
    assert [ncs(command, bag).status for command in ("fit", "export")] == [2, 2]


def test_compare(ncs):
    found = ncs("compare", "cacc", *QUICK, "--runs", 5, "--json").json["compensators"]
    held, extrapolated = (found[kind]["string"]["min_time_gap"] for kind in ("none", "timestamp"))
    assert extrapolated < held / 2


def test_a_log_of_beacons_is_pointed_to_its_key(ncs, tmp_path):
    (tmp_path / "log.csv").write_text("time_s,sender\n0,a\n0.1,a\n")
    outcome = ncs("analyze", "log.csv", "--experiment", "cacc")
    assert (outcome.status, "v2v.loss" in outcome.err) == (2, True)


def test_design_says_what_to_use(ncs):
    outcome = ncs("design", "cacc")
    assert (outcome.status, "ncs sweep" in outcome.err) == (2, True)


def test_api():
    study = api.stability(api.load(CACC / "cacc.yaml", {"duration": "1 s"}))
    assert (study.verdict, study.string.verdict) == ("stable", "stable")
    assert study.string.min_time_gap == pytest.approx(0.569, abs=0.002)
