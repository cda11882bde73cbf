"""What was designed for an experiment, and the sweep over the filter's pole behind it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.smith.filter_pole import PoleTrial, choose_pole
from ncs_testbed.control.compensators.smith.keys import SmithDesigner, SmithKeys
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.controllers.dynamic import DynamicController, ObserverController
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import designer_of
from ncs_testbed.experiment.schema import CompensatorSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.parallel import one_thread
from ncs_testbed.simulation.linear_loop import without_network
from ncs_testbed.studies.variants import own_spec


@dataclass(frozen=True, eq=False)
class Design:
    """Only the Smith predictors have `trials`; `no_sweep` says why they may lack them."""

    setup: Setup
    spec: CompensatorSpec
    trials: tuple[PoleTrial, ...] = ()
    assumed_delay: float | None = None
    no_sweep: str | None = None

    @property
    def predictor(self) -> SmithPredictor | None:
        compensator = self.setup.controller.compensator
        return compensator if isinstance(compensator, SmithPredictor) else None

    @property
    def alpha(self) -> float | None:
        return self.predictor.alpha if self.predictor else None

    @property
    def auto_alpha(self) -> float | None:
        """What `alpha: auto` picks."""
        return choose_pole(self.trials) if self.trials else None

    @property
    def ideal_poles(self) -> Array:
        """Of the true plant under the primary controller with no network, largest first."""
        return self._without_network[0]

    @property
    def notes(self) -> list[str]:
        return self._without_network[1]

    @cached_property
    def _without_network(self) -> tuple[Array, list[str]]:
        return without_network(self.setup)

    @property
    def ideal_pole_radius(self) -> float | None:
        """None if the loop has no linearisation."""
        return float(abs(self.ideal_poles[0])) if self.ideal_poles.size else None

    def as_data(self) -> dict[str, Any]:
        plant, compensator = self.setup.plant, self.setup.controller.compensator
        data = {
            "compensator": compensator.kind,
            "states": list(plant.states),
            "inputs": list(plant.inputs),
            "outputs": list(plant.outputs),
            **_gains(self.setup),
            "ideal_pole_radius": self.ideal_pole_radius,
            "alpha": self.alpha,
            "auto_alpha": self.auto_alpha,
            "assumed_delay": self.assumed_delay,
            "filter": None,
            "sweep": [asdict(trial) for trial in self.trials],
            "notes": self.notes,
        }
        if isinstance(compensator, SmithPredictor):
            coefficients = compensator.filter.tolist()
            data["filter"] = {"orders": compensator.orders, "coefficients": coefficients}
        elif isinstance(compensator, TimestampFilter):
            data["filter"] = {
                "computation_delay": compensator.computation,
                "actuation_delays": compensator.downstream.tolist(),
                "delivery": compensator.delivery.tolist(),
                "window": compensator.window,
                "measurement_std": np.sqrt(compensator.measurement).tolist(),
                "horizon": schedule.horizon if (schedule := self.setup.controller.schedule) else 1,
                "plan_due": schedule.due.tolist() if schedule else None,
            }
        return data


def _gains(setup: Setup) -> dict[str, Any]:
    """The gains of state feedback, and the discrete matrices of a controller with dynamics."""
    primary = setup.controller.primary
    data: dict[str, Any] = {"integrate": [], "K": None, "Ki": None, "L": None, "matrices": None}
    if isinstance(primary, Primary | ObserverController):
        data["integrate"] = [setup.plant.outputs[output] for output in primary.integrated]
        data |= {"K": primary.K.tolist(), "Ki": primary.Ki.tolist()}
    if isinstance(primary, ObserverController):
        data["L"] = primary.L.tolist()
    if isinstance(primary, DynamicController):
        names = ("A", "B", "C", "D", "Br", "Dr")
        data["matrices"] = {name: getattr(primary, name).tolist() for name in names}
    return data


def describe_design(setup: Setup, progress: Callable[[float], None] | None = None) -> Design:
    spec = own_spec(setup)
    if not isinstance(setup.controller.compensator, SmithPredictor):
        return Design(setup, spec)
    assert isinstance(spec, SmithKeys)
    designer = SmithDesigner(spec, designer_of(setup).linearised)
    delay = designer.assumed_delay if spec.type == "fsp" else None
    try:
        with one_thread():
            return Design(setup, spec, tuple(designer.pole_sweep(progress)), delay)
    except InputError as error:
        # The chosen pole has a filter, even if another pole of the sweep has none.
        return Design(setup, spec, (), delay, str(error))
