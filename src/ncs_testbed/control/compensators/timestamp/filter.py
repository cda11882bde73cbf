"""The timestamp-aware compensator: a Kalman filter that takes each measurement at its own instant.

It knows its own send times, and no more about the actuators than their mean delay and loss.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory, Observation
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.model.flow import Flow, held_and_switches
from ncs_testbed.timing.stages import SAME_INSTANT

# An unstable plant's variance grows exponentially while nothing arrives, and must not overflow.
_LARGEST_VARIANCE = 1e100


@linear_step
@dataclass(frozen=True, eq=False)
class TimestampFilter:
    """The state is [d; x at the nominal starts of `window` cycles, newest first; commands].

    The newest of them is `lag` cycles ago, since no measurement can be younger than that.

    d is a disturbance that changes slowly. `flow` has the columns [x u d]. The commands are the
    last `history` + 1, oldest first, each mixed with its predecessor by the chance of its loss.
    """

    flow: Flow
    process: Array  # covariance that one cycle adds to [d; x]
    measurement: Array  # (outputs,) variances
    computation: float  # mean
    downstream: Array  # (m,) mean time from the send to the effect, dead time included
    delivery: Array  # (m,) chance that a command arrives
    window: int
    history: int
    initial: Array
    output: Array | None = None  # C, unless the outputs are the states
    polled: tuple[int, ...] = ()  # outputs that come in an Observation's row 0, whatever their age
    lag: int = 0
    kind: ClassVar[str] = "timestamp"
    covariances: ClassVar[tuple[str, ...]] = ("covariance",)

    @property
    def _count(self) -> int:
        return int(self.flow.series.shape[1])

    @cached_property
    def _output_flow(self) -> Flow:
        if self.output is None:
            return self.flow
        return replace(self.flow, series=self.output @ self.flow.series)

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
            "origins": np.zeros((self.lag + self.window, runs)),
            "starts": np.full((self.history, runs), -np.inf),
        }

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        commands = state[self._size :].reshape(self.history + 1, -1, state.shape[1])
        apply = self._expected_effects(memory, seen)
        mean, memory, predict = self._update(state, memory, seen, commands, apply)
        return predict(self._output_flow), np.concatenate([mean, state[self._size :]]), memory

    def _expected_effects(self, memory: Memory, seen: Observation) -> Array:
        """(history, m, runs): when the earlier commands are likely to take effect."""
        starts = memory["starts"] - seen.elapsed * memory["running"]
        expected_send = np.maximum(starts + self.computation, seen.start)
        sent = np.where(np.isfinite(seen.sent) | np.isinf(starts), seen.sent, expected_send)
        sent = np.where(np.isinf(starts), -np.inf, sent)
        return np.asarray(sent[:, None] + self.downstream[:, None])

    def _update(
        self, state: Array, memory: Memory, seen: Observation, commands: Array, apply: Array
    ) -> tuple[Array, Memory, Callable[[Flow], Array]]:
        """Take in the measurements. Return the new [d; x …], the memory, and a function that
        predicts a flow's rows for the instant at which this cycle's command takes effect."""
        runs, elapsed = state.shape[1], seen.elapsed * memory["running"]

        def forced(flow: Flow, rows: slice | list[int], origin: Array, seconds: Array) -> Array:
            held, switches = held_and_switches(self._count, commands, apply - origin)
            start = np.zeros((self.flow.series.shape[2], runs))
            start[switches.columns] = held
            return flow.state(rows, seconds, start, [switches])

        origins = np.vstack([np.zeros(runs), memory["origins"][:-1] - elapsed])
        kept, before = origins[self.lag :], memory["origins"][self.lag] - elapsed
        mean, covariance = self._advance(
            state[: self._size], memory["covariance"], kept[0] - before
        )
        mean[self._place(0)] += forced(self.flow, slice(None), before, kept[0] - before)
        for place, row, age, arrived in self._arrivals(seen, kept):
            seconds = seen.sample[place, row] - kept[age]
            value = (
                seen.values[place, row] - forced(self._output_flow, [row], kept[age], seconds)[0]
            )
            self._correct(mean, covariance, age, row, seconds, value, arrived)

        ahead = seen.start + self.computation + self.downstream.min() - kept[0]
        held, switches = held_and_switches(self._count, commands, apply - kept[0])
        start = np.concatenate([mean[self._place(0)], held, mean[: self._pushes]])
        memory = {
            "covariance": covariance,
            "running": np.ones(runs),
            "origins": origins,
            "starts": np.vstack([memory["starts"][1:] - elapsed, seen.start]),
        }
        return mean, memory, lambda flow: flow.state(slice(None), ahead, start, [switches])

    def commit(self, state: Array, commands: Array) -> Array:
        inputs, delivery = len(commands), self.delivery[:, None]
        likely = delivery * commands + (1 - delivery) * state[-inputs:]
        return np.concatenate([state[: self._size], state[self._size + inputs :], likely])

    def _arrivals(self, seen: Observation, kept: Array) -> Iterator[tuple[int, int, int, Array]]:
        """Each new value's place in `seen`, the kept cycle that it was sampled in, and the runs
        that have it. A value from before the `kept` starts is of no use."""
        for place, row in zip(*np.nonzero(seen.arrived.any(axis=2)), strict=True):
            arrived = seen.arrived[place, row]
            if row not in self.polled:
                yield place, row, place, arrived
                continue
            ages = (kept > seen.sample[place, row] + SAME_INSTANT).sum(axis=0)
            for age in np.unique(ages[arrived & (ages < self.window)]):
                yield place, row, age, arrived & (ages == age)

    def _place(self, age: int) -> slice:
        return slice(self._pushes + age * self._count, self._pushes + (age + 1) * self._count)

    def _sensitivity(self, flow: Flow, seconds: Array, rows: slice | list[int]) -> Array:
        """(rows, d and x, runs): how some of a flow's rows depend on [d; x] so long before."""
        whole = np.moveaxis(flow.matrices(seconds, rows), 0, -1)
        return np.concatenate(
            [whole[:, whole.shape[1] - self._pushes :], whole[:, : self._count]], 1
        )

    def _advance(self, mean: Array, covariance: Array, elapsed: Array) -> tuple[Array, Array]:
        """Move on to the next cycle's start, leaving out the commands."""
        now = len(self.process)
        alike = elapsed.min() == elapsed.max()
        step = self._sensitivity(self.flow, elapsed[:1] if alike else elapsed, slice(None))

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
        return moved(mean), _bounded(covariance)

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
        sensitivity = self._sensitivity(self._output_flow, seconds, [row])[0]
        # In a large plant most states do not act on this one.
        acting = np.flatnonzero(sensitivity.any(axis=1))
        places = np.r_[: self._pushes, self._place(age)][acting]
        sensitivity = sensitivity[acting]
        shared = np.einsum("jir,jr->ir", covariance[places], sensitivity)
        variance = (sensitivity * shared[places]).sum(axis=0) + self.measurement[row]
        gain = shared * (arrived / variance)
        mean += gain * np.where(arrived, value - (sensitivity * mean[places]).sum(axis=0), 0)
        covariance -= gain[:, None] * shared


def _bounded(covariance: Array) -> Array:
    """With each variance cut to `_LARGEST_VARIANCE`, and the correlations as they were."""
    variances = np.einsum("iir->ir", covariance)
    if variances.max() <= _LARGEST_VARIANCE:
        return covariance
    scales = np.sqrt(_LARGEST_VARIANCE / np.maximum(variances, _LARGEST_VARIANCE))
    return np.asarray(covariance * scales * scales[:, None])
