"""Sensors with their own periods, as whole ratios to the controller's."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ncs_testbed.arrays import Array

# The samples of all sensors must fall in the same places again after this many cycles.
LONGEST_PATTERN = 200
MOST_SAMPLES_A_CYCLE = 100


@dataclass(frozen=True)
class Rate:
    """So many samples in so many cycles. Sample j belongs to the cycle that j · period lies in."""

    samples: int = 1
    cycles: int = 1

    @property
    def slots(self) -> int:
        """The most samples in one cycle."""
        return self.before(1)

    def before(self, cycle: int) -> int:
        """How many samples belong to earlier cycles, which is the number of this one's first."""
        return -(-cycle * self.samples // self.cycles)

    def cycle_of(self, sample: int) -> int:
        return sample * self.cycles // self.samples

    def numbers(self, cycles: Array) -> Array:
        """(slots, cycles): each cycle's samples. An empty slot names a later cycle's sample."""
        return np.asarray(np.arange(self.slots)[:, None] - (-cycles * self.samples // self.cycles))

    def places(self, cycles: Array) -> Array:
        """(slots, cycles): how far into its cycle each sample is, from 0 to below 1, or inf."""
        parts = self.numbers(cycles) * self.cycles - cycles * self.samples
        return np.where(parts < self.samples, parts / self.samples, np.inf)


def nearest_rates(
    period: float, sensor_periods: Sequence[float], tolerance: float = 1e-9
) -> tuple[Rate, ...]:
    """The shortest pattern whose periods are within this share of the wanted ones, or else the
    nearest one that is supported."""
    patterns = np.arange(1, LONGEST_PATTERN + 1)[:, None]
    wanted = patterns * period / np.array(sensor_periods)
    samples = wanted.round().clip(1, patterns * MOST_SAMPLES_A_CYCLE)
    errors = np.abs(wanted / samples - 1).max(axis=1)
    best = int(np.argmax(errors <= max(tolerance, errors.min() + 1e-12)))
    ratios = (Fraction(int(count), best + 1) for count in samples[best])
    return tuple(Rate(ratio.numerator, ratio.denominator) for ratio in ratios)


def nearest_periods(
    period: float, sensor_periods: Sequence[float], tolerance: float = 1e-9
) -> tuple[float, ...]:
    """The sensors' periods, each rounded to a ratio of whole numbers times `period`."""
    rates = nearest_rates(period, sensor_periods, tolerance)
    return tuple(period * (rate.cycles / rate.samples) for rate in rates)
