"""The timestamp-aware compensator: a Kalman filter that takes each measurement at its own instant.

Its model is the plant with a disturbance d that changes slowly:

    dx/dt = A x + B u + E d,    d[k + 1] = d[k] + noise,    y(t) = C x(t) + noise.

It knows when it sent each command, and no more about the actuators than their mean delay and loss.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Memory, Observation
from ncs_testbed.control.linearity import linear_step
from ncs_testbed.model.flow import Flow, Switches, held_and_switches
from ncs_testbed.model.timeout import with_timeouts
from ncs_testbed.timing.stages import SAME_INSTANT

# An unstable plant's variance grows exponentially while nothing arrives, and must not overflow.
_LARGEST_VARIANCE = 1e100


class Motion(NamedTuple):
    """The model's way over `seconds` (runs,), from `start` = [x; u; d], as the commands switch."""

    seconds: Array
    start: Array
    switches: Sequence[Switches]


# From the motion up to a sample, its kept cycle's age and its output, to h (d and x, runs) and
# g (runs,), such that the sample is h [d; x] + g.
Sensing: TypeAlias = Callable[[Motion, int, int], tuple[Array, Array]]


class FilterMemory(NamedTuple):
    """With a linear model, it depends on timing alone. Times count from the last cycle's nominal
    start."""

    covariance: Array  # (n, n, runs), of the estimate of [d; x …]
    running: Array  # (runs,): 0 before the first cycle, then 1
    origins: Array  # (lag + window, runs): the cycles' nominal starts, newest first
    starts: Array  # (history, runs): when their computations began, oldest first

    @staticmethod
    def of(memory: Memory) -> "FilterMemory":
        return FilterMemory(*(memory[name] for name in FilterMemory._fields))


