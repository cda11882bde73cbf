import math
from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.ros.matching import Endpoint, best_offer, first_match, later_match, likeliest_type

TEXT, NUMBER = "std_msgs/msg/String", "std_msgs/msg/Float64"
EVERY_QOS = [Endpoint(TEXT, *flags) for flags in product((True, False), repeat=2)]


@pytest.mark.parametrize("publisher", EVERY_QOS, ids=str)
def test_one_publisher_s_qos_is_copied(publisher):
    assert first_match("/a", [publisher], None) == publisher


def test_every_mix_of_publishers_is_heard_from_the_start_or_when_one_joins():
    for pair in combinations(EVERY_QOS, 2):
        assert all(map(first_match("/a", pair, None).hears, pair))
        for first in pair:
            changed = later_match(first, pair)
            assert all(map(changed.hears, pair))
            assert changed == first or not changed.latched


def test_without_a_publisher_only_a_given_type_starts_the_link():
    assert first_match("/a", [], None) is None
    assert first_match("/a", [], TEXT) == Endpoint(TEXT, reliable=True, latched=False)


def test_the_type_must_be_clear():
    both = [Endpoint(TEXT), Endpoint(NUMBER, reliable=False)]
    assert first_match("/a", both, TEXT) == Endpoint(TEXT)
    with pytest.raises(InputError, match="choose one with --type"):
        first_match("/a", both, None)
    with pytest.raises(InputError, match=f"/a carries {TEXT}, not {NUMBER}"):
        first_match("/a", both[:1], NUMBER)


TIMES = st.sampled_from([0.01, 0.1, math.inf])
FLAGS = st.booleans()
ENDPOINTS = st.builds(Endpoint, st.just(TEXT), FLAGS, FLAGS, TIMES, TIMES, FLAGS, TIMES)


@given(st.lists(ENDPOINTS, min_size=1, max_size=3), ENDPOINTS)
def test_whoever_would_hear_a_publisher_hears_the_offer(publishers, subscriber):
    offer = best_offer(TEXT, [*publishers, Endpoint(NUMBER, deadline=0.001)])
    assert subscriber.hears(offer) >= any(map(subscriber.hears, publishers))
    assert all(map(first_match("/a", publishers, None).hears, publishers))
    assert best_offer(TEXT, publishers[:1]) == publishers[0]


@given(ENDPOINTS, ENDPOINTS)
def test_the_rules_are_those_of_ros(publisher, subscriber):
    qos = pytest.importorskip("rclpy.qos")
    from ncs_testbed.ros.graph import qos_of

    verdict, _ = qos.qos_check_compatible(qos_of(publisher, 1), qos_of(subscriber, 1))
    assert subscriber.hears(publisher) == (verdict == qos.QoSCompatibility.OK)


def test_of_two_types_the_one_that_another_node_obeys_is_heard():
    both = [Endpoint(TEXT), Endpoint(NUMBER)]
    for stay in (True, False):
        assert likeliest_type(both, [Endpoint(TEXT)], NUMBER, stay) == TEXT
        assert likeliest_type(both[1:], [Endpoint(TEXT)], TEXT, stay) == NUMBER
        assert likeliest_type([], [], TEXT, stay) == TEXT
    assert [likeliest_type(both, [], TEXT, stay) for stay in (True, False)] == [TEXT, NUMBER]
