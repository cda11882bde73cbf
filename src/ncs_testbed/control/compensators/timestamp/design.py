"""Set up the timestamp-aware compensator for a plant and a timing."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, null_space

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.model.discrete import discretise, flow_of, noise_covariance
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Scenario
from ncs_testbed.timing.pipeline import cycles_within, earliest_start, pooled_stages, short_interval
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, INTERVAL, SENSOR_DELAYS, Timing

# Measurements this many cycles late are still used, if the filter stays below so many states.
_LATEST_USE = 8
_LARGEST_FILTER = 64
# Doubt about the model and the stamps, as shares of what one change of the disturbance does.
_MODEL_DOUBT = 0.01


def design_timestamp(
    model: Plant,
    measured: Sequence[int],
    timing: Timing,
    scenario: Scenario,
    disturbance_change: float,
    smoothing: float,
) -> TimestampFilter:
    """`disturbance_change` is the expected change of the disturbance in one cycle. Each
    measurement is doubted by its noise, and by `smoothing` times that change's effect on it."""
    count, period = len(model.A), timing.period
    stages = pooled_stages(timing, 20_000)
    computation = float(stages["computation_delay"].mean())
    downstream = np.sum([stages[stage].mean(axis=0) for stage in ACTUATOR_DELAYS], axis=0)
    delivery = 1 - stages["actuation_message_loss"].mean(axis=0)

    lateness = timing.longest(*SENSOR_DELAYS) - earliest_start(timing)
    overtaken = (
        lateness > short_interval(timing) or timing.longest(*SENSOR_DELAYS) > timing.deadline
    )
    window = 1 + overtaken * min(
        cycles_within(timing, lateness) + 1, _LATEST_USE, max(_LARGEST_FILTER // count - 1, 0)
    )
    horizon = timing.deadline + computation + downstream.max()
    history = cycles_within(timing, horizon) + max(window - 1, 1)

    pushes = _detectable(model, measured)
    reach = _reach(model, period) * disturbance_change
    noise = (model.Bw * scenario.process_noise) @ model.Bw.T
    directions = model.disturbance_directions()
    noise = noise + disturbance_change**2 * period * directions @ directions.T
    process = block_diag(
        disturbance_change**2 * np.eye(pushes.shape[1]),
        noise_covariance(model.A, noise, period) + np.diag((_MODEL_DOUBT * reach) ** 2),
    )
    span = max(horizon + period, timing.longest(INTERVAL))
    commands = np.zeros((history + 1) * len(model.inputs))
    return TimestampFilter(
        flow_of(model.A, np.hstack([model.B, pushes]), span),
        process,
        scenario.measurement_noise**2 + (smoothing * reach) ** 2,
        computation,
        downstream,
        delivery,
        window,
        history,
        np.concatenate([np.zeros(pushes.shape[1]), np.tile(model.initial_state, window), commands]),
    )


def _detectable(model: Plant, measured: Sequence[int]) -> Array:
    """The disturbance directions whose steady effect the sensors can see."""
    directions, count = model.disturbance_directions(), len(model.A)
    sensed = np.eye(count, count + directions.shape[1])[list(measured)]
    hidden = null_space(np.vstack([np.hstack([model.A, directions]), sensed]), rcond=1e-10)[count:]
    return np.asarray(directions @ null_space(hidden.T) if hidden.size else directions)


def _reach(model: Plant, period: float) -> Array:
    """How far a unit disturbance can move each state within a cycle or two."""
    effects = discretise(model.A, model.disturbance_directions(), period * np.array([1.0, 2.0]))
    reach = np.linalg.norm(effects[:, :, len(model.A) :], axis=2).max(axis=0)
    return np.asarray(np.maximum(reach, 1e-6 * reach.max()))
