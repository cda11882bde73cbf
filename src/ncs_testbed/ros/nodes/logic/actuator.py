"""An actuator: apply each command after its delay, unless a newer one is already in force.

If commands carry a plan, it goes on with the newest one; see `control.plans`.
"""

import numpy as np

from ncs_testbed.control.plans import entry_at_hand
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.protocol.layout import DRAWN, Layout, SignalEvent, plan_of
from ncs_testbed.ros.nodes.logic.link_emulator import draws_of
from ncs_testbed.ros.nodes.logic.world import Rules, World


class ActuatorLogic:
    def __init__(self, world: World, setup: Setup, layout: Layout, rules: Rules, index: int):
        self._world = world
        self._setup = setup
        self._actuations, self._fills = layout.actuations[index], layout.fills.get(index)
        self._delays = draws_of(setup, rules, "actuation_delay", index)
        self._in_force = -1
        schedule = setup.controller.schedule
        self._due = schedule.instants()[:, index, 0] if schedule else np.zeros(0)

    def take(self, arrival: SignalEvent) -> None:
        delay = self._delays[arrival.cycle]
        self._world.at(arrival.time + delay, lambda: self._apply(arrival, delay))

    def _apply(self, command: SignalEvent, delay: float) -> None:
        if command.cycle <= self._in_force:
            return
        cycle, now, entry = command.cycle, self._world.now(), 0
        self._in_force = cycle
        plan = plan_of(command, self._actuations.signals[0])[: self._due.size + 1]
        if len(plan) > 1:
            entry = int(entry_at_hand(self._due[: len(plan) - 1], now - cycle * self._setup.period))
        details = {DRAWN + "actuation_delay": delay}
        self._world.publish(self._actuations, SignalEvent(cycle, now, (plan[entry],), details))
        self._go_on(cycle, plan, entry + 1)

    def _go_on(self, cycle: int, plan: list[float], entry: int) -> None:
        def fill() -> None:
            if self._fills and self._in_force == cycle:
                value = (plan[entry],)
                self._world.publish(
                    self._fills, SignalEvent(cycle + entry, self._world.now(), value)
                )
                self._go_on(cycle, plan, entry + 1)

        if entry < len(plan) and cycle + entry < self._setup.cycles:
            # As a rule a newer command comes first, so this is not worth a spin.
            self._world.at(cycle * self._setup.period + self._due[entry - 1], fill, precise=False)
