"""An actuator: apply each command after its delay, unless a newer one is already in force."""

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.protocol.layout import DRAWN, Layout, Signal
from ncs_testbed.ros.nodes.logic.inlet import draws_of
from ncs_testbed.ros.nodes.logic.world import Rules, World


class Actuator:
    def __init__(self, world: World, setup: Setup, layout: Layout, rules: Rules, index: int):
        self._world = world
        self._actuations = layout.actuations[index]
        self._delays = draws_of(setup, rules, "actuation_delay", index)
        self._in_force = -1

    def take(self, arrival: Signal) -> None:
        delay = self._delays[arrival.cycle]
        self._world.at(arrival.time + delay, lambda: self._apply(arrival, delay))

    def _apply(self, command: Signal, delay: float) -> None:
        if command.cycle > self._in_force:
            self._in_force = command.cycle
            details = {DRAWN + "actuation_delay": delay}
            actuation = Signal(command.cycle, self._world.now(), command.values, details)
            self._world.publish(self._actuations, actuation)
