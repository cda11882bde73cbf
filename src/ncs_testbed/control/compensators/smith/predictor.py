"""The filtered Smith predictor at run time, for both `fsp` and `3sfsp`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory, Observation
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.files.stored import stored


@stored("SmithPredictor")
@linear_step
@dataclass(frozen=True, eq=False)
class SmithPredictor:
    """A stable realisation. Its state is s = [filter and model; y; bias], and

        prediction = output · s,    s⁺ = transition · s + drive · u.

    Between steps y holds the expected measurement, which stands in for one that is missing; `bias`
    learns what a constant disturbance adds to it. `filter[q]` is the coefficient (p, p) of
    1 / (z − alpha)^q in F(z), kept for display. It predicts the outputs in `measured`, by default
    all, and gives 0 for the others.
    """

    kind: str
    alpha: float
    filter: Array
    transition: Array
    drive: Array
    output: Array
    initial: Array
    measured: tuple[int, ...] | None = None
    window: ClassVar[int] = 1
    history: ClassVar[int] = 0

    @property
    def orders(self) -> list[int]:
        """The order of each row of the filter."""
        used = np.abs(self.filter).max(axis=2) > 0
        return [int(np.flatnonzero(row).max(initial=0)) for row in used.T]

    def start(self, runs: int) -> Memory:
        return {"measured_before": np.zeros((len(self.output), runs), dtype=bool)}

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        rows = slice(None) if self.measured is None else list(self.measured)
        count, arrived = len(self.output), seen.arrived[0, rows]
        state = state.copy()
        expected, bias = state[-2 * count : -count], state[-count:]
        surprise = (seen.values[0, rows] - expected) * arrived
        # After a gap the surprise has built up over several cycles and would overstate the bias.
        bias += (1 - self.alpha) * surprise * memory["measured_before"]
        expected += surprise
        predicted = np.zeros(seen.values[0].shape)
        predicted[rows] = self.output @ state
        return predicted, state, {"measured_before": arrived}

    def commit(self, state: Array, commands: Array) -> Array:
        return np.asarray(self.transition @ state + self.drive @ commands)
