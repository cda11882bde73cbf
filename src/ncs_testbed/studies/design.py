"""What was designed for an experiment, and the sweep over the filter's pole behind it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.smith.filter_pole import PoleTrial, choose_pole
from ncs_testbed.control.compensators.smith.keys import SmithDesigner, SmithKeys
from ncs_testbed.control.compensators.smith.predictor import SmithPredictor
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.controllers.integrators import with_integrators
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import designer_of
from ncs_testbed.experiment.schema import CompensatorSpec
from ncs_testbed.experiment.setup import Setup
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
        return ideal_poles(self.setup)

    def as_data(self) -> dict[str, Any]:
        primary, compensator = self.setup.controller.primary, self.setup.controller.compensator
        plant = self.setup.plant
        data = {
            "compensator": compensator.kind,
            "states": list(plant.states),
            "inputs": list(plant.inputs),
            "integrate": [plant.states[state] for state in primary.integrated],
            "K": primary.K.tolist(),
            "Ki": primary.Ki.tolist(),
            "ideal_pole_radius": float(abs(self.ideal_poles[0])),
            "alpha": self.alpha,
            "auto_alpha": self.auto_alpha,
            "assumed_delay": self.assumed_delay,
            "filter": None,
            "sweep": [asdict(trial) for trial in self.trials],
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
            }
        return data


def ideal_poles(setup: Setup) -> Array:
    """Of the true plant under the primary controller with no delay, largest first."""
    primary = setup.controller.primary
    Phi, Gamma = with_integrators(setup.plant, setup.period, primary.integrated)
    poles = np.linalg.eigvals(Phi + Gamma @ np.hstack([-primary.K, primary.Ki]))
    return np.asarray(poles[np.argsort(-np.abs(poles))])


def describe_design(setup: Setup, progress: Callable[[float], None] | None = None) -> Design:
    spec = own_spec(setup)
    if not isinstance(setup.controller.compensator, SmithPredictor):
        return Design(setup, spec)
    assert isinstance(spec, SmithKeys)
    designer = SmithDesigner(spec, designer_of(setup))
    delay = designer.assumed_delay if spec.type == "fsp" else None
    try:
        with threadpool_limits(1):
            return Design(setup, spec, tuple(designer.pole_sweep(progress)), delay)
    except InputError as error:
        # The chosen pole has a filter, even if another pole of the sweep has none.
        return Design(setup, spec, (), delay, str(error))
