"""Design the primary controller and the compensator that an experiment asks for."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.smith.design import design_smith
from ncs_testbed.control.compensators.smith.filter_pole import PoleTrial, choose_pole, sweep_pole
from ncs_testbed.control.compensators.timestamp.design import design_timestamp
from ncs_testbed.control.controller import Controller, last_value
from ncs_testbed.control.controllers.lqr import lqr_gain, unreachable_pole, with_integrators
from ncs_testbed.control.controllers.state_feedback import Primary
from ncs_testbed.experiment.build_plant import outputs_named
from ncs_testbed.experiment.schema import CompensatorSpec, ControllerSpec, GainSpec, Weight
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.model.discrete import check_growth
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Scenario
from ncs_testbed.model.stochastic import MeanModel, StochasticModel, stochastic_model
from ncs_testbed.timing.pipeline import pooled_stages
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS, Timing, plain_timing

# The paper's choices.
DEFAULT_ALPHA = {"fsp": 0.3, "3sfsp": 0.4}
_DESIGN_CYCLES = 20_000
_SHORTEST_DESIGN = 1000


def build_primary(spec: ControllerSpec, model: Plant, period: float) -> Primary:
    count, inputs = model.B.shape
    integrated = outputs_named("controller.integrate", spec.integrate, model)
    check_growth(model.A, period)
    Phi, Gamma = with_integrators(model, period, integrated)
    if (pole := unreachable_pole(Phi[:count, :count], Gamma[:count])) is not None:
        raise KeyMistake(
            "plant",
            f"cannot be stabilised: no input reaches its pole at {_in_s_plane(pole, period)}; "
            "check A and B",
        )
    if unreachable_pole(Phi, Gamma) is not None:
        cause = "cannot be stabilised: the inputs cannot hold these states at any chosen value"
        raise KeyMistake("controller.integrate", cause)
    if isinstance(spec, GainSpec):
        if bool(integrated) != (spec.Ki is not None):
            raise KeyMistake("controller.Ki", "Ki and `integrate` must be given together")
        columns = "states" if model.outputs_are_states else "outputs"
        K = _shaped("controller.K", spec.K, inputs, len(model.C), f"inputs × {columns}")
        Ki = _shaped(
            "controller.Ki",
            spec.Ki or np.zeros((inputs, 0)),
            inputs,
            len(integrated),
            "inputs × integrators",
        )
    else:
        Q = _weight("controller.Q", spec.Q, len(Phi), "states, then integrators")
        R = _weight("controller.R", spec.R, inputs, "inputs")
        if np.linalg.eigvalsh(R)[0] <= 0:
            raise KeyMistake("controller.R", "must be positive definite")
        if (gain := lqr_gain(Phi, Gamma, Q, R)) is None:
            cause = "gives no stabilising gain; it must weigh every state that does not decay"
            raise KeyMistake("controller.Q", cause)
        K, Ki = gain[:, :count], -gain[:, count:]
    return Primary(K, Ki, integrated, model.input_min, model.input_max)


def _in_s_plane(pole: complex, period: float) -> str:
    s = np.round(np.log(pole) / period, 9) + 0.0
    return f"s = {s.real:.4g}" + (f" ± {abs(s.imag):.4g}j" if s.imag else "")


def _shaped(key: str, rows: object, height: int, width: int, meaning: str) -> Array:
    matrix = np.array(rows, dtype=float)
    if matrix.shape != (height, width):
        found = "×".join(map(str, matrix.shape))
        raise KeyMistake(key, f"must be {height}×{width} ({meaning}), but is {found}")
    return matrix


def _weight(key: str, weight: Weight, size: int, meaning: str) -> Array:
    given = np.array(weight, dtype=float)
    if given.ndim == 1 and given.size != size:
        raise KeyMistake(key, f"needs {size} numbers ({meaning}), not {given.size}")
    matrix = _shaped(key, given if given.ndim == 2 else given * np.eye(size), size, size, meaning)
    scale = np.abs(matrix).max()
    if (
        np.abs(matrix - matrix.T).max() > 1e-9 * scale
        or np.linalg.eigvalsh(matrix)[0] < -1e-9 * scale
    ):
        raise KeyMistake(key, "must be symmetric, and not negative in any direction")
    return np.asarray((matrix + matrix.T) / 2)


@dataclass(frozen=True, eq=False)
class Designer:
    """Compensators for one model, primary controller and timing."""

    model: Plant
    sensors: Sequence[Sequence[int]]
    primary: Primary
    timing: Timing
    scenario: Scenario

    def controller(self, spec: CompensatorSpec) -> Controller:
        measured = sorted(state for sensor in self.sensors for state in sensor)
        if spec.type == "timestamp":
            Phi, _ = with_integrators(self.model, self.timing.period, ())
            if (pole := unreachable_pole(Phi.T, np.eye(len(Phi))[:, measured])) is not None:
                place = _in_s_plane(pole, self.timing.period)
                raise KeyMistake("sensors", f"none of them sees the plant's pole at {place}")
            doubts = (spec.disturbance_change, spec.smoothing)
            estimator = design_timestamp(self.model, measured, self.timing, self.scenario, *doubts)
            return Controller(self.primary, estimator)
        missing = [state for state in range(len(self.model.C)) if state not in measured]
        # Without a predictor, a state that the gains ignore needs no sensor.
        if spec.type == "none":
            missing = [at for at in missing if at in self.primary.reads]
        if missing:
            names = ", ".join(self.model.outputs[state] for state in missing)
            cause = f"none measures {names}; only the compensator `timestamp` can do without"
            raise KeyMistake("sensors", cause)
        if spec.type == "none":
            return Controller(self.primary, last_value(self.model, measured))
        if spec.alpha == "auto":
            return self._smith(spec)(choose_pole(self.pole_sweep(spec)))
        return self._smith(spec)(DEFAULT_ALPHA[spec.type] if spec.alpha is None else spec.alpha)

    def pole_sweep(
        self, spec: CompensatorSpec, progress: Callable[[float], None] | None = None
    ) -> list[PoleTrial]:
        return sweep_pole(self._smith(spec), self._sampled(self.model.Bw, self.timing), progress)

    def assumed_delay(self, spec: CompensatorSpec) -> float:
        """The classical predictor's constant delay. Default: the mean, in whole periods."""
        period = self.timing.period
        if spec.delay is None:
            return period * math.floor(float(np.nanmean(self._model.delay)) / period + 0.5)
        if spec.delay > MAX_DELAY_PERIODS * period:
            raise KeyMistake(
                "compensator.delay", f"is past the limit of {MAX_DELAY_PERIODS} periods"
            )
        return spec.delay

    def _smith(self, spec: CompensatorSpec) -> Callable[[float], Controller]:
        if spec.orders is not None and len(spec.orders) != len(self.model.A):
            cause = f"needs one order a state: {len(self.model.A)}, not {len(spec.orders)}"
            raise KeyMistake("compensator.orders", cause)
        mean = self.mean_model
        if spec.type == "fsp":
            sizes = (len(self.sensors), len(self.model.inputs))
            fixed = plain_timing(self.timing.period, *sizes, self.assumed_delay(spec))
            mean = self._sampled(
                self.model.disturbance_directions(), fixed, _SHORTEST_DESIGN
            ).mean()
        start = self.model.initial_state
        return lambda alpha: Controller(
            self.primary, design_smith(spec.type, mean, alpha, spec.orders, start)
        )

    @cached_property
    def _model(self) -> StochasticModel:
        return self._sampled(self.model.disturbance_directions(), self.timing)

    @cached_property
    def mean_model(self) -> MeanModel:
        return self._model.mean()

    def _sampled(
        self, pushes: Array, timing: Timing, cycles: int = _DESIGN_CYCLES
    ) -> StochasticModel:
        cycles = max(min(cycles, 2_000_000 // self.model.A.size), _SHORTEST_DESIGN)
        stages = pooled_stages(timing, cycles)
        return stochastic_model(self.model.A, self.model.B, pushes, self.sensors, timing, stages)
