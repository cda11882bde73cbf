"""Traces with a beat, regular outages or bounded bursts, against separate computations."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.verdicts import counts
from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability.growth import rate
from ncs_testbed.stability.growth.estimate import Solution
from ncs_testbed.stability.growth.moments import Jumps
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.timing.beats import beat_of
from ncs_testbed.timing.bursts import bounded_bursts
from tests.loops import EXPERIMENTS
from tests.patterned_traces import LOST, swinging_delay

VERDICTS = EXPERIMENTS.parent / "faults" / "verdicts"


def verdict_on(name):
    return check_stability(build_setup(api.load(VERDICTS / f"{name}.yaml")), paper_test=False)


@pytest.mark.parametrize(
    ("name", "verdict", "rho", "cycles"),
    [
        ("swinging_delay", "unstable", 1.0141, 10),
        ("square_delay", "stable", 0.9274, 10),
        ("regular_outages", "stable", 0.8072, 750),
    ],
)
def test_a_beat_is_kept_and_named(name, verdict, rho, cycles):
    result = verdict_on(name)
    assert (result.verdict, result.rho) == (verdict, pytest.approx(rho, abs=5e-4))
    assert f"repeats every {cycles} cycles" in result.explanation
    assert "never longer than was measured" in result.explanation


def test_bounded_bursts_are_not_taken_as_geometric():
    result = verdict_on("bounded_bursts")
    assert result.verdict != "unstable"
    assert result.interval[0] < 0.9713 < result.interval[1]
    assert result.rho == pytest.approx(0.9713, abs=0.03)
    assert "last 40 cycles (0.8 s) at most" in result.explanation
    assert "also allows longer ones" in result.explanation


@pytest.mark.parametrize("name", ["swinging_delay", "square_delay", "regular_outages"])
def test_a_loop_too_large_to_count_says_so_and_never_contradicts_its_trace(name, monkeypatch):
    monkeypatch.setattr(rate, "MOST_RENEWAL_WORK", 0)
    result = verdict_on(name)
    assert result.verdict == ("unstable" if name == "swinging_delay" else "inconclusive")
    assert "too many states to follow them" in result.explanation
    assert "Played in order" in result.explanation


def test_unstable_against_the_trace_as_played_says_why():
    A, B = np.array([[0, 1], [0.09, 0]]), np.array([[0.0], [1.0]])
    trace = np.where(np.random.default_rng(0).random(3000) < 0.45, LOST, 0.1)
    case = replace(swinging_delay(), A=A, B=B, K=np.array([[0.2, 0.6]]), trace=trace)
    result = check_stability(case.setup, paper_test=False)
    assert case.rate_as_played < 1 < result.rho
    assert "errors die out on it" in result.explanation
    assert "longer ones than the longest measured" in result.explanation


def test_the_interval_holds_the_growth_on_two_beats_at_once():
    case = swinging_delay()
    # Two beats, of which the model can hold one.
    cycle = np.arange(1536)
    trace = 2.4 + 1.9 * np.sin(cycle * 2 * np.pi / 10.13) + 0.4 * np.sin(cycle * 2 * np.pi / 7.7)
    case = replace(case, trace=trace.round(2))
    low, high = check_stability(case.setup, paper_test=False).interval
    assert low <= case.rate_as_played <= high < low + 0.05


@pytest.mark.parametrize(("family", "loops"), [("beats", 16), ("bounded_bursts", 7)])
def test_a_share_of_the_benchmark(family, loops):
    found = counts(family, loops)
    assert found["wrong_stable"] == found["wrong_unstable"] == 0
    assert found["far_but_inconclusive"] <= found["far"] / 10


def test_a_pattern_is_seldom_seen_in_plain_noise_or_geometric_bursts():
    beats = bounded = 0
    for rng in map(np.random.default_rng, range(100)):
        walk = np.cumsum(rng.normal(size=1000)) / 30
        beats += bool(beat_of([rng.lognormal(size=1000), walk, 1.0 * (rng.random(1000) < 0.05)], 1))
        runs = np.column_stack([rng.geometric(0.02, 60), rng.geometric(0.2, 60)]).ravel()
        bounded += bool(bounded_bursts(np.repeat([False, True] * 60, runs)))
    assert beats <= 1
    assert bounded <= 3


@pytest.mark.parametrize("seed", range(4))
def test_the_renewal_method_agrees_with_the_kronecker_form(seed):
    """A chain of ages, each of which can go back to the first; the last can also stay."""
    rng, ages = np.random.default_rng(seed), 12
    source = np.repeat(np.arange(ages), 2)
    target = np.column_stack(
        [np.zeros(ages, int), np.minimum(np.arange(ages) + 1, ages - 1)]
    ).ravel()
    chance = np.column_stack([ending := rng.random(ages) ** 4, 1 - ending]).ravel()
    matrices, unit = rng.normal(size=(2 * ages, 2, 2)) * 10 ** rng.uniform(-1, 0.5), np.eye(2)
    kronecker = np.zeros((ages, 4, ages, 4))
    for of, to, share, matrix in zip(source, target, chance, matrices, strict=True):
        kronecker[to, :, of] += share * np.kron(matrix, matrix)
    truth = np.abs(np.linalg.eigvals(kronecker.reshape(4 * ages, -1))).max()
    order = np.arange(ages) % (ages - 1)
    found = Solution(Jumps(source, target, 0 * unit, unit, matrices, unit, 1, order), chance, 1e-3)
    assert 0.99 * truth < found.low <= truth <= found.high < 1.01 * truth
