"""The smallest change of each kind that makes a loop stable with a margin."""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.changed_delays import mean_end_to_end, on_timing, with_added
from ncs_testbed.studies.advice.findings import Change
from ncs_testbed.studies.advice.ladders import Rung
from ncs_testbed.studies.advice.trials import Trials, decay_rate
from ncs_testbed.time_limit import check_time

# A cure must bear this share more of the loop's whole delay; or, if no rung does, the next.
_DELAY_MARGINS, _LEAST_MARGIN = (0.25, 0.1), 0.04
# Its errors must decay at this share of the rate of its ladder's best rung, or faster.
_DECAY_SHARE = 0.5


class _Candidate(NamedTuple):
    rung: Rung
    loop: Setup
    decay: float  # from a rough ρ


def cure_from(trials: Trials, kind: str, ladder: Sequence[Rung]) -> Change | None:
    """The first rung that decays briskly and bears more delay. Failing that, any that bears more
    delay; and failing that, the one that decays fastest, if it is stable."""
    candidates = _roughly_stable(trials, ladder)
    fastest_first = sorted(candidates, key=lambda each: -each.decay)
    brisk = [each for each in candidates if each.decay >= _DECAY_SHARE * fastest_first[0].decay]
    for share, candidate in (
        *product(_DELAY_MARGINS, brisk),
        *product(_DELAY_MARGINS, fastest_first[len(brisk) :]),
        *product([_LEAST_MARGIN], fastest_first),
    ):
        margin = _margin_borne(trials, candidate.loop, share)
        if margin and (change := _if_stable(trials, kind, candidate, margin)):
            return change
    return next(filter(None, (_if_stable(trials, kind, each, 0.0) for each in fastest_first)), None)


def calmest_first(changes: Sequence[Change]) -> list[Change]:
    """By margin over half-life. Those without a margin stay only if no other has one."""
    with_margin = [change for change in changes if change.added_delay]
    return sorted(
        with_margin or changes,
        key=lambda change: (-(change.added_delay or 0) / (change.half_life or 1), change.half_life),
    )


def _roughly_stable(trials: Trials, ladder: Sequence[Rung]) -> list[_Candidate]:
    candidates = []
    for rung in ladder:
        check_time()
        with suppress(InputError):  # not every plant has a design of every kind
            loop = rung.loop or trials.rebuild(rung.changes)
            if (rho := trials.rough_rho(loop)) < 1:
                candidates.append(_Candidate(rung, loop, decay_rate(rho, loop.period)))
    return candidates


def _margin_borne(trials: Trials, loop: Setup, share: float) -> float:
    """This share of the whole delay, if the verdict is stable with it added; and else 0.

    The whole delay is the network's mean, the plant's dead time and the hold's half a period.
    """
    whole = (mean_end_to_end(loop.timing, 2000) or 0) + loop.plant.dead_time + loop.period / 2
    margin = float(f"{share * whole:.2g}")
    with suppress(InputError):
        slower = on_timing(loop, with_added(loop.timing, margin))
        if trials.rough_rho(slower) < 1 and trials.verdict(slower).verdict == "stable":
            return margin
    return 0.0


def _if_stable(trials: Trials, kind: str, candidate: _Candidate, margin: float) -> Change | None:
    rung, loop, _ = candidate
    found = trials.verdict(loop)
    if found.verdict != "stable":
        return None
    half_life = math.log(2) / decay_rate(found.rho, loop.period)
    return Change(kind, rung.description, rung.flags, found.rho, half_life, margin)
