"""A linear controller that was designed for deviations from an operating point."""

from dataclasses import dataclass

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.files.stored import stored
from ncs_testbed.model.dynamics import OperatingPoint


@stored("Trimmed")
@dataclass(frozen=True, eq=False)
class Trimmed:
    """u = u₀ + inner(r − y, r − y₀), such as a quadrotor's feedback on top of its hover thrust."""

    inner: PrimaryController
    origin: OperatingPoint

    @property
    def initial(self) -> Array:
        return self.inner.initial

    @property
    def outputs(self) -> int:
        return self.inner.outputs

    @property
    def reads(self) -> tuple[int, ...]:
        return self.inner.reads

    def step(
        self, state: Array, error: Array, /, limits: bool = True, reference: Array | None = None
    ) -> tuple[Array, Array]:
        deviation = (0 if reference is None else reference) - self.origin.outputs[:, None]
        commands, state = self.inner.step(state, error, limits, deviation)
        return commands + self.origin.inputs[:, None], state
