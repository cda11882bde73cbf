import shlex
from itertools import count

import pytest

from ncs_testbed import api, time_limit
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.recording.open import read_recording
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.advice import advise as advising
from ncs_testbed.studies.advice.advise import advise
from ncs_testbed.studies.advice.causes import cause_of
from ncs_testbed.studies.advice.trials import Trials
from ncs_testbed.studies.analyze import analyze
from tests.loops import EXPERIMENTS, platoon_setup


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


def test_the_time_limit_ends_a_verdict_that_is_under_way(monkeypatch):
    ticks = count()
    monkeypatch.setattr(time_limit, "process_time", lambda: next(ticks))
    with pytest.raises(time_limit.OutOfTime), time_limit.time_limit(5):
        check_stability(platoon_setup(), paper_test=False)
    assert next(ticks) == 6


def test_a_failure_costs_its_own_line_alone(ncs, integrator, monkeypatch):
    def failing_on_loss(setup, way, stability):
        if way == "loss":
            raise FloatingPointError("overflow")
        return search(setup, way, stability)

    search = advising.search
    monkeypatch.setattr(advising, "search", failing_on_loss)
    advice = ncs("stability", integrator, "--json", "--advice").json["advice"]
    assert (advice["complete"], advice["highest_loss"]) == (False, None)
    assert advice["added_delay"] > 0
    assert advice["costliest_stage"] == "computation_delay"
    assert "failed (FloatingPointError: overflow)" in advice["sentences"][1]


def test_a_stage_that_hardly_matters_is_not_named(ncs):
    advice = ncs("stability", "servo", "--json", "--advice").json["advice"]
    assert advice["costliest_stage"] is None
    assert len(advice["sentences"]) == 2


@pytest.fixture
def robot(tmp_path):
    """The tutorial's, which oscillates from a gain of 2.8."""
    file = tmp_path / "robot.yaml"
    file.write_text(
        "period: 50 ms\n"
        "plant: {type: transfer_function, numerator: [1], denominator: [0.1, 1, 0],"
        " dead_time: 450 ms}\n"
        "controller: {type: pid, kp: 4}\n"
        "timing: {sensing_message_delay: 3 ms}\n"
    )
    return file


def test_a_dead_time_is_named_and_each_cure_leaves_its_margin(ncs, robot):
    advice = ncs("stability", robot, "--json", "--advice").json["advice"]
    assert advice["dead_time"] == pytest.approx(0.45)
    assert "dead time of 450 ms" in advice["sentences"][0]
    assert {"gain", "compensator"} <= {change["kind"] for change in advice["changes"]}
    for change in advice["changes"]:
        assert change["half_life"] < 0.5
        assert change["added_delay"] > 0
    first = advice["changes"][0]
    assert first["added_delay"] > 0.1
    cured = ncs("stability", robot, "--json", "--advice", *first["flags"]).json
    assert cured["advice"]["added_delay"] >= first["added_delay"]


def test_a_dead_time_that_is_compensated_is_not_blamed(robot):
    changes = {"compensator.type": "timestamp", "timing.actuation_message_loss": 0.8}
    setup = build_setup(api.load(robot, changes))
    stability = check_stability(setup, paper_test=False)
    assert stability.verdict == "unstable"
    assert cause_of(Trials(setup, stability, None, measured=False)).name == "loss"


def test_a_deadline_that_most_measurements_miss_is_blamed_and_moved(ncs, integrator):
    delay = "{type: discrete, values: [5 ms, 25 ms], probabilities: [0.2, 0.8]}"
    flags = ("--set", f"timing.sensing_message_delay={delay}", "--set", "timing.deadline=10ms")
    advice = ncs("stability", integrator, "--json", "--advice", *flags).json["advice"]
    assert advice["cause"] == "deadline"
    assert "deadline" in [change["kind"] for change in advice["changes"]]


def test_a_late_run_is_told_of_its_mean_delay_and_its_deadline():
    recording = read_recording(EXPERIMENTS.parent / "faults" / "bags" / "late_servo")
    analysis = analyze(recording, None, None)
    cause = cause_of(Trials(analysis.setup, analysis.stability, None, measured=True))
    assert cause.name == "mean_delay"
    assert "of the measurements come after the deadline of 10 ms" in cause.sentence
