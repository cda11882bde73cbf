import pytest

from ncs_testbed.stability.string.margin import link_margin
from ncs_testbed.stability.string.verdict import check_string
from tests.strings import string


@pytest.mark.parametrize("delay", [0.05, 0.2])
def test_at_each_margin_the_least_time_gap_is_the_one_in_use(delay):
    setup = string(f"v2v.delay={delay} s")
    margin = link_margin(setup, check_string(setup))
    assert (margin.added_delay > 0) == (margin.highest_loss is not None) == (delay == 0.05)
    edges = [string(f"v2v.delay={delay + margin.added_delay} s")]
    edges += [string(f"v2v.loss={margin.highest_loss}")] if margin.highest_loss else []
    for edge in edges:
        assert 0.695 < check_string(edge).min_time_gap <= 0.7
