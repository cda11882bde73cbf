"""The models that `ncs identify` fits: limits on the command, a dead time, a transfer function."""

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array

Kind: TypeAlias = Literal[
    "first_order", "integrating", "second_order", "double_integrating", "higher_order"
]
KINDS: tuple[Kind, ...] = (
    "first_order",
    "integrating",
    "second_order",
    "double_integrating",
    "higher_order",
)


@dataclass(frozen=True)
class CommandLimits:
    """What happens to a command before the linear part, in this order and in the command's units.

    It is clipped to `low` and `high`, loses `dead_band` of its size, and moves by at most `rate`
    a second. With `cutoff`, a command beyond the dead band keeps its size. With `servo`, the rate
    limits the first lag itself: x' = clip((u − x) / lag, ±rate).
    """

    low: float | None = None
    high: float | None = None
    dead_band: float | None = None
    rate: float | None = None
    cutoff: bool = False
    servo: bool = False

    @property
    def present(self) -> dict[str, float]:
        names = ("low", "high", "dead_band", "rate")
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def static(self, values: Array) -> Array:
        """The commands after all but the rate limit."""
        if self.low is not None or self.high is not None:
            values = np.clip(values, self.low, self.high)
        if self.dead_band is None:
            return values
        if self.cutoff:
            return np.where(np.abs(values) > self.dead_band, values, 0.0)
        return np.asarray(values - values.clip(-self.dead_band, self.dead_band))


@dataclass(frozen=True)
class Lag:
    """The factor time·s + 1, or with a damping, (time / (2·damping))²·s² + time·s + 1."""

    time: float
    damping: float | None = None

    @property
    def polynomial(self) -> list[float]:
        square = [] if self.damping is None else [(self.time / (2 * self.damping)) ** 2]
        return [*square, self.time, 1.0]

    @property
    def poles(self) -> tuple[complex, ...]:
        """A double pole is split a little, so that partial fractions exist."""
        if self.damping is None:
            return (-1 / self.time,)
        spread = self.damping**2 - 1
        root = (spread if abs(spread) > 1e-7 else 1e-7) ** 0.5
        frequency = 2 * self.damping / self.time
        return -frequency * (self.damping + root), -frequency / (self.damping + root)


@dataclass(frozen=True)
class ProcessModel:
    """From one command to one measurement: e^(−s·dead_time)·N(s) / (s^integrators·Π lags).

    `numerator` holds N's coefficients, highest power first.
    """

    dead_time: float
    lags: tuple[Lag, ...]
    integrators: int = 0
    numerator: tuple[float, ...] = (1.0,)
    limits: CommandLimits = field(default_factory=CommandLimits)

    @property
    def gain(self) -> float:
        """The steady gain; for an integrator the steady rate, and for two the acceleration."""
        return self.numerator[-1]

    @property
    def total_lag(self) -> float:
        return sum(lag.time for lag in self.lags)

    @property
    def response_time(self) -> float:
        """The mean delay, −G'(0) / G(0) without the integrators. A zero can make it negative."""
        lead = self.numerator[-2] / self.gain if self.zero_count and self.gain else 0.0
        return self.dead_time + self.total_lag - lead

    @property
    def time_span(self) -> float:
        """How long the response takes, whatever the zeros do to its mean."""
        return self.dead_time + self.total_lag

    @property
    def mostly_settles(self) -> bool:
        """Whether its integrator is only a small ramp on a response that settles, like a tail."""
        return bool(self.integrators) and self.response_time < -5 * self.time_span

    @property
    def slope_limit(self) -> float | None:
        """The most that the output moves in a second for long, if a limit sets that."""
        limits = self.limits
        sizes = [size for size in (limits.low, limits.high) if size is not None]
        if self.integrators == 1 and sizes:
            return float(np.abs(limits.static(np.array(sizes)) * self.gain).max())
        return limits.rate * abs(self.gain) if limits.rate and not self.integrators else None

    @property
    def order(self) -> int:
        """The number of poles, without the integrators."""
        return sum(len(lag.polynomial) - 1 for lag in self.lags)

    @property
    def zero_count(self) -> int:
        return len(self.numerator) - 1

    @property
    def kind(self) -> Kind:
        if self.integrators:
            return "integrating" if self.integrators == 1 else "double_integrating"
        if self.order > 2 or self.zero_count:
            return "higher_order"
        return "first_order" if self.order == 1 else "second_order"

    @property
    def poles(self) -> list[complex]:
        """Without the integrators'. Equal poles are moved apart a little."""
        poles: list[complex] = []
        for lag in self.lags:
            close = any(abs(new / old - 1) < 1e-4 for new in lag.poles for old in poles)
            poles += [pole * 1.0007 if close else pole for pole in lag.poles]
        return poles

    @property
    def denominator(self) -> list[float]:
        """Highest power first."""
        product = np.ones(1)
        for lag in self.lags:
            product = np.convolve(product, lag.polynomial)
        return [*product.tolist(), *[0.0] * self.integrators]

    def frequency_response(self, frequencies: Array) -> Array:
        """At these frequencies in rad/s, without the limits."""
        s = 1j * frequencies
        rational = np.polyval(self.numerator, s) / np.polyval(self.denominator, s)
        return np.asarray(rational * np.exp(-s * self.dead_time))


def two_lags(first: float, second: float) -> Lag:
    """The second-order factor with these two time constants."""
    return Lag(first + second, (first + second) / (2 * math.sqrt(first * second)))
