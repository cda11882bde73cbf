"""A linear controller that was designed for deviations from an operating point."""

from dataclasses import dataclass, replace

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.control.description import Description
from ncs_testbed.files.stored import stored
from ncs_testbed.model.dynamics import OperatingPoint
from ncs_testbed.model.plant import Plant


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

    def describe(self, plant: Plant, model: Plant, period: float) -> Description:
        describe = getattr(self.inner, "describe", None)
        inner = describe(plant, model, period) if describe else Description("Primary controller")
        inputs = dict(zip(plant.inputs, self.origin.inputs.tolist(), strict=True))
        added = ", ".join(f"{name} = {value:.4g}" for name, value in inputs.items())
        text = f"To that it adds the inputs that hold the model at its operating point: {added}."
        return replace(inner, items=[*inner.items, text], data={**inner.data, "trim": inputs})
