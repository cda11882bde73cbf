"""What every family of delays provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array


@dataclass(frozen=True)
class Family(ABC):
    """One member of a family, before truncation. Times are in seconds."""

    mean: float
    std: float

    # Other names for it in an experiment.
    aliases: ClassVar[tuple[str, ...]] = ()
    # The keys that an experiment must give. Any family also takes `min` and `max`.
    keys: ClassVar[tuple[str, ...]] = ("mean", "std")
    # It has no values below zero, so its mean must be above.
    positive: ClassVar[bool] = True
    # Its density is constant, so that `min` and `max` say all.
    flat: ClassVar[bool] = False
    # `ncs fit` tries it. That searches the mean and the standard deviation.
    fitted: ClassVar[bool] = True

    @classmethod
    def placed(cls, keys: dict[str, float]) -> tuple[float, float, float]:
        """The mean, the standard deviation and a constant that is added, from the keys."""
        return keys["mean"], keys["std"], 0.0

    @abstractmethod
    def draw(self, rng: np.random.Generator, count: int) -> Array: ...

    @abstractmethod
    def log_density(self, times: Array) -> Array: ...

    @abstractmethod
    def survival(self, times: Array) -> Array:
        """P(delay > time), which keeps its digits far out in the tail."""

    @property
    def _shape(self) -> float:
        return (self.mean / self.std) ** 2

    def _ratio(self, times: Array) -> Array:
        """Times over the mean, kept finite and above zero."""
        return np.asarray(np.clip(times / self.mean, 1e-300, 1e100))
