"""The closed loop on the actuation grid, as the paper forms it."""

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller, Observation
from ncs_testbed.model.stochastic import MeanModel, StochasticModel

# Entries in all sampled matrices together; a large loop gets fewer samples.
MATRIX_BUDGET = 2.5e7
_STRETCH = 10


def controller_matrices(controller: Controller, arrived: Array, arrived_before: Array) -> Array:
    """[u; next state] = M [state; y] for each row of the masks (patterns, outputs).

    For compensators that do not look at stamps.
    """
    patterns, count = arrived.shape
    size = controller.initial.size
    columns = np.tile(np.eye(size + count), patterns)
    runs = columns.shape[1]
    state, memory = 0 * columns[:size], controller.compensator.start(runs)
    # The first step only sets what the compensator remembers of the cycle before.
    for mask, values in ((arrived_before, 0 * columns), (arrived, columns)):
        seen = Observation(
            values[None, size:],
            np.repeat(mask.T, size + count, axis=1)[None],
            np.zeros((1, count, runs)),
            np.zeros((0, runs)),
            np.zeros(runs),
            np.zeros(runs),
            np.zeros((count, 1)),
        )
        commands, state, memory = controller.step(values[:size], memory, seen, limits=False)
    return np.vstack([commands, state]).reshape(-1, patterns, size + count).swapaxes(0, 1)


def closed_loop_matrices(model: StochasticModel, controller: Controller, samples: int) -> Array:
    """Samples (at most `samples`, N, N) of the matrix that carries
    [x[k] … x[k − lags]; u[k − 1] … ; controller] one cycle on."""
    _, reach, count, inputs = model.B.shape
    lags, order, outputs = int(model.lag.max()), controller.initial.size, len(model.outputs)
    first_input = count * (lags + 1)
    plant_size = first_input + inputs * (lags + reach - 1)
    size = plant_size + order
    samples = min(samples, len(model.A) - 1, max(int(MATRIX_BUDGET / size**2), 30))
    # In stretches, because neighbouring intervals share an instant and their errors cancel.
    stretch = np.arange(samples) // _STRETCH
    chosen = 1 + np.arange(samples) + stretch * ((len(model.A) - 1 - samples) // (stretch[-1] + 1))

    measure = np.zeros((samples, outputs, plant_size))
    lag = model.lag[chosen, :, None]
    np.put_along_axis(measure, count * lag + np.arange(count), model.C[chosen], axis=2)
    effects = model.D[chosen].swapaxes(1, 2).reshape(samples, outputs, -1)
    places = first_input + inputs * (lag - 1) + np.arange(reach * inputs)
    np.put_along_axis(measure, places, effects, axis=2)

    masks = np.hstack([model.in_time[chosen], model.in_time[chosen - 1]])
    patterns, pattern_of = np.unique(masks, axis=0, return_inverse=True)
    gains = controller_matrices(controller, *np.hsplit(patterns, 2))
    gains = gains if len(patterns) == 1 else gains[pattern_of.ravel()]

    matrices = np.zeros((samples, size, size))
    newest = slice(first_input, first_input + inputs)
    for rows, part in ((newest, gains[:, :inputs]), (slice(plant_size, size), gains[:, inputs:])):
        matrices[:, rows, :plant_size] = part[:, :, order:] @ measure
        matrices[:, rows, plant_size:] = part[:, :, :order]
    sample, actuator = np.nonzero(~model.delivered[chosen])
    matrices[sample, first_input + actuator] = np.eye(size)[first_input + actuator]
    B = model.B[chosen]
    matrices[:, :count] = B[:, 0] @ matrices[:, newest]
    matrices[:, :count, :count] += model.A[chosen]
    earlier = B[:, 1:].swapaxes(1, 2).reshape(samples, count, -1)
    matrices[:, :count, first_input : first_input + earlier.shape[2]] += earlier
    for first, last, width in ((0, first_input, count), (first_input, plant_size, inputs)):
        shifted = np.arange(first + width, last)
        matrices[:, shifted, shifted - width] = 1
    return matrices


def peak_disturbance_gain(mean: MeanModel, controller: Controller) -> float:
    """The peak over frequency of the largest singular value from w to the outputs of the
    mean loop."""
    _, count, inputs = mean.B.shape
    always = np.ones((1, len(mean.outputs)), dtype=bool)
    gains = controller_matrices(controller, always, always)[0]
    order = controller.initial.size
    z = np.exp(1j * np.pi * np.geomspace(1e-4, 1, 300))[:, None, None]

    def delayed(terms: Array) -> Array:
        return np.tensordot(z[:, 0] ** -np.arange(len(terms)), terms, axes=1)

    inner = np.linalg.solve(
        z * np.eye(order) - gains[inputs:, :order], gains[None, inputs:, order:]
    )
    feedback = gains[:inputs, :order] @ inner + gains[:inputs, order:]
    loop = np.block(
        [
            [z * np.eye(count) - mean.A, -delayed(mean.B)],
            [-feedback @ delayed(mean.C), np.eye(inputs) - feedback @ delayed(mean.D)],
        ]
    )
    pushes = np.concatenate([mean.G + 0 * z, feedback @ delayed(mean.H)], axis=1)
    response = mean.outputs @ np.linalg.solve(loop, pushes)[:, :count]
    return float(np.linalg.svd(response, compute_uv=False).max())
