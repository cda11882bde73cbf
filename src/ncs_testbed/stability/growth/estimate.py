"""What each of the methods returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Growth:
    """The factor by which E|state|² grows in a cycle, in the long run, and bounds on it."""

    rho: float
    low: float
    high: float
    exact: bool = False

    @property
    def decided(self) -> bool:
        return self.high < 1 or self.low > 1
