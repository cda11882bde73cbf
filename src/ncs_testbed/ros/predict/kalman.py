"""The fast path of a compensator that is a Kalman filter: one run, at any sampling times.

It has the designed filter's model and noises, and the tests hold it to that filter's estimates.
Its times are those of the commands, so a sample's is one dead time before it was taken.
"""

from typing import Protocol, runtime_checkable

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.model.flow import Flow
from ncs_testbed.ros.predict.command_log import CommandLog
from ncs_testbed.ros.predict.predictor import Sample

# After a gap of this many periods the filter starts afresh; as many settle its first covariance.
LONGEST_GAP = 40
# The gain that was prepared for one period serves for an interval that is off by this share.
_ON_TIME = 0.25


@runtime_checkable
class KalmanCompensator(Protocol):
    """A filter for [d; x], with d a slow disturbance. `flow` has the columns [x u d]."""

    flow: Flow
    process: Array
    measurement: Array
    output: Array | None
    downstream: Array
    computation: float
    delivery: Array


class KalmanModel:
    """What all runs of one design share. The state is [x; d]."""

    def __init__(self, designed: KalmanCompensator, measured: list[int], period: float) -> None:
        self.designed, self.period = designed, period
        series = designed.flow.series
        self.states, inputs = series.shape[1], designed.delivery.size
        self.size = series.shape[2] - inputs
        pushes = self.size - self.states
        self._orders = np.arange(len(series))
        of_inputs = slice(self.states, self.states + inputs)
        # The series as (terms, states·size) and as (inputs·terms, states).
        self._free = np.delete(series, of_inputs, axis=2).reshape(len(series), -1)
        self._forced = series[:, :, of_inputs].transpose(2, 0, 1).reshape(-1, self.states)
        outputs = np.eye(self.states) if designed.output is None else designed.output
        self.C = np.pad(outputs[measured], ((0, 0), (0, pushes)))
        self._process = np.roll(designed.process, (-pushes, -pushes), (0, 1))
        self._noise = np.diag(designed.measurement[measured])
        self.settled: Array = np.zeros((self.size, self.size))
        for _ in range(LONGEST_GAP):
            self.settled = self.corrected(self.settled, period)[1]

    def corrected(self, covariance: Array, seconds: float) -> tuple[Array, Array]:
        """The gain for a measurement so much later, and the covariance after it."""
        cycles = max(round(seconds / self.period), 1)
        step = np.eye(self.size)
        step[: self.states] = self._transition(self._basis(np.array([seconds / cycles]))[0])
        for _ in range(cycles):
            covariance = step @ covariance @ step.T + self._process * (
                seconds / cycles / self.period
            )
        shared = self.C @ covariance
        gain = np.linalg.solve(shared @ self.C.T + self._noise, shared).T
        covariance = covariance - gain @ shared
        return gain, (covariance + covariance.T) / 2

    def moved(self, state: Array, log: CommandLog, start: float, end: float) -> Array:
        span = self.designed.flow.span
        while end - start > span:
            state, start = self.moved(state, log, start, start + 0.99 * span), start + 0.99 * span
        first, last = log.index(start), log.index(end) + 1
        basis = self._basis(end - np.array([start, *log.times[first + 1 : last]]))
        jumps = np.array(log.inputs[first:last])
        jumps[1:] -= jumps[:-1].copy()
        moved = state.copy()
        forced = (jumps.T @ basis).ravel() @ self._forced
        moved[: self.states] = self._transition(basis[0]) @ state + forced
        return moved

    def at_rest(self, values: Array, held: Array) -> Array:
        """The state that stands at these outputs under this input, or comes nearest to that."""
        basis = self._basis(np.array([self.period]))
        standing = self._transition(basis[0]) - np.eye(self.states, self.size)
        forced = (held[:, None] @ basis).ravel() @ self._forced
        equations, sides = np.vstack([self.C, standing]), np.concatenate([values, -forced])
        return np.asarray(np.linalg.lstsq(equations, sides, rcond=None)[0])

    def _transition(self, basis: Array) -> Array:
        return np.asarray((basis @ self._free).reshape(self.states, self.size))

    def _basis(self, seconds: Array) -> Array:
        """(times, terms): the Chebyshev polynomials of the flow's series."""
        places = np.minimum(np.maximum(seconds * (2 / self.designed.flow.span) - 1, -1), 1)
        return np.asarray(np.cos(np.arccos(places)[:, None] * self._orders))


class KalmanPredictor:
    def __init__(self, model: KalmanModel, log: CommandLog) -> None:
        self._model, self._log = model, log
        self._state: Array = np.zeros(model.size)
        self._covariance, self._time = model.settled, -np.inf
        self._prepared: tuple[Array, Array] | None = None

    def prepare(self) -> None:
        if not self._prepared:
            self._prepared = self._model.corrected(self._covariance, self._model.period)

    def lead(self, sample: Sample, since: float) -> Array:
        model, log, elapsed = self._model, self._log, since - self._time
        if elapsed > LONGEST_GAP * model.period:
            self._state = model.at_rest(sample.values, log.inputs[log.index(since)])
            self._covariance = model.settled
        elif elapsed > 0:
            on_time = abs(elapsed / model.period - 1) < _ON_TIME and self._prepared
            gain, self._covariance = on_time or model.corrected(self._covariance, elapsed)
            expected = model.moved(self._state, log, self._time, since)
            self._state = expected + gain @ (sample.values - model.C @ expected)
        self._time, self._prepared = max(since, self._time), None
        ahead = model.moved(self._state, log, self._time, sample.now + model.designed.computation)
        return np.asarray(model.C @ ahead - sample.values)[None]
