"""The timestamp-aware compensator: a Kalman filter that takes each measurement at its own instant.

It knows its own send times, and no more about the actuators than their mean delay and loss.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory, Observation
from ncs_testbed.model.flow import Flow, held_and_switches


@dataclass(frozen=True, eq=False)
class TimestampFilter:
    """The state is [d; x at this cycle's nominal start and the `window` − 1 before; commands].

    d is a disturbance that changes slowly. `flow` has the columns [x u d]. The commands are the
    last `history` + 1, oldest first, each mixed with its predecessor by the chance of its loss.
    """

    flow: Flow
    process: Array  # covariance that one cycle adds to [d; x]
    measurement: Array  # (n,) variances
    computation: float  # mean
    downstream: Array  # (m,) mean time from the send to the actuation
    delivery: Array  # (m,) chance that a command arrives
    window: int
    history: int
    initial: Array
    kind: ClassVar[str] = "timestamp"

    @property
    def _count(self) -> int:
        return int(self.measurement.size)

    @property
    def _pushes(self) -> int:
        return len(self.process) - self._count

    @property
    def _size(self) -> int:
        return self._pushes + self.window * self._count

    def start(self, runs: int) -> Memory:
        return {
            "covariance": np.zeros((self._size, self._size, runs)),
            "running": np.zeros(runs),
            "origins": np.zeros((self.window, runs)),
            "starts": np.full((self.history, runs), -np.inf),
        }

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        runs, elapsed = state.shape[1], seen.elapsed * memory["running"]
        commands = state[self._size :].reshape(self.history + 1, -1, runs)
        starts = memory["starts"] - elapsed
        expected_send = np.maximum(starts + self.computation, seen.start)
        sent = np.where(np.isfinite(seen.sent) | np.isinf(starts), seen.sent, expected_send)
        sent = np.where(np.isinf(starts), -np.inf, sent)
        apply = sent[:, None] + self.downstream[:, None]

        def forced(rows: slice | list[int], origin: Array, seconds: Array) -> Array:
            held, switches = held_and_switches(self._count, commands, apply - origin)
            start = np.zeros((self.flow.series.shape[2], runs))
            start[switches.columns] = held
            return self.flow.state(rows, seconds, start, [switches])

        mean, covariance = self._advance(state[: self._size], memory["covariance"], elapsed)
        mean[self._place(0)] += forced(slice(None), -elapsed, elapsed)
        origins = np.vstack([np.zeros(runs), memory["origins"][:-1] - elapsed])
        for age, row in zip(*np.nonzero(seen.arrived.any(axis=2)), strict=True):
            seconds = seen.sample[age, row] - origins[age]
            value = seen.values[age, row] - forced([row], origins[age], seconds)[0]
            self._correct(mean, covariance, age, row, seconds, value, seen.arrived[age, row])

        ahead = seen.start + self.computation + self.downstream.min()
        held, switches = held_and_switches(self._count, commands, apply)
        start = np.concatenate([mean[self._place(0)], held, mean[: self._pushes]])
        prediction = self.flow.state(slice(None), ahead, start, [switches])
        memory = {
            "covariance": covariance,
            "running": np.ones(runs),
            "origins": origins,
            "starts": np.vstack([starts[1:], seen.start]),
        }
        return prediction, np.concatenate([mean, state[self._size :]]), memory

    def commit(self, state: Array, commands: Array) -> Array:
        inputs, delivery = len(commands), self.delivery[:, None]
        likely = delivery * commands + (1 - delivery) * state[-inputs:]
        return np.concatenate([state[: self._size], state[self._size + inputs :], likely])

    def _place(self, age: int) -> slice:
        return slice(self._pushes + age * self._count, self._pushes + (age + 1) * self._count)

    def _sensitivity(self, seconds: Array, rows: slice | list[int]) -> Array:
        """(rows, d and x, runs): how some states depend on [d; x] so long before."""
        whole = np.moveaxis(self.flow.matrices(seconds, rows), 0, -1)
        return np.concatenate(
            [whole[:, whole.shape[1] - self._pushes :], whole[:, : self._count]], 1
        )

    def _advance(self, mean: Array, covariance: Array, elapsed: Array) -> tuple[Array, Array]:
        """Move on to this cycle's start, leaving out the commands."""
        now = len(self.process)
        alike = elapsed.min() == elapsed.max()
        step = self._sensitivity(elapsed[:1] if alike else elapsed, slice(None))

        def moved(block: Array) -> Array:
            if alike:
                newest = np.tensordot(step[:, :, 0], block[:now], axes=1)
            else:
                newest = np.einsum("ijr,j...r->i...r", step, block[:now])
            return np.concatenate(
                [block[: self._pushes], newest, block[self._pushes : -self._count]]
            )

        covariance = moved(moved(covariance).swapaxes(0, 1))
        covariance = (covariance + covariance.swapaxes(0, 1)) / 2
        covariance[:now, :now] += self.process[:, :, None]
        return moved(mean), covariance

    def _correct(
        self,
        mean: Array,
        covariance: Array,
        age: int,
        row: int,
        seconds: Array,
        value: Array,
        arrived: Array,
    ) -> None:
        """Take in one measured value, in place."""
        sensitivity = self._sensitivity(seconds, [row])[0]
        # In a large plant most states do not act on this one.
        acting = np.flatnonzero(sensitivity.any(axis=1))
        places = np.r_[: self._pushes, self._place(age)][acting]
        sensitivity = sensitivity[acting]
        shared = np.einsum("jir,jr->ir", covariance[places], sensitivity)
        variance = (sensitivity * shared[places]).sum(axis=0) + self.measurement[row]
        gain = shared * (arrived / variance)
        mean += gain * np.where(arrived, value - (sensitivity * mean[places]).sum(axis=0), 0)
        covariance -= gain[:, None] * shared
