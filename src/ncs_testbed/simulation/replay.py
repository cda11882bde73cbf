"""Feed a recording's event times to the simulator, to show that live and offline are one system."""

import math

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.recording.recording import Signals
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.timing.events import EventTimes
from ncs_testbed.timing.pipeline import CycleTimes
from ncs_testbed.timing.stages import MAX_DELAY_PERIODS

# The live plant stops growing a little past this, so nothing later can be compared.
_RUNAWAY = 1e90


def replay(setup: Setup, events: EventTimes) -> Signals:
    """NaN after a runaway, and for a sample taken after its cycle was computed."""
    period, grid = setup.period, events.grid[:, None]
    start = _known(events.compute_start - events.grid, setup.timing.deadline)
    send = _known(events.controller_send - events.grid, start)
    receive = _known(events.controller_receive - grid, np.inf)
    apply = _known(events.actuate - grid, np.inf)
    modelled = events.sample - grid <= start[:, None]
    sample = np.where(modelled, events.sample - grid, 0)
    receive[~modelled] = np.inf
    latest = apply[np.isfinite(apply)].max(initial=0)
    pending = min(int(latest // period), 10 * MAX_DELAY_PERIODS)
    loop = Loop(setup, pending=pending, span=float(sample.max(initial=0)))

    count, inputs = setup.plant.B.shape
    signals = Signals(
        np.full((events.cycles, count), np.nan),
        np.full((events.cycles, inputs), np.nan),
        np.full((events.cycles + 1, count), np.nan),
    )
    world, interval = setup.surroundings(), np.full(events.cycles, period)
    state, memory = loop.start(1)
    signals.states[0] = setup.plant.initial_state
    for cycle in range(events.cycles):
        parts = (sample, receive, start, send, apply, interval)
        times = CycleTimes(*(part[cycle, ..., None] for part in parts))
        state, memory, happened = loop.step(state, memory, times, world, cycle)
        if not np.abs(state).max() < _RUNAWAY:
            break
        signals.measurements[cycle] = happened.measurements[:, 0]
        signals.commands[cycle] = happened.commands[:, 0]
        signals.states[cycle + 1] = state[:count, 0]
    for sensor, states in enumerate(setup.sensors):
        signals.measurements[np.ix_(~modelled[:, sensor], np.array(states))] = np.nan
    return signals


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
