"""Feed a recording's event times to the simulator, to show that live and offline are one system."""

import math
from dataclasses import dataclass, field

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.scenario import ExogenousInputs
from ncs_testbed.recording.recording import Signals
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.simulation.polled import Capacity
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.pipeline import CycleTimes
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS, SAME_INSTANT

# The live plant stops growing a little past this, so nothing later can be compared.
_RUNAWAY = 1e90


@dataclass(frozen=True, eq=False)
class _LiveInputs(ExogenousInputs):
    """A live sensor draws its noise by the sample's number, not by the cycle that uses it."""

    # For each polled sensor, its outputs and the sample that each cycle held.
    held: list[tuple[list[int], Array]] = field(default_factory=list)

    def measurement_noise(self, cycle: int) -> Array:
        noise = super().measurement_noise(cycle).copy()
        for outputs, numbers in self.held:
            noise[outputs] = super().measurement_noise(max(int(numbers[cycle]), 0))[outputs]
        return noise


def replay(setup: Setup, events: EventTimes) -> Signals:
    """NaN after a runaway, for an awaited sample taken after its cycle was computed, and where
    a polled sensor had nothing new."""
    plant, period, grid = setup.plant, setup.period, events.grid[:, None]
    timing, polled = setup.timing, list(setup.timing.polled)
    start = _known(
        events.compute_start - events.grid, timing.latest_start if polled else timing.deadline
    )
    send = _known(events.controller_send - events.grid, start)
    apply = _known(events.actuate - grid, np.inf)
    modelled = events.sample - grid <= start[:, None]
    modelled[:, polled] = events.fresh[:, polled]
    sample, receive, capacities = _instants(events, modelled, start, period)
    report, fills = _plan_instants(setup, events)
    applied = np.append(apply, events.plans.fill - grid if events.plans else ())
    latest = applied[np.isfinite(applied)].max(initial=0) + plant.dead_time
    pending = min(int(latest // period), 10 * MAX_DELAY_PERIODS)
    loop = Loop(setup, pending, float(sample[sample < np.inf].max(initial=0)), capacities)

    count, inputs = len(plant.states), len(plant.inputs)
    signals = Signals(
        np.full((events.cycles, len(plant.outputs)), np.nan),
        np.full((events.cycles, inputs), np.nan),
        np.full((events.cycles + 1, count), np.nan),
    )
    held = [
        (list(setup.sensors[sensor]), events.samples[sensor].newest(events.compute_start))
        for sensor in polled
    ]
    exogenous = _LiveInputs(setup.scenario, period, setup.seed, held=held)
    interval = np.full(events.cycles, period)
    state, memory = loop.start(1)
    signals.states[0] = plant.initial_state
    for cycle in range(events.cycles):
        parts = (sample, receive, start, send, apply, interval, report)
        times = CycleTimes(*(part[cycle, ..., None] for part in parts))
        state, memory, happened = loop.step(state, memory, times, exogenous, cycle, fills[cycle])
        if not np.abs(state).max() < _RUNAWAY:
            break
        signals.measurements[cycle] = happened.measurements[:, 0]
        signals.commands[cycle] = happened.commands[:, 0]
        signals.states[cycle + 1] = state[:count, 0]
    for sensor, outputs in enumerate(setup.sensors):
        signals.measurements[np.ix_(~modelled[:, sensor], np.array(outputs))] = np.nan
    return signals


def _instants(
    events: EventTimes, modelled: Array, start: Array, period: float
) -> tuple[Array, Array, dict[int, Capacity]]:
    """The sample and receive times of each cycle, as (cycles, slots · sensors).

    A polled sample that was used enters in the cycle in which it was taken, or in that which used
    it if that began earlier. It arrives when that one starts.
    """
    grid, entered, capacities = events.grid, {}, {}
    for sensor in events.polled:
        users = np.flatnonzero(modelled[:, sensor])
        taken = events.sample[users, sensor].clip(0)
        cycles = np.minimum((taken + SAME_INSTANT) // period, users).astype(int)
        order = np.arange(users.size)
        slots = order - np.searchsorted(cycles, cycles)
        instants = np.array([taken, grid[users] + start[users]]) - grid[cycles]
        entered[sensor] = (cycles, slots, instants.clip(0))
        waiting = int((order + 1 - np.searchsorted(users, cycles, side="right")).max(initial=0))
        capacities[sensor] = Capacity(waiting, waiting)
    count = 1 + max((slots.max(initial=0) for _, slots, _ in entered.values()), default=0)
    times = np.full((2, events.cycles, count, modelled.shape[1]), np.inf)
    times[0, :, 0] = np.where(modelled, events.sample - grid[:, None], 0)
    times[1, :, 0] = np.where(
        modelled, _known(events.controller_receive - grid[:, None], np.inf), np.inf
    )
    for sensor, (cycles, slots, instants) in entered.items():
        times[..., sensor] = np.inf
        times[:, cycles, slots, sensor] = instants
    sample, receive = times.reshape(2, events.cycles, -1)
    return sample, receive, capacities


def _plan_instants(setup: Setup, events: EventTimes) -> tuple[Array, list[Array | None]]:
    """For each cycle, how long its reports took, and when the next cycles were filled."""
    schedule, plans = setup.controller.schedule, events.plans
    if not schedule or not plans:
        return np.full(events.actuate.shape, np.inf), [None] * events.cycles
    delays = plans.heard - np.stack([events.actuate, plans.fill], axis=1)
    fill = np.pad(
        _known(plans.fill, np.inf), ((0, schedule.horizon), (0, 0)), constant_values=np.inf
    )
    fills: list[Array | None] = [
        fill[cycle + 1 : cycle + schedule.horizon, :, None] - begin
        for cycle, begin in enumerate(events.grid)
    ]
    return _known(delays, np.inf), fills


def replay_error(recorded: Signals, replayed: Signals) -> float:
    """The largest difference over the largest magnitude, among measurements and among commands."""
    errors = []
    for live, offline in (
        (recorded.measurements, replayed.measurements),
        (recorded.commands, replayed.commands),
    ):
        both = np.isfinite(live) & np.isfinite(offline)
        if both.any():
            size = max(np.abs(live[both]).max(), np.abs(offline[both]).max())
            errors.append(float(np.abs(live[both] - offline[both]).max() / size) if size else 0.0)
    return max(errors, default=math.nan)


def _known(times: Array, otherwise: float | Array) -> Array:
    return np.where(np.isnan(times), otherwise, times)
