import re

import numpy as np

from ncs_testbed.stability.explanation import _instant


def test_a_comparison_says_what_each_compensator_is(ncs, integrator):
    printed = " ".join(ncs("compare", integrator, "--runs=2", "--compensators=none").out.split())
    assert "lowest with no compensator" in printed
    assert "none No compensator: the controller acts on the newest measurements" in printed


def test_the_share_of_lost_measurements_counts_each_sensor_at_its_rate(ncs):
    changes = ("--duration=4s", "--set=timing.sensing_message_loss=0.1")
    printed = " ".join(ncs("simulate", "two_rates", "--runs=50", *changes).out.split())
    share = re.search(r"measurements \(([\d.]+)%\)", printed)[1]
    assert 9.3 < float(share) < 10.7


def test_an_offset_beside_a_swap_says_its_side_also_as_a_numpy_number():
    assert _instant(np.float64(0.02000001)) == "just after 20 ms"
