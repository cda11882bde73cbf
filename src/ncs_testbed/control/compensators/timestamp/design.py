"""Set up the timestamp-aware compensator for a plant and a timing."""

import math
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ncs_testbed.arrays import Array
from ncs_testbed.control.compensators.timestamp.disturbances import (
    detectable,
    directions,
    reach,
    routes,
)
from ncs_testbed.control.compensators.timestamp.extended import ExtendedFilter, ExtendedPlanner
from ncs_testbed.control.compensators.timestamp.filter import TimestampFilter
from ncs_testbed.control.compensators.timestamp.planner import Planner
from ncs_testbed.control.plans import Schedule
from ncs_testbed.errors import InputError
from ncs_testbed.model.discrete import flow_of, noise_covariance
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import Scenario
from ncs_testbed.timing.pipeline import cycles_late, cycles_within, earliest_start
from ncs_testbed.timing.stages import (
    ACTUATOR_DELAYS,
    INTERVAL,
    SAME_INSTANT,
    Timing,
    usual_deadline,
)
from ncs_testbed.timing.whole_runs import events_of, pooled_stages

# Measurements this many cycles late are still used, if the filter stays below so many states.
_LATEST_USE = 8
_LARGEST_FILTER = 64
# It may grow to this size where the usual samples of its sensors differ that much in age.
_MOST_KEPT_STATES = 240
# Doubt about the model and the stamps, as shares of what one change of the disturbance does.
_MODEL_DOUBT = 0.01
# Unknown noise is taken as this share of what a change of the disturbance does in so many cycles.
_AUTO_SHARE, _AUTO_CYCLES = 0.05, 20
# A cycle is due when this share of the commands has come, with some of a period to spare, but no
# later than half a period after the median.
_IN_TIME, _SPARE = 0.99, 0.02


def design_timestamp(
    model: Plant,
    sensors: Sequence[Sequence[int]],
    timing: Timing,
    scenario: Scenario,
    disturbance_change: float,
    smoothing: float,
    noise: Array | None = None,
) -> TimestampFilter:
    """`disturbance_change` is the expected change of the disturbance in one cycle. Each
    measurement is doubted by its noise, and by `smoothing` times that change's effect on it.

    `noise` has the standard deviations to assume, by default the scenario's.
    """
    assumed = scenario.measurement_noise if noise is None else noise
    period = timing.period
    stages = pooled_stages(timing, 20_000)
    computation = float(stages["computation_delay"].mean())
    downstream = np.sum([stages[stage].mean(axis=0) for stage in ACTUATOR_DELAYS], axis=0)
    downstream = downstream + model.dead_time
    delivery = 1 - stages["actuation_message_loss"].mean(axis=0)

    lag, window = _kept_cycles(timing, len(model.A))
    latest_start = timing.latest_start if timing.on_timer else timing.deadline
    horizon = latest_start + computation + downstream.max()
    history = cycles_within(timing, horizon) + lag + max(window - 1, 1)

    pushed = directions(model)
    on_states, on_outputs = reach(model, pushed, period)
    measured = [output for sensor in sensors for output in sensor]
    pushes = _estimated_pushes(model, measured, period)
    white = (model.Bw * scenario.process_noise) @ model.Bw.T
    white = white + disturbance_change**2 * period * pushed @ pushed.T
    model_doubt = np.diag((_MODEL_DOUBT * disturbance_change * on_states) ** 2)
    process = block_diag(
        disturbance_change**2 * np.eye(pushes.shape[1]),
        noise_covariance(model.A, white, period) + model_doubt,
    )
    span = max(horizon + (lag + 1) * period, timing.longest(INTERVAL))
    commands = np.zeros((history + 1) * len(model.inputs))
    return TimestampFilter(
        flow_of(model.A, np.hstack([model.B, pushes]), span),
        process,
        assumed**2 + (smoothing * disturbance_change * on_outputs) ** 2,
        computation,
        downstream,
        delivery,
        window,
        history,
        np.concatenate([np.zeros(pushes.shape[1]), np.tile(model.initial_state, window), commands]),
        None if model.outputs_are_states else model.C,
        tuple(output for sensor in timing.polled for output in sensors[sensor]),
        lag,
    )


def _estimated_pushes(model: Plant, measured: Sequence[int], period: float) -> Array:
    pushed = directions(model)
    return detectable(model, pushed, measured, reach(model, pushed, period)[0], period)


def auto_noise(model: Plant, period: float, disturbance_change: float) -> Array:
    """Noise to assume when nothing is known of it. It scales with each output's unit.

    A filter cannot wait that long for a plant that runs away, so two of its time constants is all.
    """
    growth = np.linalg.eigvals(model.A).real.max() * period
    cycles = max(round(2 / max(growth, 2 / _AUTO_CYCLES)), 2)
    return _AUTO_SHARE * disturbance_change * reach(model, directions(model), period, cycles)[1]


def with_plans(
    estimator: TimestampFilter, model: Plant, timing: Timing, horizon: int, outside: Sequence[int]
) -> Planner:
    """The filter, with commands that have inputs for `horizon` cycles. `outside` lists the
    actuators that ignore plans."""
    stages = pooled_stages(timing, 20_000)
    events = events_of(timing, stages)
    sent = events.controller_send - events.grid
    if timing.on_timer:
        # The tick may be anywhere in its range for a whole run.
        sent = timing.latest_start + stages["computation_delay"][:, 0]
    ready = sent[:, None] + sum(stages[stage] for stage in ACTUATOR_DELAYS)
    usual, late = np.quantile(ready, [0.5, _IN_TIME], axis=0)
    due = np.minimum(late + _SPARE * timing.period, usual + timing.period / 2)
    schedule = Schedule(horizon, timing.period, due, tuple(outside))
    return Planner(
        **{**_fields(estimator), "initial": _with_fills(estimator, horizon)},
        schedule=schedule,
        dead_time=model.dead_time,
        patience=_patience(stages, timing.report_peers, schedule),
    )


