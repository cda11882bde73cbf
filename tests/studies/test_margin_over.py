"""How far one key can go, against edges that are known."""

import math
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.linalg import expm

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.numeric_keys import NumericKey, numeric_key
from ncs_testbed.report.over_page import over_page
from ncs_testbed.report.page import Chart
from ncs_testbed.studies.interface import studies_of
from ncs_testbed.studies.over.search import margin_over
from ncs_testbed.studies.over.walk import Finding
from tests.loops import recorded_run, setup_from
from tests.machines import CAR

CAN_JOINTS = next((Path(__file__).parents[1] / "data").rglob("can_joints.yaml"))
# x⁺ = (1 − K·T) x, or with a delay d < T: stable for K·d < 1 and K·(T − 2d) < 2.
INTEGRATOR = {
    "period": "100 ms",
    "parameters": {"gain": 5, "lag": "10 ms"},
    "plant": {"type": "state_space", "A": [[0]], "B": [[1]]},
    "controller": {"type": "gain", "K": [["gain"]]},
}


def over(key, changes=None, file=INTEGRATOR, recording=None, **keys):
    margin = margin_over(studies_of(api.load(file, changes), recording), key, **keys)
    page = over_page(margin)
    next(item for item in page.sections[0].items if isinstance(item, Chart)).draw(Figure())
    return margin.as_data()["over"] | {"headline": page.headline}


@pytest.mark.parametrize(
    ("key", "wanted"),
    [
        ("gain", NumericKey("parameters.gain", 5)),
        ("parameters.lag", NumericKey("parameters.lag", 0.01, "s")),
        ("controller.K", NumericKey("controller.K[0][0]", 5)),
        ("period", NumericKey("period", 0.1, "s")),
        ("seed", NumericKey("seed", 0, whole=True)),
    ],
)
def test_a_key_has_its_value_and_unit(key, wanted):
    assert numeric_key(api.load(INTEGRATOR), key) == wanted


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("parameters.gian", "did you mean 'gain'"),
        ("plant", r"choose .*plant\.A\[0\]\[0\]"),
        ("plant.A[3]", "no position"),
        ("plant.type", "not a number"),
        ("actuators.timeout", "give it one with --set"),
    ],
)
def test_other_keys_are_refused(key, cause):
    with pytest.raises(InputError, match=cause):
        over(key)


@pytest.mark.parametrize("gain", [5, 60])
def test_both_edges_of_a_gain_from_inside_or_outside(gain):
    found = over("parameters.gain", {"parameters.gain": gain})
    assert (found["low"], found["high"]) == pytest.approx((0, 20), abs=0.02)
    assert 0 < found["low"] < found["high"] < 20
    assert found["holds_now"] == (gain == 5)


def test_a_time_that_starts_at_zero_has_no_lower_edge():
    found = over("timing.computation_delay", {"parameters.gain": 16})
    assert (found["low"], found["unit"]) == (None, "s")
    assert found["high"] == pytest.approx(1 / 16, rel=1e-3)
    assert "up to 62.4" in found["headline"] or "up to 62.5" in found["headline"]


def test_a_narrow_band_is_not_stepped_over():
    """Where the period is half the swing of a barely damped mode, its poles meet at z = −1."""
    file = {
        "period": "100 ms",
        "parameters": {"w": 20},
        "plant": {"type": "state_space", "A": [[0, "w"], ["-w", -0.02]], "B": [[0], [1]]},
        "controller": {"type": "gain", "K": [[0, 0.3]]},
    }

    def radius(w):
        step = expm(np.array([[0, w, 0], [-w, -0.02, 1], [0, 0, 0]]) * 0.1)
        return np.abs(np.linalg.eigvals(step[:2, :2] - np.outer(step[:2, 2], [0, 0.3]))).max()

    first = next(w for w in np.arange(20, 20 * math.pi, 0.01) if radius(w) > 1)
    assert over("w", file=file)["high"] == pytest.approx(first, abs=0.03)


def test_a_further_criterion_narrows_the_range():
    def gentle(system):
        gain = system.experiment["parameters"]["gain"]
        return Finding(gain < 12, "met" if gain < 12 else "broken")

    found = over("gain", criterion=gentle)
    assert (found["low"], found["high"]) == pytest.approx((0, 12), abs=0.02)


def test_on_a_recording_its_timing_stays():
    delayed = INTEGRATOR | {"duration": "40 s", "timing": {"actuation_message_delay": "80 ms"}}
    recording = recorded_run(setup_from(delayed))
    assert over("gain", recording=recording)["high"] == pytest.approx(12.5, rel=0.02)
    with pytest.raises(InputError, match="the timing is the recording's"):
        over("timing.computation_delay", recording=recording)


def test_the_copies_that_fit_on_a_bus(ncs):
    found = ncs("margin", CAN_JOINTS, "--over", "channel.copies", "--json").json["over"]
    assert (found["key"], found["low"], found["high"]) == ("channel.copies", None, 9)
    assert len(found["trials"]) <= 8


def test_the_car_leaves_the_road_before_its_linear_edge():
    found = over("parameters.speed", file=CAR)
    assert found["high"] == pytest.approx(12.861, abs=0.005)
    assert 10 <= found["real_loop"]["high"] < 11
    assert found["headline"].startswith("The linear margin misleads")


def test_a_string_s_least_time_gap():
    least = api.stability(api.load("cacc", {"plant.vehicles": 3})).string.min_time_gap
    found = over("controller.time_gap", {"plant.vehicles": 3}, "cacc")
    assert found["low"] == pytest.approx(least, rel=0.03)
