import shlex

import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.studies.advice.advise import advise
from tests.loops import EXPERIMENTS


@pytest.fixture(autouse=True)
def _advice_by_default(monkeypatch):
    monkeypatch.delenv("NCS_ADVICE")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("loss_50", "loss"),
        ("constant_190ms", "mean_delay"),
        ("slow_cycles_in_bursts", "bursts"),
        ("loops/servo_bursts", "bursts"),
        ("loops/reactor_burst_loss", "bursts"),
        ("loops/timer_any_offset", "offset"),
        ("loops/heater_eager", "controller"),
    ],
)
def test_every_change_that_is_advised_gives_stable(ncs, name, cause):
    command = ("stability", EXPERIMENTS / f"{name}.yaml", "--json")
    advice = ncs(*command, "--advice").json["advice"]
    assert advice["cause"] == cause
    assert advice["changes"]
    for change in advice["changes"]:
        result = ncs(*command, *change["flags"]).json
        assert (result["verdict"], result["rho"]) == ("stable", pytest.approx(change["rho"]))
        assert any(shlex.join(change["flags"]) in sentence for sentence in advice["sentences"])


def test_a_stable_loop_is_told_what_it_bears(ncs, integrator):
    advice = ncs("stability", integrator, "--json", "--advice").json["advice"]
    assert 0.0595 < advice["added_delay"] < 0.06
    assert advice["costliest_stage"] == "computation_delay"
    for extra, verdict in ((0, "stable"), (0.01, "unstable")):
        losses = [
            f"timing.{link}_message_loss={advice['highest_loss'] + extra}"
            for link in ("sensing", "actuation")
        ]
        result = ncs("stability", integrator, "--json", "--set", losses[0], "--set", losses[1])
        assert result.json["verdict"] == verdict


def test_jitter_is_blamed_where_the_mean_delay_is_borne(ncs, integrator):
    """The integrator bears a constant 80 ms, and the mean here is 75."""
    jitter = "timing.computation_delay={type: discrete, values: [0 ms, 150 ms]}"
    result = ncs("stability", integrator, "--set", jitter, "--json", "--advice").json
    assert (result["verdict"], result["advice"]["cause"]) == ("unstable", "jitter")


def test_advice_says_when_it_found_nothing(ncs, integrator):
    out = " ".join(ncs("stability", integrator, "--set", "controller.K=[[-1]]").out.split())
    assert "not stable even without one" in out
    assert "No lower gain, compensator, period or shorter stage was found" in out


def test_the_terminal_is_brief_and_the_report_opens_on_the_advice(ncs, integrator, tmp_path):
    brief = ncs("stability", integrator, "--out", "o").out
    assert brief.index("Stable") < brief.index("It bears") < brief.index("Report:")
    assert "Interval" not in brief
    assert "Interval" in ncs("stability", integrator, "--verbose", "--no-advice").out
    page = (tmp_path / "o" / "report.html").read_text("utf-8")
    assert page.index("It bears") < page.index("Mean-square stability")
    assert ncs("stability", integrator, "--json").json["advice"] is None


def test_a_bag_that_lacks_a_leg_is_told_what_to_state(ncs):
    bags = EXPERIMENTS.parent / "faults" / "bags"
    result = ncs("analyze", bags / "zero_stamps", "--experiment", bags / "loop.yaml", "--json").json
    assert "--set timing.sensing_" in result["advice"]["sentences"][0]


def test_a_cure_for_a_recorded_loop_holds_on_the_recording(ncs):
    bags = EXPERIMENTS.parent / "faults" / "bags"
    command = ("analyze", bags / "equal_times", "--experiment", bags / "fast.yaml", "--json")
    command += ("--set", "timing.actuation_delay=90ms")
    changes = [each for each in ncs(*command).json["advice"]["changes"] if each["flags"]]
    assert changes
    for change in changes:
        result = ncs(*command, *change["flags"], "--no-advice").json
        assert result["stability"]["verdict"] == "stable"


def test_advice_that_runs_out_of_time_says_so(integrator):
    experiment = api.load(integrator)
    advice = advise(build_setup(experiment), api.stability(experiment), None, False, seconds=0)
    assert not advice.complete
    assert "ended after" in advice.sentences[-1]
