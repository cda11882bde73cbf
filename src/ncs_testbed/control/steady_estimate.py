"""What a compensator tells the primary controller once nothing moves any more.

Where its model is off, that differs from the outputs, and so it moves the loop's equilibrium.
"""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Compensator, Controller, Observation, Planning

_MOST_CYCLES, _SETTLED = 1000, 1e-10


def steady_estimate(
    controller: Controller, measured: Sequence[int], inputs: int, period: float, age: float
) -> Callable[[Array, Array], Array]:
    """From constant y (outputs, runs) and u (inputs, runs) to the estimate that a linear
    compensator settles at, if each measurement is `age` seconds old when it is used."""
    outputs, origin = controller.primary.outputs, controller.origin
    gains = _gains(controller.compensator, measured, outputs, inputs, period, age)
    centre = np.append(origin.outputs, origin.inputs) if origin else np.zeros(outputs + inputs)
    return lambda y, u: centre[:outputs, None] + gains @ (np.vstack([y, u]) - centre[:, None])


def _gains(
    step: Compensator,
    measured: Sequence[int],
    outputs: int,
    inputs: int,
    period: float,
    age: float,
) -> Array:
    """(outputs, outputs + inputs), with one run for each unit of y and of u."""
    runs = outputs + inputs
    y, u = np.vsplit(np.eye(runs), [outputs])
    values = np.zeros((step.window, outputs, runs))
    arrived = values > 0
    values[0], arrived[0, list(measured)] = y, True
    sent = age + period * np.arange(-step.history, 0)[:, None] + np.zeros(runs)
    now, elapsed = np.full(runs, age), np.full(runs, period)
    seen = Observation(values, arrived, 0 * values, sent, now, elapsed, np.zeros((outputs, 1)))
    state, memory, before = np.zeros((step.initial.size, runs)), step.start(runs), np.inf + y
    estimates: list[Array] = []

    def law(estimate: Array) -> Array:
        estimates.append(estimate)
        return u

    for _ in range(_MOST_CYCLES):
        estimates.clear()
        if getattr(step, "schedule", None):
            _, state, memory = cast(Planning, step).plan(state, memory, seen, law)
        else:
            estimate, state, memory = step.estimate(state, memory, seen)
            state = step.commit(state, law(estimate))
        if (np.abs(estimates[0] - before) <= _SETTLED * np.abs(estimates[0]).max(axis=0)).all():
            break
        before = estimates[0]
    return estimates[0]
