"""An FMU for co-simulation whose whole state can be set: it starts anew at each event.

That makes its motion a pure function of the state, which the verdict and the live plant need.
"""

import math
from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.model.dynamics import Matrices, OperatingPoint
from ncs_testbed.model.jacobian import jacobian
from ncs_testbed.model.nonlinear import NonlinearDynamics
from ncs_testbed.model.plants.fmu.dynamics import FmuDynamics
from ncs_testbed.model.plants.fmu.instance import Instance, Ports

NO_RATE_LIMITS = (
    "an FMU for co-simulation holds its inputs through a step, so they cannot ramp; put the limit "
    "in the FMU, or export it for model exchange"
)
# Short beside any pole that is not too stiff, and long enough to move the state past rounding.
_SHORT_STEP = 1e-4
# The linear model must also hold over this many short steps, within this share of the motion.
_LONGER, _AGREES = 37, 1e-3


@stored("FmuRestartedSimulation")
@dataclass(frozen=True, eq=False)
class RestartedSimulation(FmuDynamics):
    """With a fixed `step`, the state between two steps lies on the line between them."""

    state_ports: Ports
    step: float = 0.0

    @property
    def caveat(self) -> str:
        return bool(self.step) * (
            f"{self.fmu.label} moves in steps of {self.step * 1e3:.3g} ms, and is interpolated "
            "between them. The results have the error of its solver."
        )

    def hold(self, start: Array, seconds: Array, times: Array) -> Array:
        state, inputs = np.vsplit(start.copy(), [len(self.states)])
        moving = seconds > 0
        parts = (each[..., moving] for each in (times, state, self.acting(inputs), seconds))
        state[:, moving], failure = self.each_run(self._moved, len(state), *parts)
        if failure:
            raise failure
        return state

    def _moved(self, instance: Instance, time: float, x: Array, u: Array, seconds: float) -> Array:
        time, seconds = float(time), float(seconds)
        self.restart(instance, time, x, u)
        if not self.step:
            instance.step(time, seconds)
            return np.array(instance.read(self.state_ports))
        count = math.ceil(seconds / self.step)
        for done in range(count):
            if done == count - 1:
                x = np.array(instance.read(self.state_ports))
            instance.step(time + done * self.step, self.step)
        share = seconds / self.step - (count - 1)
        return np.asarray(x + share * (instance.read(self.state_ports) - x))

    def restart(self, instance: Instance, time: float, x: Array, u: Array) -> None:
        instance.initialise(time, (self.state_ports, x), (self.drive_ports, u))

    def outputs_at(self, instance: Instance, time: float, x: Array, u: Array) -> list[float]:
        self.restart(instance, float(time), x, u)
        return instance.read(self.output_ports)

    def _after(
        self, steps: int, state: Array, inputs: Array, times: Array
    ) -> tuple[Array, InputError | None]:
        seconds = np.full(times.size, steps * (self.step or _SHORT_STEP))
        return self.each_run(self._moved, len(state), times, state, self.acting(inputs), seconds)

    def slopes(self, state: Array, inputs: Array, times: Array) -> tuple[Array, InputError | None]:
        """The mean over a short step, which is 0 at rest as dx/dt is."""
        moved, failure = self._after(1, state, inputs, times)
        return (moved - state) / (self.step or _SHORT_STEP), failure

    def with_unread_states(self, start: Array) -> "RestartedSimulation":
        # A mean slope is rounded as its state is, so it always seems to depend on that.
        return self

    def linearise(self, point: OperatingPoint) -> Matrices:
        """[A B Bw] is the logarithm of one step's matrix, over the step."""
        from scipy.linalg import logm

        count = len(self.states)
        at = np.concatenate([point.state, point.inputs, np.zeros(len(self.disturbances))])

        def matrix_of(steps: int) -> Array:
            def function(points: Array) -> Array:
                state, inputs = np.vsplit(points, [count])
                moved = self._after(steps, state, inputs, np.zeros(points.shape[1]))[0]
                return np.vstack([moved, self.output(state)])

            return jacobian(function, at)

        short, longer, held = matrix_of(1), matrix_of(_LONGER)[:count], np.eye(at.size)
        one_step = np.vstack([short[:count], held[count:]])
        error = np.abs(np.linalg.matrix_power(one_step, _LONGER)[:count] - longer).max(axis=0)
        motion = np.abs(longer - held[:count]).max(axis=0)
        poles = np.linalg.eigvals(one_step)
        if (error > _AGREES * motion + 1e-9).any() or poles.real.min() < 1e-6:
            raise InputError(
                f"plant.file: the steps of {self.fmu.label} fit no one linear model: its solver is "
                "too coarse. Export it for model exchange, or use `ncs simulate` alone"
            )
        rates = np.real(logm(one_step))[:count] / (self.step or _SHORT_STEP)
        A, B, Bw = np.hsplit(rates, [count, count + len(self.inputs)])
        return Matrices(A, B, Bw, short[count:, :count])

    def with_input_states(self) -> NonlinearDynamics:
        raise InputError(f"plant.rate_limits: {NO_RATE_LIMITS}")

    def is_faithful(self, start: Array) -> bool:
        """Whether it moves as one unbroken run does, and that in short steps as in long ones."""
        rng = np.random.default_rng(0)
        lengths = rng.permutation(np.geomspace(1.37e-5, 0.0713, 24))
        lengths = self.step * rng.integers(1, 9, 24) if self.step else lengths
        times, inputs = np.cumsum(lengths) - lengths, 0.1 * rng.normal(size=(24, len(self.drives)))
        x, restarted, unbroken = start + 0.01 * rng.normal(size=start.size), [], []
        with self.fmu.running() as instance:
            self.restart(instance, 0.0, x, inputs[0])
            if not np.allclose(instance.read(self.state_ports), x, rtol=1e-12, atol=0):
                return False
            for time, seconds, u in zip(times, lengths, inputs, strict=True):
                instance.write(self.drive_ports, u)
                parts = round(seconds / self.step) if self.step else 3
                for part in range(parts):
                    instance.step(time + part * seconds / parts, seconds / parts)
                unbroken.append(instance.read(self.state_ports))
            for time, seconds, u in zip(times, lengths, inputs, strict=True):
                restarted.append(x := self._moved(instance, time, x, u, seconds))
        error, motion = np.abs(np.array(restarted) - unbroken), np.ptp(unbroken, axis=0)
        return bool((error <= 1e-5 * motion + 1e-12).all() and motion.any())
