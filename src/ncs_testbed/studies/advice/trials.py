"""Verdicts on variants of the loop that advice is sought for."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.stability.changed_delays import on_timing, with_scaled
from ncs_testbed.stability.changed_losses import with_losses_scaled
from ncs_testbed.stability.growth.offsets import drawn_offsets
from ncs_testbed.stability.growth.rate import Effort
from ncs_testbed.stability.verdict import Stability, check_stability, worst_point
from ncs_testbed.stability.worst_case import contexts_in, worst_growth
from ncs_testbed.time_limit import check_time
from ncs_testbed.timing.stages import DELAYS, LOSSES, SAME_INSTANT, SENSOR_DELAYS, Timing
from ncs_testbed.timing.whole_runs import pooled_stages

# The loop that the same command would judge with these changes, by dotted key.
Rebuild: TypeAlias = Callable[[Mapping[str, Any]], Setup]

# From this share on, measurements past their deadline are told, and a later one is tried.
OFTEN_LATE = 0.05
_ROUGH = Effort(0.125, refine=False)


@dataclass(frozen=True, eq=False)
class Trials:
    """`measured` says that a recording gives the timing, so that no key can change it."""

    setup: Setup
    stability: Stability
    rebuild: Rebuild
    measured: bool

    def rough_rho(self, variant: Setup) -> float:
        """At the present worst offsets, where those still fit. It only chooses what to test."""
        check_time()
        point, entries = worst_point(self.setup, self.stability), drawn_offsets(variant.timing)
        fits = entries.keys() == drawn_offsets(self.setup.timing).keys() and all(
            entry.low <= value <= entry.high
            for entry, value in zip(entries.values(), point, strict=True)
        )
        offsets = point if fits else None
        return worst_growth(variant, contexts_in(variant.timing), _ROUGH, offsets)[0].rho

    def verdict(self, variant: Setup) -> Stability:
        check_time()
        return check_stability(variant, paper_test=False)

    def with_stage_scaled(self, stage: str, factor: float) -> Setup:
        """The loop with one stage's delays or losses multiplied, and its design as it is."""
        scale = with_losses_scaled if stage in LOSSES else with_scaled
        return on_timing(self.setup, scale(self.setup.timing, factor, [stage]))

    def costliest_stage(self) -> tuple[str | None, float]:
        """The stage without which a rough ρ is lowest, and that ρ."""
        costliest, lowest = None, math.inf
        for stage in filter(self.setup.timing.longest, (*DELAYS, *LOSSES)):
            try:
                rho = self.rough_rho(self.with_stage_scaled(stage, 0))
            except InputError:
                continue
            if rho < lowest:
                costliest, lowest = stage, rho
        return costliest, lowest


def decay_rate(rho: float, period: float) -> float:
    """−ln ρ / T: how fast the mean square shrinks, per second."""
    return -math.log(max(rho, 1e-12)) / period


def share_past_deadline(timing: Timing) -> float:
    """Of the measurements that the controller waits for, from the sensor with the highest."""
    if timing.on_timer or not timing.awaited:
        return 0.0
    stages, awaited = pooled_stages(timing, 4000), list(timing.awaited)
    arrivals = sum(stages[stage][:, awaited] for stage in SENSOR_DELAYS)
    late = (arrivals > timing.deadline + SAME_INSTANT) & (
        stages["sensing_message_loss"][:, awaited] == 0
    )
    return float(late.mean(axis=0).max())
