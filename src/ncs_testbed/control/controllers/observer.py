"""State feedback on an estimate, with the user's own gains:

dx̂/dt = A x̂ + B u + L (y − C x̂),  or with `discrete: true`,  x̂⁺ = Φ x̂ + Γ u + L (y − C x̂).
"""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from ncs_testbed.control.controllers.discretisation import DiscretisedSpec
from ncs_testbed.control.controllers.dynamic import ObserverController
from ncs_testbed.control.controllers.estimated import (
    Gains,
    closed_on_estimate,
    observer_controller,
)
from ncs_testbed.control.controllers.integrators import IntegratingSpec, integral_gain
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.on_errors import OnErrorsSpec
from ncs_testbed.files.matrix_fields import Matrix, as_array, shaped
from ncs_testbed.model.discrete import discretise


class ObserverSpec(IntegratingSpec, OnErrorsSpec, DiscretisedSpec):
    title = "State feedback on an observer, with the given gains."
    type: Literal["observer"]
    K: Matrix
    L: Matrix
    Ki: Matrix | None = None
    reads_model: ClassVar[bool] = True
    gain_keys: ClassVar[Mapping[str, float]] = {"K": 1, "Ki": 1}

    def design(self, loop: OpenLoop) -> ObserverController:
        model, integrated = loop.model, self.integrated(loop)
        rows, columns = as_array(self.L, flat_is_column=len(model.A) > 1).shape
        A, B, (count, inputs) = model.A, model.B, model.B.shape
        K = shaped("controller.K", self.K, inputs, count, "inputs × states")
        Ki = integral_gain(self.Ki, inputs, len(integrated))
        width = columns if rows == count else len(self.measures or loop.measured)
        L = shaped("controller.L", self.L, count, width, "states × measured outputs")
        why = f"L has {columns} columns, one for each output that it acts on"
        measured = list(self.errors(loop, columns, why, "L"))
        if self.discrete:
            A, B = np.hsplit(discretise(A, B, loop.period), [count])
        estimate = np.eye(count, count + columns)
        system = closed_on_estimate(A - L @ model.C[measured], B, estimate, K, L)
        system = self.in_discrete_time(system, loop.period)
        return observer_controller(loop, system, Gains(K, Ki, integrated, L), measured)
