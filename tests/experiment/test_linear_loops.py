"""The loops in data/experiments/loops, whose answers come from the exact second-moment map."""

import json

import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability.verdict import check_stability
from tests.loops import EXPERIMENTS

LOOPS = EXPERIMENTS / "loops"
EXPECTED = json.loads((LOOPS / "expected.json").read_text())


def verdict_of(name, changes=None):
    return check_stability(build_setup(api.load(LOOPS / f"{name}.yaml", changes)), paper_test=False)


@pytest.mark.parametrize("name", EXPECTED)
def test_each_loop_gets_its_known_answer(name):
    found, expected = verdict_of(name), EXPECTED[name]
    assert found.verdict == expected["verdict"]
    assert found.rho == pytest.approx(expected["rho"], abs=expected["tolerance"])


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *(("heater_eager", kind) for kind in ("fsp", "3sfsp", "timestamp")),
        ("multirate_slow_camera", "timestamp"),
    ],
)
def test_a_compensator_makes_the_loop_stable(name, kind):
    assert verdict_of(name, {"compensator.type": kind}).verdict == "stable"


@pytest.mark.parametrize("name", ["servo_14ms", "timer_lucky"])
def test_the_papers_test_is_exact_when_nothing_is_random(ncs, name):
    found = ncs("stability", LOOPS / f"{name}.yaml", "--json").json
    assert found["rho_iid"] == pytest.approx(EXPECTED[name]["rho"], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "setting", "message"),
    [
        ("servo_14ms", "plant.numerator=[1,2,3,4]", "plant.numerator: has degree 3 and the denom"),
        ("servo_14ms", "plant.numerator=[1,2,3]", "plant.numerator: must have a lower degree"),
        ("servo_14ms", "plant.denominator=[0,0]", "plant.denominator: needs a coefficient"),
        ("servo_14ms", "plant.denominator=[1e-20,1,1]", "plant.denominator: its first coeff"),
        ("servo_14ms", "plant.numerator=[]", "plant.numerator: needs a coefficient"),
        ("servo_14ms", "plant.dead_time=3", "plant.dead_time: 3 needs a unit"),
        ("servo_14ms", "plant.dead_time=100s", "plant.dead_time: "),
        ("servo_14ms", "sensors=[angel]", "sensors: there is no output 'angel'; did you mean"),
        ("servo_14ms", "noise.measurement.x2=1", "noise.measurement.x2: there is no output"),
        ("servo_14ms", "controller.derivative_filter=0", "controller.derivative_filter: is needed"),
        ("servo_14ms", "controller.kp=[1,2]", "controller.kp: needs 1 numbers (voltage)"),
        ("servo_14ms", "controller.tracking_time=1s", "controller.tracking_time: has a use only"),
        ("servo_14ms", "controller.discretisation=euler", "controller.discretisation: must be"),
        ("servo_14ms", "controller={type: lqr}", "controller.type: `lqr` needs every state"),
        (
            "servo_14ms",
            "controller={type: transfer_function, numerator: [1, 1], denominator: [1]}",
            "controller.numerator: has degree 1 and the denominator 0, so the transfer function is",
        ),
        (
            "servo_14ms",
            "controller={type: observer, K: [[1, 1]], L: [[1, 1]]}",
            "controller.L: must be 2×1 (states × measured outputs), but is 1×2",
        ),
        ("reactor_rare_loss", "plant.C=[[1,0]]", "plant.C: needs one column a state: 4, not 2"),
        ("reactor_rare_loss", "plant.outputs=[y1]", "plant.outputs: needs 2 names"),
        ("reactor_rare_loss", "controller.C=[[1,0]]", "controller.C: must be 2×2"),
        ("reactor_rare_loss", "controller.B=null", "controller.B: is missing"),
        ("reactor_rare_loss", "controller.discrete=true", "controller.discretisation: has no use"),
        ("reactor_rare_loss", "controller.measures=[y1,y3]", "controller.measures: there is no"),
        ("reactor_rare_loss", "sensors=[y1]", "sensors: none measures y2; only the compensator"),
        (
            "multirate_fast_camera",
            "controller={type: pid, kp: 1}",
            "controller.measures: a PID acts on one output for each input, so on 1, but the",
        ),
        ("multirate_fast_camera", "compensator.type=3sfsp", "`timestamp` takes any rates"),
    ],
)
def test_a_mistake_gives_one_message_with_its_key(ncs, name, setting, message):
    outcome = ncs("design", LOOPS / f"{name}.yaml", "--set", setting)
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err
