"""A delay whose logarithm is normal."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families.family import Family


class Lognormal(Family):
    @property
    def _log_variance(self) -> float:
        return math.log1p((self.std / self.mean) ** 2)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        variance = self._log_variance
        return rng.lognormal(math.log(self.mean) - variance / 2, variance**0.5, count)

    def log_density(self, times: Array) -> Array:
        logs, variance = np.log(self._ratio(times)), self._log_variance
        exponent = (logs + variance / 2) ** 2 / variance + math.log(2 * math.pi * variance)
        return np.asarray(-exponent / 2 - logs - math.log(self.mean))

    def survival(self, times: Array) -> Array:
        from scipy import special

        logs, variance = np.log(self._ratio(times)), self._log_variance
        return np.asarray(special.ndtr(-(logs + variance / 2) / variance**0.5))
