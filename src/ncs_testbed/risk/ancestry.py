"""What one group of runs drew, kept so that the story of a failing one can be told."""

import numpy as np

from ncs_testbed.arrays import Array

_PRUNE_EVERY = 64


class Ancestry:
    """Most runs share their early ancestors, so what has no living descendant is dropped."""

    def __init__(self) -> None:
        # For each cycle: the values (rows, runs), and each run's column in the cycle before.
        self._values: list[Array] = []
        self._parents: list[Array] = []

    def add(self, values: Array, parents: Array) -> None:
        self._values.append(values)
        self._parents.append(parents)
        if len(self._values) % _PRUNE_EVERY == 0:
            self._prune()

    def of(self, run: int) -> Array:
        """(cycles, rows): the values of a run of the newest cycle, and of its ancestors."""
        path = []
        for values, parents in zip(self._values[::-1], self._parents[::-1], strict=True):
            path.append(values[:, run])
            run = parents[run]
        return np.array(path[::-1])

    def _prune(self) -> None:
        for cycle in range(len(self._values) - 1, 0, -1):
            living, self._parents[cycle] = np.unique(self._parents[cycle], return_inverse=True)
            if living.size == self._values[cycle - 1].shape[1] == 1:
                return
            self._values[cycle - 1] = self._values[cycle - 1][:, living]
            self._parents[cycle - 1] = self._parents[cycle - 1][living]
