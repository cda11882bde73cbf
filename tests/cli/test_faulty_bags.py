"""Bags that invite a wrong "stable". Those that mislead `ncs topics` are tested with its parts."""

from pathlib import Path

import pytest

BAGS = Path(__file__).parents[1] / "data" / "faults" / "bags"


def analysed(ncs, bag, experiment, *options):
    options = ("--experiment", BAGS / f"{experiment}.yaml", "--require-stable", *options)
    outcome = ncs("analyze", BAGS / bag, *options, "--json")
    assert outcome.status == 3
    return outcome.json


def test_zero_stamps_leave_the_sensors_delay_unknown(ncs):
    stability = analysed(ncs, "zero_stamps", "loop", "--set=timing.actuation_delay=0")["stability"]
    assert stability["verdict"] == "inconclusive"
    assert "sensing_delay" in stability["explanation"]
    # x⁺ = x − K·T·x[k − d] with K·T = 0.5 bears a delay of between 2 and 3 periods.
    assert 0.2 < stability["unmeasured_margin"] < 0.3


def test_slow_wheels_are_never_stable(ncs):
    assert analysed(ncs, "slow_wheels", "slow_wheels")["stability"]["verdict"] != "stable"
    stated = ("--set", "timing.actuation_delay=520 ms")
    stability = analysed(ncs, "slow_wheels", "slow_wheels", *stated)["stability"]
    assert (stability["verdict"], stability["rho"]) == ("unstable", pytest.approx(1.13, abs=0.02))
