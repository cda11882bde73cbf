"""Tests of one value of a key."""

from functools import singledispatch

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.experiment.system import System
from ncs_testbed.stability.string.verdict import check_string
from ncs_testbed.stability.verdict import check_stability
from ncs_testbed.studies.over.walk import Finding
from ncs_testbed.studies.real_loop import SEARCH_EFFORT, simulate_real_loop

# What the figure of `is_stable` is. It passes 1 at the edge.
FIGURES: dict[type, str] = {
    Setup: "ρ (growth per cycle)",
    StringSetup: "least time gap / time gap",
}


@singledispatch
def is_stable(system: System) -> Finding:
    (loop,) = system.loops
    found = check_stability(loop, paper_test=False)
    stable = found.verdict == "stable"
    reason = "" if stable else " ".join(loop.timing.withheld)
    return Finding(stable, found.verdict, found.rho, found.interval, reason)


@is_stable.register
def _is_string_stable(system: StringSetup) -> Finding:
    found = check_string(system, paper_test=False)
    gain, stable = found.gains[found.critical], found.verdict == "stable"
    if not (found.has_gain and gain.time_gap):
        return Finding(stable, found.verdict, reason=found.explanation)
    low, high = (end / gain.time_gap for end in gain.interval)
    reason = "" if stable else " ".join(system.network.withheld)
    return Finding(stable, found.verdict, gain.min_time_gap / gain.time_gap, (low, high), reason)


def real_loop_settles(system: System) -> Finding:
    """For a loop that is shown stable."""
    real = simulate_real_loop(system.loops[0], effort=SEARCH_EFFORT)
    verdict = "does not settle" if real.misleading else "settles"
    return Finding(not real.misleading, verdict, reason=real.explanation * real.misleading)
