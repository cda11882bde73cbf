import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from tests.ros.virtual import VirtualRun, described
from tests.strings import CACC

FOLDER = Path(__file__).parents[1] / "data" / "experiments" / "requirements"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
OUTAGE = FOLDER / "long_outage.yaml"
ONE_CORE = ("--jobs", 1, "--json")


def by_name(result):
    return {each["name"]: each for each in result["requirements"]}


@pytest.mark.parametrize("name", ["cart_pole", "rare_noise"])
def test_the_known_risks(ncs, name):
    outcome = ncs("check", FOLDER / f"{name}.yaml", *ONE_CORE)
    low, high = outcome.json["risk"]["interval"]
    assert (outcome.status, outcome.json["verdict"]) == (3, EXPECTED[name]["verdict"])
    assert low <= EXPECTED[name]["risk"] <= high <= 3 * low
    assert "noise" in outcome.json["failing_run"]["cause"]


def test_a_failing_run_is_named_saved_and_played_again(ncs, tmp_path):
    outcome = ncs("check", OUTAGE, *ONE_CORE, "--out", "out", "--junit", "junit.xml")

    result = outcome.json
    low, high = result["risk"]["interval"]
    assert (outcome.status, result["verdict"]) == (0, "met")
    assert low <= EXPECTED["long_outage"]["risk"] <= high <= 3 * low
    assert result["failing_run"]["cause"] == "27 commands lost in a row"
    cases = ElementTree.parse(tmp_path / "junit.xml").iter("testcase")
    assert [case.get("name") for case in cases] == ["stability", "risk"]

    script = str(tmp_path / result["failing_run"]["file"])
    played = api.simulate(api.load(OUTAGE, {"play.file": script}), 2).simulation
    assert played.runs.highest[0] == pytest.approx(2.8)
    assert (
        ncs("simulate", OUTAGE, "--play", script, "--runs", 1, "--json").json["lost_commands"] >= 27
    )
    assert decode_setup(encode_setup(played.setup)).timing.scripted
    assert "another loop" in ncs("simulate", "platoon", "--play", script).err

    bag = (
        VirtualRun(described(f"play.file={script}", experiment=OUTAGE))
        .play()
        .write(tmp_path / "bag")
    )
    recorded = by_name(ncs("check", bag, *ONE_CORE, "--effort", 0.05).json)["limits.position.max"]
    assert (recorded["verdict"], recorded["found"]) == ("broken", pytest.approx(2.8, abs=0.01))


def test_a_short_trace_cannot_show_a_small_risk(ncs, tmp_path):
    """Bursts of at most four losses were seen, and it takes eight."""
    lengths = np.tile([1, 2, 1, 4, 1, 1, 3, 2], 2)
    gaps = np.random.default_rng(0).geometric(0.03, lengths.size)
    lost = np.concatenate(
        [[0] * gap + [1] * length for gap, length in zip(gaps, lengths, strict=True)]
    )
    (tmp_path / "lost.csv").write_text("seq\n" + "\n".join(map(str, np.flatnonzero(lost == 0))))
    trace = "timing.actuation_message_loss={type: trace, file: lost.csv, counter: seq}"
    short = ("--set", "require.limits.position.max=0.85", "--duration", "20 s")

    result = ncs("check", OUTAGE, "--set", trace, *short, *ONE_CORE, "--effort", 0.1).json

    assert result["verdict"] != "met"
    assert result["risk"]["interval"][1] > 10 * result["risk"]["interval"][0]


def test_the_response_of_a_loop_that_is_known_in_closed_form(ncs, integrator):
    """Without delay, x is multiplied by 1 − 1.25 in each cycle."""
    require = (
        "require={overshoot: 20%, settling_time: 0.35 s, rms_error: {x1: 0.2}, added_delay: 50 ms}"
    )
    outcome = ncs(
        "check", integrator, "--set", "timing={}", "--set", require, "--json", "--junit", "j.xml"
    )

    found = {name: (each["verdict"], each["found"]) for name, each in by_name(outcome.json).items()}
    assert found["overshoot.x1"] == ("broken", pytest.approx(0.25))
    assert found["settling_time.x1"] == ("met", pytest.approx(0.3))
    assert found["rms_error.x1"] == ("met", pytest.approx((1 / (1 - 0.25**2) / 41) ** 0.5))
    assert found["added_delay"] == ("met", pytest.approx(0.08, abs=0.002))
    assert ElementTree.parse("j.xml").find("testsuite").get("failures") == "1"


def test_a_string(ncs):
    require = "require={string_stable: true, least_gap: 500}"
    result = by_name(ncs("check", CACC / "cacc.yaml", "--set", require, "--json").json)
    assert [each["verdict"] for each in result.values()] == ["met", "met", "broken"]


@pytest.mark.parametrize(
    ("require", "message"),
    [
        ("null", "require: is missing. Say what"),
        ("{risk: 1e-3}", "require.risk"),
        ("{limits: {y: {max: 1}}}", "require.limits.y"),
        ("{limits: {x1: {}}}", "require.limits.x1"),
        ("{least_gap: 2}", "require.least_gap"),
    ],
)
def test_mistakes_name_their_key(ncs, integrator, require, message):
    outcome = ncs("check", integrator, "--set", f"require={require}")
    assert outcome.status == 2
    assert message in outcome.err


def test_a_failing_run_of_the_first_format_still_plays():
    script = FOLDER.parents[1] / "script_format_1.json"
    played = api.simulate(api.load(OUTAGE, {"play.file": script}), 1).simulation
    assert played.runs.highest[0] == pytest.approx(2.8)
