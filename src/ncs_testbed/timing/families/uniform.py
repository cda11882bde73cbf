"""Every delay between two bounds is as likely as any other."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families.family import Family


class Uniform(Family):
    keys = ("max",)
    flat = True

    @classmethod
    def placed(cls, keys: dict[str, float]) -> tuple[float, float, float]:
        width = keys["max"] - keys["min"]
        return keys["min"] + width / 2, width / math.sqrt(12), 0.0

    @property
    def _width(self) -> float:
        return self.std * math.sqrt(12)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return self.mean + self._width * (rng.random(count) - 0.5)

    def log_density(self, times: Array) -> Array:
        return np.full(times.shape, -math.log(self._width))

    def survival(self, times: Array) -> Array:
        return np.asarray(np.clip(0.5 - (times - self.mean) / self._width, 0, 1))
