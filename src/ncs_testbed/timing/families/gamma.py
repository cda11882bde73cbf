"""The gamma distribution, with the shape (mean / std)²."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families.family import Family


class Gamma(Family):
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        relative_variance = (self.std / self.mean) ** 2
        return rng.gamma(1 / relative_variance, self.mean * relative_variance, count)

    def log_density(self, times: Array) -> Array:
        ratio, shape = self._ratio(times), self._shape
        scale = shape * math.log(shape) - math.lgamma(shape) - math.log(self.mean)
        return np.asarray((shape - 1) * np.log(ratio) - shape * ratio + scale)

    def survival(self, times: Array) -> Array:
        from scipy import special

        return np.asarray(special.gammaincc(self._shape, self._shape * self._ratio(times)))
