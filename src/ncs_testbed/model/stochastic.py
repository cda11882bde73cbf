"""The paper's stochastic discrete model, on the grid of each cycle's first actuation a_k.

    x[k+1] = A[k] x[k] + Σ_l B[k, l] u[k − l] + G[k] w,                        x[k] = x(a_k)
    y[k]   = C[k] x[k − N] + Σ_l D[k, l] u[k − N − l] + H[k] w,  row by row, with N = lag[k, row]

u[k] is what the actuators hold once cycle k's commands are due, and w a constant disturbance.
An actuation counts when it reaches the plant, after the dead time.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.model.discrete import flow_of
from ncs_testbed.model.flow import Flow
from ncs_testbed.model.plant import Plant
from ncs_testbed.timing.stages import SAME_INSTANT, Timing
from ncs_testbed.timing.whole_runs import earliest_from_here, events_of


@dataclass(frozen=True, eq=False)
class MeanModel:
    """The expected matrices; C, D and H have one entry for each total lag, from 0.
    `outputs` gives the plant's outputs from x. The rows of those with no sensor are 0 in C."""

    A: Array
    B: Array
    G: Array
    C: Array
    D: Array
    H: Array
    outputs: Array


@dataclass(frozen=True, eq=False)
class StochasticModel:
    """One sample of the matrices for each of `cycles`, along the first axis."""

    cycles: Array
    delay: Array  # (samples, sensors): from the sample to the first actuation; NaN if not used
    A: Array
    B: Array
    G: Array
    lag: Array
    C: Array
    D: Array
    H: Array
    in_time: Array  # (samples, p): the cycle had a new measurement of this output
    delivered: Array  # (samples, m): the command was not lost
    outputs: Array  # (p, n)
    measured: list[int]

    def mean(self) -> MeanModel:
        """Each row of y is averaged over the cycles that used it, less the latest 0.1%."""
        _, reach, count, inputs = self.B.shape
        if not self.in_time[:, self.measured].any(axis=0).all():
            raise InputError(
                "timing: one sensor's measurements are always lost or past the deadline, so the "
                "predictor has nothing to go on; lengthen timing.deadline, or use `timestamp`"
            )
        rows = zip(self.lag.T[self.measured], self.in_time.T[self.measured], strict=True)
        longest = max(int(np.sort(lag[used])[int(0.999 * used.sum())]) for lag, used in rows)
        used = self.in_time & (self.lag <= longest)
        weights = used / np.maximum(used.sum(axis=0), 1)
        C = np.zeros((longest + 1, len(self.outputs), count))
        D = np.zeros((longest + reach, len(self.outputs), inputs))
        H = np.zeros((longest + 1, *self.H.shape[1:]))
        for lag in np.unique(self.lag[used]):
            share = weights * (self.lag == lag)
            C[lag] = np.einsum("ki,kij->ij", share, self.C)
            D[lag : lag + reach] += np.einsum("ki,klij->lij", share, self.D)
            H[lag] = np.einsum("ki,kij->ij", share, self.H)
        A, B, G = (samples.mean(axis=0) for samples in (self.A, self.B, self.G))
        return MeanModel(A, B, G, C, D, H, self.outputs)


def stochastic_model(
    plant: Plant,
    Bw: Array,
    sensors: Sequence[Sequence[int]],
    timing: Timing,
    stages: dict[str, Array],
) -> StochasticModel:
    """The model for these values (cycles, channels) of each stage, drawn or recorded.

    A lost command keeps the instant that it would have had, and repeats the one before it.
    """
    lost = stages["actuation_message_loss"] > 0
    events = events_of(timing, {**stages, "actuation_message_loss": np.zeros(lost.shape)})
    due = earliest_from_here(events.actuate) + plant.dead_time
    fresh = events.fresh
    first = due.min(axis=1)
    index = np.arange(first.size)
    base = np.searchsorted(first, events.sample - SAME_INSTANT) - 1
    base = np.where(fresh, np.minimum(base, index[:, None] - 1), index[:, None] - 1)
    settled = np.searchsorted(due.max(axis=1), first + SAME_INSTANT, side="right") - 1
    reach = int((index - np.maximum(settled, 0)).max()) + 1
    cycles = np.flatnonzero((base.min(axis=1) >= reach) & (index < index[-1]))
    if not cycles.size:
        raise InputError("the timing has too few cycles for its delays to give a model")
    span = max(float(np.diff(first).max()), timing.period)
    flow = flow_of(plant.A, np.hstack([plant.B, Bw]), span)
    seen = replace(flow, series=plant.output(flow.series))
    count, inputs = plant.B.shape

    def segment(
        flow: Flow, rows: list[int], origin: Array, until: Array
    ) -> tuple[Array, Array, Array]:
        whole = flow.matrices(until - first[origin], rows)
        since = [whole[:, :, count : count + inputs]]
        for back in reversed(range(reach - 1)):
            begin = np.maximum(due[origin - back], first[origin, None])
            since.append(_input_effect(flow, rows, count, until[:, None] - begin))
        acting = -np.diff(np.stack([*since, 0 * since[0]], axis=1), axis=1)
        return whole[:, :, :count], acting[:, ::-1], whole[:, :, count + inputs :]

    step = segment(flow, list(range(count)), cycles, first[cycles + 1])
    C, D, H = (np.zeros((*part.shape[:-2], len(plant.C), part.shape[-1])) for part in step)
    lag = np.ones((cycles.size, len(plant.C)), dtype=int)
    in_time = np.zeros(lag.shape, dtype=bool)
    for sensor, rows in enumerate(map(list, sensors)):
        origin = base[cycles, sensor]
        C[:, rows], D[:, :, rows], H[:, rows] = segment(
            seen, rows, origin, events.sample[cycles, sensor]
        )
        lag[:, rows] = (cycles - origin)[:, None]
        in_time[:, rows] = fresh[cycles, sensor, None]
    delay = np.where(fresh, first[:, None] - events.sample, np.nan)[cycles]
    measured = sorted(output for sensor in sensors for output in sensor)
    return StochasticModel(
        cycles, delay, *step, lag, C, D, H, in_time, ~lost[cycles], plant.C, measured
    )


def _input_effect(flow: Flow, rows: list[int], count: int, seconds: Array) -> Array:
    """Γ (samples, rows, m), each column for its own time (samples, m), for `count` states."""
    columns = [
        flow.matrices(time, rows, slice(count + index, count + index + 1))
        for index, time in enumerate(seconds.T)
    ]
    return np.concatenate(columns, axis=2)
