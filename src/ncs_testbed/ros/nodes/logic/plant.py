"""The plant: move exactly between stamped actuations, and answer samples at their own instants."""

import math
from functools import partial

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.opaque import OpaqueDynamics
from ncs_testbed.protocol.layout import Layout, SignalEvent
from ncs_testbed.ros.nodes.logic.world import Rules, World, has_diverged

# The true state feeds nothing back, so it can wait long for the actuations before it.
STATE_LAG = 0.15
_SHORTEST_GUARD, _LONGEST_GUARD = 0.001, 0.05
_TIME_TO_ANSWER = 0.004


def default_guard(shortest_sensing_delay: float) -> float:
    """As long as fits in the sensing delay while leaving time for the answer to travel."""
    fitting = max(shortest_sensing_delay / 2, shortest_sensing_delay - _TIME_TO_ANSWER)
    return min(max(fitting, _SHORTEST_GUARD), _LONGEST_GUARD)


class PlantLogic:
    """An answer waits for a guard after its sample, so that earlier actuations can arrive."""

    def __init__(self, world: World, setup: Setup, layout: Layout, rules: Rules) -> None:
        self._world = world
        self._setup = setup
        self._layout = layout
        self._memory = rules.max_age + 1
        self._timeline = setup.timeline()
        if isinstance(setup.plant.nonlinear, OpaqueDynamics):
            setup.plant.nonlinear.load(setup.plant.initial_state)
        self._told_until = -math.inf
        self._guards = [
            default_guard(delay.low) if rules.plant_guard is None else rules.plant_guard
            for delay in setup.timing.stages["sensing_delay"]
        ]
        for index, topic in (*enumerate(layout.actuations), *layout.fills.items()):
            world.subscribe(topic, partial(self._actuate, index))
        for index, topic in enumerate(layout.samples):
            world.subscribe(topic, partial(self._take_request, index))
        self._plan_state(0)

    def _actuate(self, actuator: int, actuation: SignalEvent) -> None:
        if (acts := actuation.time + self._setup.plant.dead_time) < self._told_until:
            self._world.count_late_event(acts)
        self._timeline.actuate(actuation.time, actuator, actuation.values[0])

    def _take_request(self, sensor: int, request: SignalEvent) -> None:
        def answer() -> None:
            outputs = self._setup.plant.output(self._tell(request.time))
            values = outputs[list(self._setup.sensors[sensor])]
            signal = SignalEvent(request.cycle, request.time, tuple(values.tolist()))
            self._world.publish(self._layout.answers[sensor], signal)

        self._world.at(request.time + self._guards[sensor], answer, precise=False)

    def _plan_state(self, cycle: int) -> None:
        time = cycle * self._setup.period

        def publish() -> None:
            state = self._tell(time)
            self._world.publish(self._layout.state, SignalEvent(cycle, time, tuple(state.tolist())))
            self._timeline.forget_before(time - self._memory)
            if has_diverged(state):
                self._world.end_run(f"the plant's state diverged in cycle {cycle}")
            elif cycle < self._setup.cycles:
                self._plan_state(cycle + 1)

        self._world.at(time + max(STATE_LAG, *self._guards), publish, precise=False)

    def _tell(self, time: float) -> Array:
        self._told_until = max(self._told_until, time)
        return self._timeline.state_at(time)
