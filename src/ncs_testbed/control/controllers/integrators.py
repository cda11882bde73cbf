"""The plant with integrators on some outputs, which state feedback is designed for."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Matrix, Names, shaped
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants.keys import outputs_named


class IntegratingSpec(ControllerSpec):
    integrate: Names = Field(default_factory=list)

    def integrated(self, loop: OpenLoop) -> tuple[int, ...]:
        return outputs_named("controller.integrate", self.integrate, loop.model)


def integral_gain(Ki: Matrix | None, inputs: int, integrators: int) -> Array:
    """Ki (inputs, integrators), checked against `integrate`. It has no columns without one."""
    if bool(integrators) != (Ki is not None):
        raise KeyMistake("controller.Ki", "Ki and `integrate` must be given together")
    rows = Ki or np.zeros((inputs, 0))
    return shaped("controller.Ki", rows, inputs, integrators, "inputs × integrators")


def with_integrators(plant: Plant, period: float, integrated: Sequence[int]) -> tuple[Array, Array]:
    """Φ and Γ of [x; z], where z⁺ = z − y[integrated]."""
    count, extra = len(plant.A), len(integrated)
    Phi, Gamma = np.hsplit(discretise(plant.A, plant.B, period), [count])
    summed = np.hstack([-plant.C[list(integrated)], np.eye(extra)])
    return (
        np.vstack([np.hstack([Phi, np.zeros((count, extra))]), summed]),
        np.vstack([Gamma, np.zeros((extra, Gamma.shape[1]))]),
    )
