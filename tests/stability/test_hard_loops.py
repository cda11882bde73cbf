"""A small share of benchmarks/verdicts.py."""

import pytest

from benchmarks import verdicts


@pytest.mark.parametrize(
    ("kind", "count", "error"),
    [
        ("hard", 48, 1e-3),
        ("wide", 5, 0.01),
        ("general", 30, 0.005),
        ("inputs", 10, 1e-4),
        ("offsets", 2, 1e-3),
        ("joints", 10, 1e-3),
    ],
)
def test_no_wrong_verdict_and_every_interval_holds_the_truth(kind, count, error):
    counts = verdicts.counts(kind, count)
    assert counts["wrong_stable"] == counts["wrong_unstable"] == counts["missed"] == 0
    assert counts["clear_but_inconclusive"] <= counts["clear"] / 50
    assert counts["largest_error"] < error


def test_no_margin_lies_past_the_first_crossing_or_far_before_it():
    counts = verdicts.counts("margins", 3)
    assert counts["with_a_crossing"] == counts["searches"]
    assert counts["past_the_first_crossing"] == counts["short"] == 0


def test_no_wrong_stable_from_a_recording_that_holds_the_burst():
    counts = verdicts.counts("recorded", 30)
    assert counts["unstable"] > 0
    assert counts["wrong_stable"] == 0
