"""A PID controller for each input, with the set-point weights b and c:

u = kp (b r − y) + ki / s · (r − y) + kd s / (derivative_filter · s + 1) · (c r − y)
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.discretisation import NEWEST_SHARE, Method, StateSpace
from ncs_testbed.control.controllers.dynamic import DynamicController
from ncs_testbed.control.controllers.keys import OpenLoop
from ncs_testbed.control.controllers.on_errors import OnErrorsSpec, on_errors
from ncs_testbed.files.fields import KeyMistake, PositiveTime, Time
from ncs_testbed.files.matrix_fields import Vector, vector_of


class PidSpec(OnErrorsSpec):
    title = "A PID controller for each input."
    type: Literal["pid"]
    kp: Vector = 0.0
    ki: Vector = 0.0
    kd: Vector = 0.0
    derivative_filter: Time = 0.0
    setpoint_weight: Vector = 1.0
    derivative_setpoint_weight: Vector = 1.0
    anti_windup: Literal["clamping", "back_calculation", "none"] = "clamping"
    tracking_time: PositiveTime | None = None
    discretisation: Method = "tustin"
    gain_keys: ClassVar[Mapping[str, float]] = {"kp": 1, "ki": 1, "kd": 1}

    def design(self, loop: OpenLoop) -> DynamicController:
        """The states are the integral terms, then the derivatives' filters. A term whose gain is
        0 has none, since that would be a pole that no feedback moves."""
        model, period, count = loop.model, loop.period, len(loop.model.inputs)
        errors = self.errors(loop, count, f"a PID acts on one output for each input, so on {count}")
        kp, ki, kd = (
            vector_of(f"controller.{key}", getattr(self, key), model.inputs)
            for key in ("kp", "ki", "kd")
        )
        b, c = (
            vector_of(f"controller.{key}", getattr(self, key), model.inputs, np.ones(count))
            for key in ("setpoint_weight", "derivative_setpoint_weight")
        )
        gain, pole = self._derivative(period) if kd.any() else (0.0, 0.0)
        summed, filtered = np.eye(count)[ki != 0], np.eye(count)[kd != 0]
        system = StateSpace(
            np.diag([1.0] * len(summed) + [pole] * len(filtered)),
            np.vstack([summed * ki * period, filtered * (1 - pole)]),
            np.vstack([summed, -filtered * kd * gain]).T,
            np.diag(kp + ki * period * NEWEST_SHARE[self.discretisation] + kd * gain),
        )
        # b r − y = (r − y) + (b − 1) r
        pick = np.eye(len(model.C))[list(errors)]
        return replace(
            on_errors(system, errors, model),
            Br=np.vstack([0 * summed, filtered * (1 - pole) * (c - 1)]) @ pick,
            Dr=np.diag(kp * (b - 1) + kd * gain * (c - 1)) @ pick,
            tracking=np.vstack([summed * self._tracking(kp, ki, period), 0 * filtered]),
            clamped=tuple(range(len(summed))) if self.anti_windup == "clamping" else (),
        )

    def _derivative(self, period: float) -> tuple[float, float]:
        """The gain and the pole of the discrete derivative, gain · (z − 1) / (z − pole)."""
        lag = self.derivative_filter
        if not lag and self.discretisation != "backward_euler":
            cause = (
                "is needed with kd, since a pure derivative is improper; give a time such as a "
                "tenth of kd / kp, or `discretisation: backward_euler` for a plain difference"
            )
            raise KeyMistake("controller.derivative_filter", cause)
        if self.discretisation == "zoh":
            return 1 / lag, math.exp(-period / lag)
        gain = 1 / (lag + NEWEST_SHARE[self.discretisation] * period)
        return gain, 1 - gain * period

    def _tracking(self, kp: Array, ki: Array, period: float) -> Array:
        """The share of what the limits cut off that an integral takes on in one step."""
        if self.anti_windup != "back_calculation":
            if self.tracking_time:
                cause = "has a use only with `anti_windup: back_calculation`"
                raise KeyMistake("controller.tracking_time", cause)
            return np.zeros(kp.size)
        times = self.tracking_time or np.abs(kp / np.where(ki, ki, 1))
        return np.asarray(period / np.maximum(times, period) + 0 * kp)
