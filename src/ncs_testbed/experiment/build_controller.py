"""The primary controller's design, on a model that may first have to be linearised."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ncs_testbed.control.controller import PrimaryController
from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.control.controllers.trimmed import Trimmed
from ncs_testbed.control.equilibrium import trim
from ncs_testbed.control.linearisation import design_model, plant_linearised
from ncs_testbed.errors import InputError
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.model.discrete import check_growth
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Steps

# The fastest pole times the period. The integrator takes a step for every 3 of it.
_STIFFEST = 2000


def design_primary(spec: ControllerSpec, loop: OpenLoop, reference: Steps) -> PrimaryController:
    """A design that rests on the model gets its linearisation at the first reference."""
    model = loop.model
    if model.nonlinear and not spec.reads_model:
        return spec.design(loop)
    if model.nonlinear:
        model = plant_linearised(model, trim(model, reference.first, loop.period))
    check_growth(model.A, loop.period)
    primary = spec.design(replace(loop, model=model.tangent))
    return Trimmed(primary, model.origin) if model.origin else primary


def prepared(plant: Plant, primary: PrimaryController, reference: Steps, period: float) -> Plant:
    """A nonlinear plant with its linearisation, if it has one, and its usual size. One that cannot
    be simulated is refused here, not in the middle of a run."""
    if not (dynamics := plant.nonlinear):
        plant.dynamics(period)
        return plant
    if (step := getattr(dynamics, "step", 0)) > period:
        cause = f"the FMU moves in steps of {step:g} s, which are longer than the period"
        raise KeyMistake("plant", f"{cause}; if it can take shorter ones, give one as `step`")
    with suppress(InputError):
        plant = design_model(plant, primary, reference.first, period)
    if plant.point and (fastest := np.abs(np.linalg.eigvals(plant.A)).max()) * period > _STIFFEST:
        cause = (
            f"it is too stiff: its fastest pole ({fastest:.3g} rad/s) is past the limit of "
            f"{_STIFFEST:,} / period; leave that mode out"
        )
        raise KeyMistake("plant", cause)
    at_rest = (plant.point.state, plant.point.inputs) if plant.point else ()
    sizes = (plant.initial_state, reference.values, plant.input_min, plant.input_max, *at_rest)
    size = max(np.abs(part[np.isfinite(part)]).max(initial=1) for part in sizes)
    return replace(plant, nonlinear=replace(dynamics, usual_size=float(size)))