@linear_step
@dataclass(frozen=True, eq=False)
class TimestampFilter:
    """The state is [d; x at the nominal starts of `window` cycles, newest first; commands].

    The newest of them is `lag` cycles ago, since no measurement can be younger than that.

    `flow` has the columns [x u d]. The commands are the last `history` + 1, oldest first, each
    mixed with its predecessor by the chance of its loss.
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
    # Where the actuators time out: after how long, and for what share of a period a command goes
    # on acting in place of a lost one. The input is then taken as 0, and d makes up for another.
    timeout: float | None = None
    held_share: float = 1.0
    kind: ClassVar[str] = "timestamp"
    covariances: ClassVar[tuple[str, ...]] = ("covariance",)

    @property
    def _plant_states(self) -> int:
        return int(self.flow.series.shape[1])

    @cached_property
    def _output_flow(self) -> Flow:
        if self.output is None:
            return self.flow
        return replace(self.flow, series=self.output @ self.flow.series)

    @property
    def _disturbances(self) -> int:
        return len(self.process) - int(self.flow.series.shape[1])

    @property
    def estimated(self) -> int:
        """The length of [d; x …]."""
        return self._disturbances + self.window * self._plant_states

    def start(self, runs: int) -> Memory:
        return FilterMemory(
            covariance=np.zeros((self.estimated, self.estimated, runs)),
            running=np.zeros(runs),
            origins=np.zeros((self.lag + self.window, runs)),
            starts=np.full((self.history, runs), -np.inf),
        )._asdict()

    def estimate(
        self, state: Array, memory: Memory, seen: Observation
    ) -> tuple[Array, Array, Memory]:
        """The outputs (outputs, runs) as predicted for the coming actuation, the state and the
        memory."""
        commands = state[self.estimated :].reshape(self.history + 1, -1, state.shape[1])
        before = FilterMemory.of(memory)
        apply = self._expected_effects(before, seen)
        mean, after, coming = self._update(state, before, seen, commands, apply)
        state = np.concatenate([mean, state[self.estimated :]])
        return self._outputs_after(coming), state, after._asdict()

    def _expected_effects(self, memory: FilterMemory, seen: Observation) -> Array:
        """(history, m, runs): when the earlier commands are likely to take effect."""
        starts = memory.starts - seen.elapsed * memory.running
        expected_send = np.maximum(starts + self.computation, seen.start)
        sent = np.where(np.isfinite(seen.sent) | np.isinf(starts), seen.sent, expected_send)
        sent = np.where(np.isinf(starts), -np.inf, sent)
        return np.asarray(sent[:, None] + self.downstream[:, None])

    def _update(
        self, state: Array, memory: FilterMemory, seen: Observation, commands: Array, apply: Array
    ) -> tuple[Array, FilterMemory, Motion]:
        """Take in the measurements. Return the new [d; x …], the memory, and the motion up to the
        instant at which this cycle's command takes effect."""
        runs, elapsed = state.shape[1], seen.elapsed * memory.running
        if self.timeout is not None:
            # The oldest command came a cycle before the next was expected, at the latest.
            oldest = self._expected_effects(memory, seen)[:1] - elapsed
            applied = np.concatenate([oldest, apply])
            expiries = np.where(np.isfinite(applied), applied + self.timeout, np.inf)
            commands, apply = with_timeouts(commands, apply, expiries, 0.0)

        def motion(mean: Array, age: int, origin: Array, seconds: Array) -> Motion:
            held, switches = held_and_switches(self._plant_states, commands, apply - origin)
            start = np.concatenate([mean[self._rows_of(age)], held, mean[: self._disturbances]])
            return Motion(seconds, start, [switches])

        origins = np.vstack([np.zeros(runs), memory.origins[:-1] - elapsed])
        kept, before = origins[self.lag :], memory.origins[self.lag] - elapsed
        step, forced = self._transition(motion(state, 0, before, kept[0] - before))
        mean, covariance = self._advance(state[: self.estimated], memory.covariance, step)
        mean[self._rows_of(0)] += forced
        # Every value is linearised about the same estimate, so their order does not matter.
        prior, sensing = mean.copy(), self._sensing()
        for place, row, age, arrived in self._arrivals(seen, kept):
            seconds = seen.sample[place, row] - kept[age]
            sensitivity, forced = sensing(motion(prior, age, kept[age], seconds), age, row)
            value = seen.values[place, row] - forced
            self._correct(mean, covariance, age, row, sensitivity, value, arrived)

        ahead = seen.start + self.computation + self.downstream.min() - kept[0]
        starts = np.vstack([memory.starts[1:] - elapsed, seen.start])
        memory = FilterMemory(covariance, np.ones(runs), origins, starts)
        return mean, memory, motion(mean, 0, kept[0], ahead)

    # The model. A filter with a nonlinear one replaces these five.

    def _state_after(self, motion: Motion) -> Array:
        return self.flow.state(slice(None), *motion)

    def _outputs_after(self, motion: Motion) -> Array:
        return self._output_flow.state(slice(None), *motion)

    def _outputs_of(self, x: Array) -> Array:
        return x if self.output is None else self.output @ x

    def _transition(self, motion: Motion) -> tuple[Array, Array]:
        """F (n, d and x, runs or 1) and f (n, runs), such that the motion ends at F [d; x] + f."""
        seconds = motion.seconds
        alike = seconds.min() == seconds.max()
        step = self._sensitivity(self.flow, seconds[:1] if alike else seconds, slice(None))
        return step, self._forced(self.flow, slice(None), motion)

    def _sensing(self) -> Sensing:
        def sensing(motion: Motion, age: int, row: int) -> tuple[Array, Array]:
            sensitivity = self._sensitivity(self._output_flow, motion.seconds, [row])
            return sensitivity[0], self._forced(self._output_flow, [row], motion)[0]

        return sensing

    def _forced(self, flow: Flow, rows: slice | list[int], motion: Motion) -> Array:
        """The response to the commands alone."""
        start, inputs = np.zeros(motion.start.shape), motion.switches[0].columns
        start[inputs] = motion.start[inputs]
        return flow.state(rows, motion.seconds, start, motion.switches)

    def commit(self, state: Array, commands: Array) -> Array:
        """Append the input to expect: delivery · u + (1 − delivery) · the one before."""
        inputs, delivery = len(commands), self.delivery[:, None]
        likely = delivery * commands + (1 - delivery) * self.held_share * state[-inputs:]
        return np.concatenate([state[: self.estimated], state[self.estimated + inputs :], likely])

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

    def _rows_of(self, age: int) -> slice:
        """Where the state has x of the kept cycle with this age."""
        return slice(
            self._disturbances + age * self._plant_states,
            self._disturbances + (age + 1) * self._plant_states,
        )

    def _sensitivity(self, flow: Flow, seconds: Array, rows: slice | list[int]) -> Array:
        """(rows, d and x, runs): how some of a flow's rows depend on [d; x] so long before."""
        whole = np.moveaxis(flow.matrices(seconds, rows), 0, -1)
        return np.concatenate(
            [whole[:, whole.shape[1] - self._disturbances :], whole[:, : self._plant_states]], 1
        )

    def _advance(self, mean: Array, covariance: Array, step: Array) -> tuple[Array, Array]:
        """The time update, without the commands: mean ← F mean, and P ← F P Fᵀ + Q."""
        now, noisy = step.shape[1], len(self.process)

        def moved(block: Array) -> Array:
            if step.shape[2] == 1:
                newest = np.tensordot(step[:, :, 0], block[:now], axes=1)
            else:
                newest = np.einsum("ijr,j...r->i...r", step, block[:now])
            return np.concatenate(
                [
                    block[: self._disturbances],
                    newest,
                    block[self._disturbances : -self._plant_states],
                ]
            )

        covariance = moved(moved(covariance).swapaxes(0, 1))
        covariance = (covariance + covariance.swapaxes(0, 1)) / 2
        covariance[:noisy, :noisy] += self.process[:, :, None]
        return moved(mean), _bounded(covariance)

    def _correct(
        self,
        mean: Array,
        covariance: Array,
        age: int,
        row: int,
        sensitivity: Array,
        value: Array,
        arrived: Array,
    ) -> None:
        """The measurement update for one value, in place. With h its sensitivity to [d; x]:

        K = P hᵀ / (h P hᵀ + r),    mean ← mean + K (value − h mean),    P ← P − K h P.
        """
        # In a large plant most states do not act on this one.
        acting = np.flatnonzero(sensitivity.any(axis=1))
        places = np.r_[: self._disturbances, self._rows_of(age)][acting]
        sensitivity = sensitivity[acting]
        cross = np.einsum("jir,jr->ir", covariance[places], sensitivity)
        variance = (sensitivity * cross[places]).sum(axis=0) + self.measurement[row]
        gain = cross * (arrived / variance)
        mean += gain * np.where(arrived, value - (sensitivity * mean[places]).sum(axis=0), 0)
        covariance -= gain[:, None] * cross


def _bounded(covariance: Array) -> Array:
    """With each variance cut to `_LARGEST_VARIANCE`, and the correlations as they were."""
    variances = np.einsum("iir->ir", covariance)
    if variances.max() <= _LARGEST_VARIANCE:
        return covariance
    scales = np.sqrt(_LARGEST_VARIANCE / np.maximum(variances, _LARGEST_VARIANCE))
    return np.asarray(covariance * scales * scales[:, None])
