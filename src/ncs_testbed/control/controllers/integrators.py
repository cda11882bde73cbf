"""The plant with integrators on some outputs, which state feedback is designed for."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.keys import ControllerSpec, OpenLoop
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Names
from ncs_testbed.model.discrete import discretise
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.plants.keys import outputs_named
from ncs_testbed.model.poles import in_s_plane, unreachable_pole


class IntegratingSpec(ControllerSpec):
    integrate: Names = Field(default_factory=list)

    def integrated(self, loop: OpenLoop) -> tuple[int, ...]:
        """The outputs in `integrate`, once it is clear that some gain can stabilise the loop."""
        integrated = outputs_named("controller.integrate", self.integrate, loop.model)
        Phi, Gamma = with_integrators(loop.model, loop.period, integrated)
        count = len(loop.model.A)
        if (pole := unreachable_pole(Phi[:count, :count], Gamma[:count])) is not None:
            place = in_s_plane(pole, loop.period)
            cause = f"cannot be stabilised: no input reaches its pole at {place}; check A and B"
            raise KeyMistake("plant", cause)
        if unreachable_pole(Phi, Gamma) is not None:
            cause = "cannot be stabilised: the inputs cannot hold these at any chosen value"
            raise KeyMistake("controller.integrate", cause)
        return integrated


def with_integrators(plant: Plant, period: float, integrated: Sequence[int]) -> tuple[Array, Array]:
    """Φ and Γ of [x; z], where z⁺ = z − y[integrated]."""
    count, extra = len(plant.A), len(integrated)
    Phi, Gamma = np.hsplit(discretise(plant.A, plant.B, period), [count])
    summed = np.hstack([-plant.C[list(integrated)], np.eye(extra)])
    return (
        np.vstack([np.hstack([Phi, np.zeros((count, extra))]), summed]),
        np.vstack([Gamma, np.zeros((extra, Gamma.shape[1]))]),
    )
