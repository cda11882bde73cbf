"""From a seed to a row of the verdict benchmark: the separate answer, and the package's."""

import numpy as np

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.stability.margin import delay_margin
from ncs_testbed.stability.verdict import check_stability
from tests.families.flexible_margins import flexible_loop
from tests.families.free_offsets import free_offset_loop
from tests.families.joints import joints_loop


def judge_offsets(seed):
    """The brute force also gets the offsets that the package found, in case it missed them."""
    loop = free_offset_loop(seed)
    found = check_stability(build_setup(api.load(loop.file)), paper_test=False)
    offsets = [found.worst_offsets[f"y{at + 1}"] for at in range(len(loop.C))]
    offsets.append(found.worst_offsets.get("controller_offset", 0))
    # A sample that arrives just at the tick is in time, whatever the rounding.
    point = np.array([offsets]) / loop.period + 1e-9 * np.eye(len(offsets))[-1]
    random = loop.loss or np.ptp(loop.delays, axis=1).any()
    truth = max(loop.worst_rho(300 if random else 2400), float(loop.rho(point)[0]))
    return truth, found, loop.period


def judge_joints(seed):
    file, truth, period = joints_loop(seed)
    return truth, check_stability(build_setup(api.load(file)), paper_test=False), period


def judge_margins(seed):
    loop = flexible_loop(seed)
    ways = ["added_delay"] if loop.timer else ["added_delay", "period"]
    searches = delay_margin(build_setup(api.load(loop.file)), workers=1, ways=ways).searches
    ends = {way: 1.05 * searches[way].edge.value + loop.period / 100 for way in ways}
    if "period" in ends:
        ends["period"] = min(ends["period"], 10 * loop.period)
    return [loop.first_crossing(way, ends[way]) for way in ways], [searches[way] for way in ways]
