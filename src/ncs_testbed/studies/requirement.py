"""What `ncs check` finds of each requirement."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from scipy.special import betaincinv

Standing: TypeAlias = Literal["met", "broken", "inconclusive"]
BY_STABILITY: dict[str, Standing] = {
    "stable": "met",
    "unstable": "broken",
    "inconclusive": "inconclusive",
}


@dataclass(frozen=True)
class Requirement:
    """`name` is its key under `require`. `required` and `found` are in that key's unit."""

    name: str
    verdict: Standing
    explanation: str
    required: float | None = None
    found: float | None = None


def overall(requirements: Iterable[Requirement]) -> Standing:
    verdicts = {each.verdict for each in requirements}
    return "broken" if "broken" in verdicts else "met" if verdicts <= {"met"} else "inconclusive"


def at_most(interval: tuple[float, float], allowed: float) -> Standing:
    return (
        "met" if interval[1] <= allowed else "broken" if interval[0] > allowed else "inconclusive"
    )


def share_interval(count: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval of a chance, from how often it came in so many runs."""
    low = float(betaincinv(count, runs - count + 1, 0.025)) if count else 0.0
    return low, float(betaincinv(count + 1, runs - count, 0.975)) if count < runs else 1.0
