"""What was designed for an experiment, as its controller and its compensator describe it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Compensator
from ncs_testbed.control.description import Description, PoleTrial
from ncs_testbed.experiment.build import designer_of
from ncs_testbed.experiment.schema import CompensatorSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import one_thread
from ncs_testbed.simulation.linear_loop import without_network
from ncs_testbed.studies.variants import stated_spec

# Every design has these keys, whichever of them its types fill in.
_ALWAYS = ("K", "Ki", "L", "matrices", "assumed_delay", "filter")


@dataclass(frozen=True, eq=False)
class Design:
    """Only a compensator with a pole α has `trials`; `no_sweep` says why it may lack them."""

    setup: Setup
    spec: CompensatorSpec
    compensator: Description

    @cached_property
    def controller(self) -> Description:
        setup, primary = self.setup, self.setup.controller.primary
        if not hasattr(primary, "describe"):
            return Description("Primary controller")
        described: Description = primary.describe(setup.plant, setup.model, setup.period)
        return described

    @property
    def predictor(self) -> Compensator | None:
        return self.setup.controller.compensator if self.compensator.sweep else None

    @property
    def alpha(self) -> float | None:
        return sweep.alpha if (sweep := self.compensator.sweep) else None

    @property
    def auto_alpha(self) -> float | None:
        """What `alpha: auto` picks."""
        return sweep.best if (sweep := self.compensator.sweep) else None

    @property
    def trials(self) -> tuple[PoleTrial, ...]:
        return sweep.trials if (sweep := self.compensator.sweep) else ()

    @property
    def no_sweep(self) -> str | None:
        return sweep.text if (sweep := self.compensator.sweep) and not sweep.trials else None

    @property
    def assumed_delay(self) -> float | None:
        return self.compensator.data.get("assumed_delay")

    @property
    def ideal_poles(self) -> Array:
        """Of the true plant under the primary controller with no network, largest first."""
        return self._without_network[0]

    @property
    def ideal_pole_radius(self) -> float | None:
        """None if the loop has no linearisation."""
        return float(abs(self.ideal_poles[0])) if self.ideal_poles.size else None

    @property
    def notes(self) -> list[str]:
        return self._without_network[1]

    @cached_property
    def _without_network(self) -> tuple[Array, list[str]]:
        return without_network(self.setup)

    def as_data(self) -> dict[str, Any]:
        plant = self.setup.plant
        return {
            "compensator": self.setup.controller.compensator.kind,
            "states": list(plant.states),
            "inputs": list(plant.inputs),
            "outputs": list(plant.outputs),
            "integrate": [],
            **dict.fromkeys(_ALWAYS),
            **self.controller.data,
            **self.compensator.data,
            "ideal_pole_radius": self.ideal_pole_radius,
            "alpha": self.alpha,
            "auto_alpha": self.auto_alpha,
            "sweep": [asdict(trial) for trial in self.trials],
            "notes": self.notes,
        }


def describe_design(setup: Setup, progress: Callable[[float], None] | None = None) -> Design:
    spec = stated_spec(setup)
    keys, loop = spec.of_its_type, designer_of(setup)
    loop = loop.linearised if keys.reads_model else loop
    with one_thread():
        return Design(setup, spec, keys.describe(setup.controller.compensator, loop, progress))
