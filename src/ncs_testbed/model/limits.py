"""The corridor within which a loop's outputs must stay."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array


@dataclass(frozen=True, eq=False)
class Limits:
    """Bound b is broken where  sign[b] · (y[output[b]] − value[b]) > 0, and where y is NaN.

    `sign` is 1 for a max and −1 for a min. All three have the shape (bounds,).
    """

    output: Array
    sign: Array
    value: Array

    def excess(self, outputs: Array) -> Array:
        """(bounds, runs), for y (outputs, runs): how far each is past its bound."""
        excess = self.sign[:, None] * (outputs[self.output] - self.value[:, None])
        return np.where(np.isnan(excess), np.inf, excess)

    def in_words(self, bound: int, names: tuple[str, ...]) -> str:
        side = "above" if self.sign[bound] > 0 else "below"
        return f"{names[self.output[bound]]} {side} {self.value[bound]:g}"
