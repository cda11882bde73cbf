"""Step all vehicles of many runs at once.

Each vehicle is a run of the general `Loop`, whose reference is the vehicle ahead. So the work grows
in step with the number of vehicles, and those with the same engine lag share one step.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.control.controllers.cacc.law import side_by_side
from ncs_testbed.control.controllers.cacc.receiver import Receiver
from ncs_testbed.experiment.string.setup import DELAY, LOSS, StringSetup
from ncs_testbed.model.scenario import ExogenousInputs
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED, engine_lag, stop_reversing
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.timing.pipeline import CycleTimes
from ncs_testbed.timing.rates import Rate
from ncs_testbed.timing.sampler import StageSampler
from ncs_testbed.timing.stages import SAME_INSTANT, plain_timing

# For a beacon's number: the seconds (links, runs) from its tick to its arrival, inf if it is lost.
Transit: TypeAlias = Callable[[int], Array]
# A vehicle whose own loop is unstable stops growing here, so that every figure stays finite.
RUNAWAY = 1e12


@dataclass(frozen=True, eq=False)
class Tick:
    """The string at the start of a cycle."""

    states: Array  # (3, vehicles, runs)
    held: Array  # (vehicles, runs): would have reversed in the cycle before
    commands: Array  # (vehicles, runs) of the cycle before


@dataclass(frozen=True, eq=False)
class _Ahead(ExogenousInputs):
    """All that acts on some vehicles is those ahead of them, which are set for each step."""

    ahead: Array | None = None

    def reference(self, cycle: int) -> Array:
        assert self.ahead is not None
        return self.ahead

    def disturbance(self, cycle: int, cycles: int = 1) -> tuple[Array, Array]:
        return np.zeros(1), np.zeros((1, 1, 1))


class _Group:
    """Vehicles with one engine lag. Gains, limits and dead times differ from run to run."""

    def __init__(self, setup: StringSetup, members: list[int], runs: int, latest: float) -> None:
        self.members, self._runs = members, runs
        vehicles, loop = [setup.vehicles[at] for at in members], setup.loops[members[0]]
        dead_times = np.repeat([each.plant.dead_time for each in vehicles], runs)
        law = side_by_side([each.law for each in vehicles], runs)
        free = np.full(1, np.inf)
        plant = replace(loop.plant, dead_time=0.0, input_min=-free, input_max=free)
        loop = replace(loop, plant=plant, controller=replace(loop.controller, primary=law))
        pending = int(max(dead_times.max() + latest - SAME_INSTANT, 0) // setup.period)
        self._loop = Loop(replace(loop, timing=plain_timing(setup.period, 1, 1)), pending=pending)
        self._state, self._memory = self._loop.start(dead_times.size)
        now = np.zeros((1, dead_times.size))
        self._times = CycleTimes(
            now, now, now[0], now[0], dead_times[None], now[0] + setup.period, now[:0]
        )
        self._world = _Ahead(loop.scenario, setup.period, 0, ahead=np.zeros((3, now.size)))

    def step(self, states: Array, ahead: Array, latencies: Array | None) -> tuple[Array, Array]:
        """Return the members' next states and their commands."""
        members, times = self.members, self._times
        if latencies is not None:
            times = replace(times, apply=times.apply + np.repeat(latencies[members], self._runs))
        self._state[:3] = states[:, members].reshape(3, -1)
        self._world.reference(0)[:] = ahead[:, members].reshape(3, -1)
        self._state, self._memory, happened = self._loop.step(
            self._state, self._memory, times, self._world
        )
        return self._state[:3].reshape(3, -1, self._runs), happened.commands.reshape(-1, self._runs)


def ticks(
    setup: StringSetup, runs: int, transit: Transit | None, latencies: Array | None = None
) -> Iterator[Tick]:
    """Yield the string at 0, 1, … `setup.cycles` periods.

    `latencies` (cycles, vehicles) run from each tick to its command, inf if there was none.
    """
    count, period = len(setup.vehicles), setup.period
    by_lag = defaultdict(list)
    for at, vehicle in enumerate(setup.vehicles):
        by_lag[engine_lag(vehicle.plant)].append(at)
    latest = 0 if latencies is None else latencies[np.isfinite(latencies)].max(initial=0)
    groups = [_Group(setup, members, runs, latest) for members in by_lag.values()]
    standstill_gaps = np.array([[vehicle.standstill_gap] for vehicle in setup.vehicles[1:]])
    receiver = Receiver(setup.hearing, (count - 1) * runs)
    rate = setup.beacon_rate if transit else Rate()
    beacon, told, told_at = 0, np.zeros((count - 1) * runs), -np.inf

    states = np.repeat(setup.start()[..., None], runs, axis=2)
    ahead = np.zeros(states.shape)
    yield Tick(states, np.zeros((count, runs), dtype=bool), np.zeros((count, runs)))
    for cycle, wanted in enumerate(setup.leader.commands(np.arange(setup.cycles), period)):
        now = cycle * period
        ahead[POSITION, 1:] = states[POSITION, :-1] - standstill_gaps
        ahead[SPEED, 1:] = states[SPEED, :-1]
        ahead[ACCELERATION, 0] = wanted
        if transit:
            ahead[ACCELERATION, 1:] = receiver.mean(now - period, now).reshape(-1, runs)
        following, commands = np.empty(states.shape), np.empty((count, runs))
        for group in groups:
            late = None if latencies is None else latencies[cycle]
            following[:, group.members], commands[group.members] = group.step(states, ahead, late)
        if transit and cycle == rate.cycle_of(beacon):
            sent = commands[:-1].ravel()
            receiver.add(now, now + transit(beacon).ravel(), sent, (sent - told) / (now - told_at))
            beacon, told, told_at = beacon + 1, sent, now
        held = stop_reversing(following, states[POSITION])
        states = np.minimum(np.maximum(following, -RUNAWAY), RUNAWAY)
        yield Tick(states, held, commands)


def random_transit(setup: StringSetup, runs: int, batch: int = 0) -> Transit | None:
    """Each link of each run draws its own beacons. Ask for them in order."""
    if setup.v2v is None:
        return None
    sampler = StageSampler(setup.with_traces_apart(), random_stream(setup.seed, "v2v", batch))
    state, leaving = sampler.start(runs), setup.mean_latencies[:-1, None]

    def transit(_: int) -> Array:
        nonlocal state
        draw, state = sampler.draw(state)
        return np.where(draw[LOSS] > 0, np.inf, leaving + draw[DELAY])

    return transit