def from_idle_inputs(estimator: TimestampFilter, model: Plant) -> TimestampFilter:
    """The inputs are 0 before their first command, and the filter counts them from the origin."""
    if not model.origin:
        return estimator
    initial, inputs = estimator.initial.copy(), model.origin.inputs
    initial[estimator.estimated :].reshape(-1, inputs.size)[:] = -inputs
    return replace(estimator, initial=initial)


def can_be_extended(model: Plant) -> bool:
    """A model with hidden state, such as a co-simulation FMU, cannot start from an estimate."""
    ramps = 0 if model.rate_limits is None else len(model.inputs)
    return model.start.size == len(model.states) + ramps


def extended(
    estimator: TimestampFilter, model: Plant, measured: Sequence[int], period: float
) -> ExtendedFilter:
    """The same filter with the nonlinear `model`, on whose tangent it was designed."""
    tangent, initial, end = model.tangent, estimator.initial, estimator.estimated
    first = end - estimator.window * len(tangent.A)
    if model.rate_limits is not None:
        idle = np.tile(initial[-len(model.inputs) :], (estimator.window, 1))
        states = np.hstack([initial[first:end].reshape(estimator.window, -1), idle])
        initial = np.concatenate([initial[:first], states.ravel(), initial[end:]])
    kind = ExtendedPlanner if isinstance(estimator, Planner) else ExtendedFilter
    return kind(
        **{**_fields(estimator), "initial": initial},
        model=model,
        origin=model.origin,
        routes=routes(tangent, _estimated_pushes(tangent, measured, period)),
        measured=tuple(measured),
    )


def _patience(stages: dict[str, Array], peers: list[int], schedule: Schedule) -> Array:
    """By how much a sample must follow an actuation's expected instant to arrive after its report.

    Silence tells nothing unless a lost report is less likely than an actuator with nothing to do.
    """
    link, downstream = stages["sensing_message_delay"], sum(stages[at] for at in ACTUATOR_DELAYS)
    report = downstream - np.mean(downstream, axis=0) + link[:, peers]
    sample = np.quantile(stages["sensing_delay"] + link, 1 - _IN_TIME, axis=0).min()
    lost = stages["actuation_message_loss"].mean(axis=0)
    idle = np.where(schedule.follows, lost**schedule.horizon, lost)
    telling = stages["sensing_message_loss"].mean(axis=0)[peers] < idle
    patience = np.quantile(report, _IN_TIME, axis=0) - sample + _SPARE * schedule.period
    return np.where(telling, patience, np.inf)


def _fields(estimator: TimestampFilter) -> dict[str, Any]:
    return {field.name: getattr(estimator, field.name) for field in fields(estimator)}


def _with_fills(estimator: TimestampFilter, horizon: int) -> Array:
    return np.pad(
        estimator.initial, (0, (estimator.history + horizon - 1) * estimator.delivery.size)
    )


def with_buffers_of(estimator: TimestampFilter, larger: TimestampFilter) -> TimestampFilter:
    """The filter with the buffers of one for a slower timing. What it believes stays."""
    if isinstance(estimator, Planner):
        larger = replace(larger, initial=_with_fills(larger, estimator.schedule.horizon))
    sizes = ("flow", "window", "history", "initial", "lag")
    return replace(estimator, **{key: getattr(larger, key) for key in sizes})


def _kept_cycles(timing: Timing, states: int) -> tuple[int, int]:
    """The filter's `lag` and `window`: the ages, in cycles, of the samples that it can use."""
    spare = min(_LATEST_USE, max(_LARGEST_FILTER // states - 1, 0))
    window = 1 + min(cycles_late(timing), spare)
    if not timing.polled:
        return 0, window
    youngest, usual, oldest = np.array([_ages(timing, sensor) for sensor in timing.polled]).T
    lag = 0 if timing.awaited else int(youngest.min())
    if (usual.max() - lag + 1) * states > _MOST_KEPT_STATES:
        raise InputError(
            f"compensator: the samples that reach one cycle are from {lag} to {usual.max()} "
            f"periods old, and `timestamp` keeps the plant's {states} states for each of those "
            f"periods; the limit is {_MOST_KEPT_STATES} in all"
        )
    last = min(oldest.max(), max(usual.max() + 1, lag + _LARGEST_FILTER // states - 1))
    return lag, max(window, int(last) - lag + 1)


def _ages(timing: Timing, sensor: int) -> tuple[int, int, int]:
    """Cycles from a polled sample to its use: at least, as a rule, and at worst."""
    period, rate, link = timing.period, timing.rates[sensor], timing.of_sensors([sensor])
    travel = ("sensing_delay", "sensing_message_delay")
    # The latest place of a sample within its cycle.
    place = min(
        period * (1 - 1 / rate.samples) + link.longest("sensing_offset", "sensing_jitter"), period
    )

    def cycles(seconds: float) -> int:
        return max(math.ceil((seconds - SAME_INSTANT) / period), 0)

    def after(level: float) -> float:
        delay = sum(float(link.stages[stage][0].quantile(level)) for stage in travel)
        return place + delay - earliest_start(timing)

    # Slack for a real machine's lateness, and for what a later deadline expects of the network.
    slack = period / 2 + max(timing.deadline - usual_deadline(timing), 0)
    least = cycles(link.shortest(*travel) - timing.latest_start)
    return least, cycles(after(0.5)), cycles(after(0.999) + slack)
