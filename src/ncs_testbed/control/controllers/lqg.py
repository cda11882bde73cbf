"""Discrete LQR on the estimate of a stationary Kalman filter, for the delay-free plant:

x̂ = x̄ + L (y − C x̄),    x̄⁺ = Φ x̂ + Γ u.
"""

from typing import Literal

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.dynamic import ObserverController
from ncs_testbed.control.controllers.estimated import (
    Gains,
    closed_on_estimate,
    observer_controller,
)
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.lqr import WeightedSpec, riccati
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.files.matrix_fields import Weight, weight_of
from ncs_testbed.model.discrete import discretise, noise_covariance
from ncs_testbed.model.poles import in_s_plane, unreachable_pole


class LqgSpec(WeightedSpec):
    """The noises are an intensity and a variance. They default to the experiment's, or else 1."""

    title = "A discrete LQR on the estimate of a Kalman filter."
    type: Literal["lqg"]
    process_noise: Weight | None = None
    measurement_noise: Weight | None = None

    def design(self, loop: OpenLoop) -> ObserverController:
        model, (K, Ki, integrated) = loop.model, self.gains(loop)
        Phi, Gamma = np.hsplit(discretise(model.A, model.B, loop.period), [len(model.A)])
        C = model.C[list(loop.measured)]
        if (pole := unreachable_pole(Phi.T, C.T)) is not None:
            place = in_s_plane(pole, loop.period)
            raise KeyMistake("sensors", f"none of them sees the plant's pole at {place}")
        process, measurement = self._noises(loop)
        if (doubt := riccati(Phi.T, C.T, process, measurement)) is None:
            cause = "gives no stable filter; it must reach every pole on the edge of stability"
            raise KeyMistake("controller.process_noise", cause)
        L = np.linalg.solve(C @ doubt @ C.T + measurement, C @ doubt).T
        kept = np.eye(len(Phi)) - L @ C
        system = closed_on_estimate(Phi @ kept, Gamma, np.hstack([kept, L]), K, Phi @ L)
        return observer_controller(loop, system, Gains(K, Ki, integrated, L), loop.measured)

    def _noises(self, loop: OpenLoop) -> tuple[Array, Array]:
        """The covariances of one period's process noise and of the measurements."""

        def matrix(key: str, default: Array, meaning: str) -> Array:
            given = getattr(self, key)
            if given is None:
                given = default.tolist() if default.any() else 1.0
            return weight_of(f"controller.{key}", given, default.size, meaning)

        model, variances = loop.model, loop.measurement_noise[list(loop.measured)] ** 2
        intensity = matrix("process_noise", loop.process_noise, "disturbances")
        measurement = matrix("measurement_noise", variances, "measured outputs")
        if np.linalg.eigvalsh(measurement)[0] <= 0:
            cause = "must be positive definite: a Kalman filter needs noise on every measurement"
            raise KeyMistake("controller.measurement_noise", cause)
        pushes = model.Bw @ intensity @ model.Bw.T
        return noise_covariance(model.A, pushes, loop.period), measurement
