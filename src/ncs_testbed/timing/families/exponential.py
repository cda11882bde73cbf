"""A fixed delay, `min`, plus an exponential wait whose mean is `mean`."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families.family import Family


class Exponential(Family):
    keys = ("mean",)
    fitted = False  # the gamma family holds it

    @classmethod
    def placed(cls, keys: dict[str, float]) -> tuple[float, float, float]:
        # The family has no memory, so adding `min` is the same as truncating there, as the others
        # do. Unlike truncation it also works for a `min` of many means.
        return keys["mean"], keys["mean"], keys["min"]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.exponential(self.mean, count)

    def log_density(self, times: Array) -> Array:
        return -times / self.mean - math.log(self.mean)

    def survival(self, times: Array) -> Array:
        return np.asarray(np.exp(-self._ratio(times)))
