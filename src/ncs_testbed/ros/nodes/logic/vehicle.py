"""One vehicle's controller: radar and beacons in, its command and its own beacons out."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controllers.cacc.receiver import Receiver
from ncs_testbed.control.session import ControllerSession
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.model.vehicle import ACCELERATION, POSITION, SPEED, STATES
from ncs_testbed.protocol.layout import SAMPLE_TIME, SignalEvent
from ncs_testbed.protocol.string_layout import StringLayout
from ncs_testbed.ros.nodes.logic.link_emulator import LinkEmulator
from ncs_testbed.ros.nodes.logic.world import Rules, World


class VehicleLogic:
    """The leader computes on its own timer, and a follower when its radar has measured."""

    def __init__(
        self, world: World, setup: StringSetup, layout: StringLayout, rules: Rules, index: int
    ) -> None:
        self._world = world
        self._setup = setup
        self._index = index
        self._commands = layout.actuations[index]
        self._beacons = layout.beacons[index] if index < len(layout.beacons) else None
        self._ahead = np.zeros((len(STATES), 1))
        loop = setup.loops[index]
        self._session = ControllerSession(
            loop.controller, loop.sensors, setup.period, lambda _: self._ahead
        )
        self._receiver = Receiver(setup.hearing)
        self._computed = self._heard = -1
        self._told, self._told_at = 0.0, -math.inf
        if index == 0:
            world.at(0.0, partial(self._lead, 0), precise=False)
            return
        world.subscribe(layout.state, self._take_radar)
        if setup.v2v:
            link = replace(loop, timing=setup.with_traces_apart())
            ends = layout.beacons[index - 1], layout.controller_arrivals[index - 1]
            LinkEmulator(world, link, rules, index - 1, *ends, self._hear)

    def _lead(self, cycle: int) -> None:
        period = self._setup.period
        self._ahead[ACCELERATION] = self._setup.leader.commands(np.array([cycle]), period)
        self._command(cycle, np.zeros(len(STATES)))
        if cycle + 1 < self._setup.cycles:
            self._world.at((cycle + 1) * period, partial(self._lead, cycle + 1), precise=False)

    def _hear(self, beacon: SignalEvent) -> None:
        if beacon.cycle > self._heard:
            self._heard = beacon.cycle
            self._receiver.add(beacon.details[SAMPLE_TIME], beacon.time, *beacon.values)

    def _take_radar(self, radar: SignalEvent) -> None:
        if self._world.now() < radar.time:
            # Only an error of the clocks explains this. Beacons up to that instant still count.
            self._world.count("early")
            self._world.at(radar.time, partial(self._follow, radar))
        else:
            self._follow(radar)

    def _follow(self, radar: SignalEvent) -> None:
        setup, index = self._setup, self._index
        if not self._computed < radar.cycle < setup.cycles:
            return
        self._computed = radar.cycle
        states = np.reshape(radar.values[: len(STATES) * len(setup.vehicles)], (len(STATES), -1))
        self._ahead[POSITION] = states[POSITION, index - 1] - setup.vehicles[index].standstill_gap
        self._ahead[SPEED] = states[SPEED, index - 1]
        self._ahead[ACCELERATION] = self._receiver.mean(radar.time - setup.period, radar.time)
        self._command(radar.cycle, states[:, index])

    def _command(self, cycle: int, state: Array) -> None:
        tick = cycle * self._setup.period
        self._session.receive(cycle, 0, tick, state)
        command = float(self._session.step(cycle, tick)[0])
        self._world.publish(self._commands, SignalEvent(cycle, self._world.now(), (command,)))
        if not self._beacons:
            return
        number = self._beacons.rate.before(cycle)
        if self._beacons.rate.cycle_of(number) == cycle:
            values = (command, (command - self._told) / (tick - self._told_at))
            self._told, self._told_at = command, tick
            beacon = SignalEvent(number, self._world.now(), values, {SAMPLE_TIME: tick})
            self._world.publish(self._beacons, beacon)
