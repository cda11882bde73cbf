"""The inverse Gaussian, or Wald, distribution, which the paper uses."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.timing.families.family import Family


class InverseGaussian(Family):
    def draw(self, rng: np.random.Generator, count: int) -> Array:
        return rng.wald(self.mean, self.mean / (self.std / self.mean) ** 2, count)

    def log_density(self, times: Array) -> Array:
        ratio, shape = np.maximum(self._ratio(times), 1e-100), self._shape
        exponent = shape * (ratio - 1) ** 2 / ratio + 3 * np.log(ratio)
        return np.asarray(-(exponent + math.log(2 * math.pi / shape)) / 2 - math.log(self.mean))

    def survival(self, times: Array) -> Array:
        from scipy import special

        ratio = np.maximum(self._ratio(times), 1e-100)
        root = np.sqrt(self._shape / ratio)
        near, far = root * (ratio - 1), root * (ratio + 1)
        # The usual exp(2·shape)·Φ(−far) overflows for a narrow distribution.
        mirrored = np.exp(-(near**2) / 2) * special.erfcx(far / math.sqrt(2)) / 2
        return np.asarray(np.maximum(special.ndtr(-near) - mirrored, 0))
