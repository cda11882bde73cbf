"""What a sweep keeps of one point. The fields' names are those of the stored progress."""

import math
from typing import Literal

from pydantic import BaseModel

from ncs_testbed.arrays import Array
from ncs_testbed.stability.verdict import Stability, Verdict


class StringPoint(BaseModel, frozen=True):
    """The figures of the string verdict, and of the runs beside it."""

    verdict: Verdict
    peak_gain: float | None
    peak_frequency: float | None
    min_time_gap: float | None
    worst_growth: float | None
    least_gap: float
    collision_share: float


class Point(BaseModel, frozen=True):
    """One compensator at one point. A cost is None if a run diverged, or if it has no meaning."""

    verdict: Literal["stable", "unstable", "inconclusive", "not built"]
    rho: float | None = None
    interval: tuple[float, float] | None = None
    cost: float | None = None
    cost_ratio: float | None = None
    worst_cost_ratio: float | None = None
    diverged: int = 0
    reason: str | None = None
    string: StringPoint | None = None


def point_of(stability: Stability, costs: Array, ratios: Array, diverged: int) -> Point:
    return Point(
        verdict=stability.verdict,
        rho=stability.rho,
        interval=stability.interval,
        cost=finite(costs.mean()),
        cost_ratio=finite(ratios.mean()),
        worst_cost_ratio=finite(ratios.max()),
        diverged=diverged,
    )


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
