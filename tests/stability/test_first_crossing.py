from pathlib import Path

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.report.margin_page import margin_page
from ncs_testbed.stability import edge, margin
from ncs_testbed.stability.growth.estimate import Growth

MARGINS = Path(__file__).parents[1] / "data" / "faults" / "margins"


def margin_of(name, *ways, **changes):
    setup = build_setup(api.load(MARGINS / f"{name}.yaml", changes))
    return margin.delay_margin(setup, workers=1, ways=ways)


@pytest.mark.parametrize(
    ("name", "way", "crossing"),
    [("flexible_mode", "period", 0.01395), ("shallow_band", "added_delay", 0.00528)],
)
def test_a_narrow_band_is_the_margin(name, way, crossing):
    found = margin_of(name, way).searches[way]
    assert found.edge.value == pytest.approx(crossing, abs=1e-5)
    assert found.unstable.value == pytest.approx(crossing, abs=1e-5)
    assert found.caveat is None


def test_any_key_can_be_searched():
    def with_gain(gain):
        file = {
            "period": "100 ms",
            "plant": {"type": "state_space", "A": [[0]], "B": [[1]]},
            "controller": {"type": "gain", "K": [[gain]]},
        }
        return build_setup(api.load(file))

    search = edge.EdgeSearch(with_gain, 5.0, Growth(0.25, 0.25, 0.25), ())
    assert 19.98 < search.outwards(2.0).stable < 2 / 0.1


def test_a_peak_of_a_pole_behind_a_slower_one_is_found(monkeypatch):
    def growth(setup, *_):
        delay = setup.timing.longest("actuation_message_delay")
        fast = 1.0001 - ((delay - 0.0093) / 0.02) ** 2
        poles = sorted([0.9995, max(fast, 0)], reverse=True)
        return Growth(*[poles[0] ** 2] * 3, poles=tuple(poles)), ()

    monkeypatch.setattr(edge, "worst_growth", growth)
    lag = {"type": "transfer_function", "numerator": [1], "denominator": [1, 1]}
    found = margin_of("flexible_mode", "added_delay", plant=lag)
    assert found.value("added_delay") == pytest.approx(0.0091 - 0.001, abs=2e-5)


def test_a_search_that_cannot_look_closely_enough_stops_and_says_so(monkeypatch):
    monkeypatch.setattr(edge, "_MOST_QUICK_FILLS", 1)
    found = margin_of("flexible_mode", "period")
    assert found.value("period") < 0.01395
    assert "at least" in margin_page(found).headline
    assert "does not show the first crossing" in margin_page(found).headline


def test_a_trial_that_fails_keeps_what_was_shown(monkeypatch):
    working = edge.worst_growth

    def growth(setup, *rest):
        if setup.timing.longest("actuation_message_loss") and margin.loss_rate(setup.timing) > 0.25:
            raise np.linalg.LinAlgError("Singular matrix")
        return working(setup, *rest)

    monkeypatch.setattr(edge, "worst_growth", growth)
    found = margin_of("flexible_mode", "added_delay", "loss")
    assert found.value("loss") == pytest.approx(0.2)
    assert found.searches["added_delay"].caveat is None
    assert "a loss of at least 20%" in margin_page(found).headline
    assert "Singular matrix" in margin_page(found).headline


def test_a_search_that_fails_costs_only_its_line(monkeypatch, ncs):
    monkeypatch.setattr(margin, "at_period", lambda *_: 1 / 0)
    outcome = ncs("margin", MARGINS / "flexible_mode.yaml", "--jobs", 1, "--json", "--out", "o")
    assert outcome.json["longest_period"] is None
    assert outcome.json["added_delay"] > 0
    assert "ZeroDivisionError" in Path("o/report.html").read_text("utf-8")


def test_the_page_says_why_the_factor_does_not_give_the_delay():
    timing = {"actuation_message_delay": "1 ms", "controller_offset": "1 ms"}
    timer = {"type": "pid", "kp": 6.2, "ki": 12.4, "trigger": "timer"}
    page = margin_page(margin_of("flexible_mode", "factor", timing=timing, controller=timer))
    assert "wait for the timer, which the factor does not multiply" in page.sections[0].items[2]
