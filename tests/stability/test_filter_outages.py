"""The verdict on `timestamp` while measurements are lost."""

import math

import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability.verdict import check_stability
from tests.cloning import cloned_rate
from tests.loops import EXPERIMENTS

VERDICTS = EXPERIMENTS.parent / "faults" / "verdicts"
SENSING, ACTUATION = "timing.sensing_message_loss", "timing.actuation_message_loss"
BURSTS = {"type": "gilbert_elliott", "good_to_bad": 0.05, "bad_to_good": 0.2}
MOSTLY_TOO_LATE = {"type": "discrete", "values": ["20 ms", "900 ms"], "probabilities": [0.3, 0.7]}


def loop(name, changes):
    return build_setup(api.load(VERDICTS / f"timestamp_{name}.yaml", changes))


@pytest.mark.parametrize(
    ("name", "changes", "staying", "pole"),
    [
        ("heavy_loss", {}, 0.6, 2),
        ("heavy_loss", {SENSING: 0.99}, 0.99, 2),
        ("heavy_loss", {SENSING: 1}, 1, 2),
        ("heavy_loss", {SENSING: BURSTS}, 0.8, 2),
        ("nearly_all_lost", {}, 0.9, 1),
        ("nearly_all_lost", {SENSING: 0.85}, 0.85, 1),
        ("nearly_all_lost", {SENSING: 0.92}, 0.92, 1),
        ("some_loss", {SENSING: 0.7, "sensors": {"angle": {"measures": ["x1"]}}}, 0.7, 9.81**0.5),
        (
            "heavy_loss",
            {
                SENSING: 0,
                "timing.sensing_message_delay": MOSTLY_TOO_LATE,
                "timing.deadline": "30ms",
            },
            0.7,
            2,
        ),
    ],
)
def test_long_outages_grow_as_the_open_loop_does(name, changes, staying, pole):
    """Once measurements come again the filter removes the error, so ρ is that of the outage:
    the chance that it goes on, times the square of the plant's growth in a period."""
    right = staying * math.exp(2 * pole * 0.05)
    result = check_stability(loop(name, changes), paper_test=False)
    assert result.interval[0] <= right <= result.interval[1]
    assert result.rho == pytest.approx(right, abs=0.004)
    assert result.verdict == ("stable" if right < 1 else "unstable")


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("some_loss", {}),
        ("some_loss", {SENSING: 0.3}),
        ("heavy_loss", {ACTUATION: 0.2}),
        ("heavy_loss", {SENSING: 0.9, "plant.A": [[-1]]}),
    ],
)
def test_the_interval_holds_what_a_population_of_runs_finds(name, changes):
    setup = loop(name, changes)
    right, error = cloned_rate(setup, runs=1000, cycles=300)
    low, high = check_stability(setup, paper_test=False).interval
    assert low - 3 * error < right < high + 3 * error
    assert high - low + error < 0.03
