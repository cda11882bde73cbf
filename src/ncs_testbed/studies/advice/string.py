"""What would make a vehicle string stable. Each change is tested before it is named."""

import math
import shlex
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.string.setup import EXTRAPOLATING, StringSetup
from ncs_testbed.stability.string.gain import gains
from ncs_testbed.stability.string.verdict import check_string
from ncs_testbed.studies.advice.findings import Advice, Change
from ncs_testbed.studies.string import StringStudy


def advise_on_string(
    study: StringStudy, rebuild: Callable[[Mapping[str, Any]], StringSetup]
) -> Advice:
    setup, string = study.setup, study.string
    if string.vehicle_loop.verdict == "unstable":
        sentence = (
            f"Change the gains of vehicle {string.worst_vehicle + 1} first. Its loop needs kd well "
            "above kp × (engine_lag + dead_time), and both gains low enough for its dead time."
        )
        return Advice([sentence], [], cause="own_loop")
    if string.verdict == "stable":
        link = " `ncs margin` finds how much more delay or loss the links bear." * bool(setup.v2v)
        spare = min(gain.time_gap - gain.interval[1] for gain in string.gains)
        return Advice([f"The time gap has {spare:.3f} s to spare.{link}"], [])

    found = list(string.gains)
    if setup.v2v and setup.v2v.as_configured:
        found += gains(replace(setup, v2v=setup.v2v.with_stages(setup.v2v.as_configured)))
    gap = f"{math.floor(100 * max(gain.interval[1] for gain in found) + 1.5) / 100:g}"
    trials = [("controller.time_gap", f"{gap}s", f"a time gap of {gap} s")]
    if setup.v2v and setup.compensator == "none":
        trials.append(("compensator.type", EXTRAPOLATING, "the compensator timestamp"))
    advice = Advice([], [])
    for key, value, description in trials:
        with suppress(InputError):
            changed = rebuild({key: value})
            if (result := check_string(changed, paper_test=False)).verdict == "stable":
                flags = ("--set", f"{key}={value}")
                kind = key.partition(".")[0]
                advice.changes.append(Change(kind, description, flags, result.vehicle_loop.rho))
                advice.sentences.append(f"String stable with {description}: `{shlex.join(flags)}`")
    if not advice.changes:
        advice.sentences.append("No time gap was shown stable; settle the doubts above first.")
    return advice
