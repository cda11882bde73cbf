"""A Setup as JSON, the form in which nodes receive it and bags store it."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ncs_testbed.control.compensators import COMPENSATORS
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.controllers import CONTROLLERS
from ncs_testbed.control.equilibrium import Equilibrium
from ncs_testbed.control.linearisation import Linearisation
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.stored_formats import SETUP_FORMAT, upgraded
from ncs_testbed.experiment.system import System
from ncs_testbed.files.stored import UnknownForm, decode, encode, form_named, stored
from ncs_testbed.files.user_code import CodeLeftOut, without_user_code
from ncs_testbed.model.equations import EquationDynamics
from ncs_testbed.model.flow import Flow
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants import PLANTS
from ncs_testbed.model.scenario import Scenario, Steps, Wave
from ncs_testbed.timing.distributions import Continuous, Finite, Markov, Series
from ncs_testbed.timing.stages import Timing

# The parts of every setup. Controllers and compensators name their own forms.
for _name, _kind in {
    "Setup": Setup,
    "Plant": Plant,
    "EquationDynamics": EquationDynamics,
    "Equilibrium": Equilibrium,
    "Linearisation": Linearisation,
    "Flow": Flow,
    "Scenario": Scenario,
    "Steps": Steps,
    "Wave": Wave,
    "Timing": Timing,
    "Continuous": Continuous,
    "Finite": Finite,
    "Markov": Markov,
    "Series": Series,
    "TimestampFilter": TimestampFilter,
}.items():
    stored(_name)(_kind)


def encode_setup(setup: System) -> dict[str, Any]:
    """Measured series are cut to the part that the run plays."""
    bare = replace(setup.as_played(), experiment={})
    return {"format": SETUP_FORMAT, "experiment": dict(setup.experiment), "setup": encode(bare)}


def decode_setup(document: Mapping[str, Any]) -> System:
    """From any format so far. Raises InputError if it is damaged, or from a later release."""
    try:
        if document["format"] in range(1, SETUP_FORMAT + 1):
            bare = decode(document["setup"], partial(_build, document["format"]))
            setup: System = replace(bare, experiment=document["experiment"])
            for loop in setup.loops:
                _try_one_step(loop)
            return setup
    except UnknownForm as error:
        raise InputError(
            f"the stored experiment has a part called {error.args[0]!r}, which is unknown here: "
            "install the package that adds its type, or upgrade ncs_testbed; else it is damaged"
        ) from error
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise InputError(f"the stored experiment is damaged ({error!r})") from error
    raise InputError(
        f"the stored experiment has format {document['format']!r}, and this release reads "
        f"formats up to {SETUP_FORMAT}; upgrade ncs_testbed"
    )


def stored_class(name: str) -> type:
    """The class behind a stored name. A node imports no more than it takes to find it."""
    return form_named(name, _modules_with_forms())


def _modules_with_forms() -> Iterator[str]:
    # Folders come first, since importing one gives its step alone.
    catalogues = (COMPENSATORS, CONTROLLERS, PLANTS)
    yield from (folder for catalogue in catalogues for folder in catalogue.folders())
    yield "ncs_testbed.experiment.string.setup"
    yield from (module for catalogue in catalogues for module in catalogue.modules())
    yield from (f"ncs_testbed.{layer}" for layer in ("control", "model", "timing", "experiment"))


def _build(stored_format: int, name: str, parts: dict[str, Any]) -> Any:
    return stored_class(name)(**upgraded(name, parts, stored_format))


def _try_one_step(setup: Setup) -> None:
    """Fail here, not deep inside an analysis, if the parts do not fit together."""
    plant, timing = setup.plant, setup.timing
    commands = np.zeros(len(plant.inputs))
    with np.errstate(all="ignore"), without_user_code():
        with suppress(CodeLeftOut):
            commands = setup.session().step(0, 0.0)
        disturbance = setup.exogenous().disturbance(0)[1][0, :, 0]
        A, B, Bw, _ = map(np.nan_to_num, plant.matrices) if plant.nonlinear else plant.matrices
        slope = A @ plant.initial_state + B @ commands + Bw @ disturbance
        plant.drift(plant.initial_state[:, None], commands[:, None])
        plant.output(slope)
    sizes = (len(plant.states), len(plant.inputs), len(setup.sensors), len(setup.sensor_names))
    measured = {state for sensor in setup.sensors for state in sensor}
    if (
        sizes != (slope.size, timing.actuators, timing.sensors, timing.sensors)
        or not measured <= set(range(len(plant.C)))
        or not (timing.period > 0 and np.isfinite([*slope, timing.latest_actuation]).all())
    ):
        raise ValueError("its parts do not fit together")
