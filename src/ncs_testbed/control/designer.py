"""What the design of a compensator may use, and the keys that ask for one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.control.controller import Compensator, Controller, PrimaryController
from ncs_testbed.control.description import Description
from ncs_testbed.control.equilibrium import equilibrium
from ncs_testbed.control.linearisation import design_model, linearisation
from ncs_testbed.control.linearity import is_linear
from ncs_testbed.files.fields import KeyMistake, Spec
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Scenario
from ncs_testbed.model.stochastic import MeanModel, StochasticModel, stochastic_model
from ncs_testbed.model.timeout import Timeout
from ncs_testbed.timing.stages import Timing
from ncs_testbed.timing.whole_runs import pooled_stages

_DESIGN_CYCLES = 20_000
SHORTEST_DESIGN = 1000


class CompensatorKeys(Spec):
    """A type of compensator: its keys, its design, and what reports say of it."""

    type: str = "none"
    # Whether the design reads the model's matrices, so that a nonlinear one is linearised first.
    reads_model: ClassVar[bool] = True
    # Whether the design depends on the primary controller.
    needs_controller: ClassVar[bool] = True
    # Whether it takes much longer than the others to simulate and test.
    slow_to_run: ClassVar[bool] = False

    @property
    def of_its_type(self) -> "CompensatorKeys":
        """A block holds the keys of every type. This has those of its `type`, and its methods."""
        kind: type[CompensatorKeys] = COMPENSATORS[self.type]
        for name, field in kind.model_fields.items():
            shared = type(self).model_fields[name]
            if name != "type" and repr(field) != repr(shared):
                cause = f"`{self.type}` has a key `{name}`, which another type has too; rename it"
                raise KeyMistake("compensator.type", cause)
        return kind.model_construct(**{name: getattr(self, name) for name in kind.model_fields})

    def design(self, loop: "Designer") -> Compensator:
        raise NotImplementedError

    def summary(self) -> str:
        """What the compensator does, in a line for someone who has not met it."""
        return f"The type `{self.type}`, which does not describe itself."

    def describe(
        self, step: Compensator, loop: "Designer", progress: Callable[[float], None] | None
    ) -> Description:
        """What `ncs design` shows of the `step` that was designed for `loop`."""
        return Description("Compensator", headline=self.summary())

    @staticmethod
    def for_later_deadline(step: Compensator, loop: "Designer") -> Compensator:
        """The same design, fit to run on the slower timing of `loop`, as a margin's search asks."""
        return step


@dataclass(frozen=True, eq=False)
class Designer:
    """Compensators for one model, primary controller and timing."""

    model: Plant
    sensors: Sequence[Sequence[int]]
    primary: PrimaryController
    timing: Timing
    scenario: Scenario
    outside_actuators: tuple[int, ...] = ()  # the user's own nodes
    nonlinear_model: Plant | None = None  # of which `model` is the tangent
    timeout: Timeout | None = None

    @cached_property
    def linearised(self) -> "Designer":
        """The same with a linear `model`. Raises InputError if a nonlinear one has no tangent."""
        if not (model := self.model).nonlinear:
            return self
        if not model.point:
            model = design_model(model, self.primary, self._reference, self.timing.period)
        return replace(self, model=model.tangent, nonlinear_model=model)

    @cached_property
    def linear_primary(self) -> PrimaryController:
        """For a design that tests the closed loop."""
        if is_linear(self.primary):
            return self.primary
        model = self.nonlinear_model or self.model
        at = equilibrium(model, self.primary, self._reference, self.timing.period)
        return linearisation(model, self.primary, at).primary

    @property
    def _reference(self) -> Array:
        return self.scenario.reference.first

    @property
    def measured(self) -> list[int]:
        return sorted(output for sensor in self.sensors for output in sensor)

    @cached_property
    def stochastic_model(self) -> StochasticModel:
        """With a constant disturbance in every direction that can be pushed."""
        return self.sampled(self.model.disturbance_directions(), self.timing)

    @property
    def mean_model(self) -> MeanModel:
        return self.stochastic_model.mean()

    def sampled(
        self, pushes: Array, timing: Timing, cycles: int = _DESIGN_CYCLES
    ) -> StochasticModel:
        model = self.model
        cycles = max(min(cycles, 2_000_000 // model.A.size), SHORTEST_DESIGN)
        stages = pooled_stages(timing, cycles)
        return stochastic_model(model, pushes, self.sensors, timing, stages)

    def controller(self, spec: CompensatorKeys) -> Controller:
        keys = spec.of_its_type
        loop = self.linearised if keys.reads_model else self
        origin = loop.nonlinear_model.origin if loop.nonlinear_model else None
        return Controller(self.primary, keys.design(loop), origin=origin)

    def check_measured(self, outputs: Sequence[int]) -> None:
        missing = [self.model.outputs[at] for at in outputs if at not in self.measured]
        if missing:
            names = ", ".join(missing)
            cause = f"none measures {names}; only the compensator `timestamp` can do without"
            raise KeyMistake("sensors", cause)
