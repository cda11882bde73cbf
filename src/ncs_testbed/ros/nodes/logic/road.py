"""The plant of a string: every vehicle's exact motion, told to the radars once a period."""

from functools import partial

import numpy as np

from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.model.vehicle import POSITION, stop_reversing
from ncs_testbed.protocol.layout import SignalEvent
from ncs_testbed.protocol.string_layout import StringLayout
from ncs_testbed.ros.nodes.logic.world import World, has_diverged


class RoadLogic:
    def __init__(self, world: World, setup: StringSetup, layout: StringLayout) -> None:
        self._world = world
        self._setup = setup
        self._topic = layout.state
        self._states = setup.start()
        self._timelines = [loop.timeline() for loop in setup.loops]
        for timeline, state in zip(self._timelines, self._states.T, strict=True):
            timeline.place(0.0, state)
        self._told_until = 0.0
        for vehicle, topic in enumerate(layout.actuations):
            world.subscribe(topic, partial(self._actuate, vehicle))
        world.at(0.0, partial(self._tell, 0), precise=False)

    def _actuate(self, vehicle: int, command: SignalEvent) -> None:
        if (
            acts := command.time + self._setup.vehicles[vehicle].plant.dead_time
        ) < self._told_until:
            self._world.count_late_event(acts)
        self._timelines[vehicle].actuate(command.time, 0, command.values[0])

    def _tell(self, cycle: int) -> None:
        self._told_until = time = cycle * self._setup.period
        states = np.column_stack([timeline.state_at(time) for timeline in self._timelines])
        stop_reversing(states, self._states[POSITION])
        values = (*states.ravel().tolist(), *(-np.diff(states[POSITION])).tolist())
        self._world.publish(self._topic, SignalEvent(cycle, time, values))
        self._states = states
        for timeline, state in zip(self._timelines, states.T, strict=True):
            timeline.place(time, state)
        if has_diverged(states):
            self._world.end_run(f"the vehicles diverged in cycle {cycle}")
        elif cycle < self._setup.cycles:
            following = (cycle + 1) * self._setup.period
            self._world.at(following, partial(self._tell, cycle + 1), precise=False)
