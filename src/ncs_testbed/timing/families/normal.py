"""The normal, or Gaussian, distribution."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families.family import Family


class Normal(Family):
    aliases = ("gaussian",)
    positive = False

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.normal(self.mean, self.std, count)

    def log_density(self, times: Array) -> Array:
        return -(((times - self.mean) / self.std) ** 2 + math.log(2 * math.pi * self.std**2)) / 2

    def survival(self, times: Array) -> Array:
        from scipy import special

        return np.asarray(special.ndtr((self.mean - times) / self.std))
