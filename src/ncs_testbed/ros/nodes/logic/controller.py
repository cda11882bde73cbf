"""The controller: when each cycle's computation starts, and when its commands leave."""

from collections import Counter
from functools import partial

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.protocol.layout import DRAWN, SAMPLE_TIME, START_TIME, Layout, Signal
from ncs_testbed.ros.nodes.logic.world import World, has_diverged


class Controller:
    """Cycle k starts when its measurements are in, at its deadline, or when cycle k + 1 does."""

    def __init__(self, world: World, setup: Setup, layout: Layout) -> None:
        self._world = world
        self._setup = setup
        self._commands = layout.command
        self._session = setup.session()
        self._delays = setup.timing.stream("computation_delay", 0, setup.seed)
        self._arrived: Counter[int] = Counter()
        self._next = 0
        self._watch_deadline(0)

    def take(self, sensor: int, arrival: Signal) -> None:
        cycle = arrival.cycle
        self._session.receive(cycle, sensor, arrival.details[SAMPLE_TIME], arrival.values)
        if cycle >= self._next:
            self._arrived[cycle] += 1
            if self._arrived[cycle] == len(self._setup.sensors):
                self._start_through(cycle, arrival.time)

    def _watch_deadline(self, cycle: int) -> None:
        def expire() -> None:
            self._start_through(cycle, self._world.now())
            self._watch_deadline(self._next)

        if cycle < self._setup.cycles:
            deadline = cycle * self._setup.period + self._setup.timing.deadline
            self._world.at(deadline, expire, precise=False)

    def _start_through(self, last: int, now: float) -> None:
        while self._next <= last:
            cycle, self._next = self._next, self._next + 1
            del self._arrived[cycle]
            commands, delay = self._session.step(cycle, now), next(self._delays)
            if has_diverged(commands):
                self._world.end_run(f"the controller's commands diverged in cycle {cycle}")
                continue
            values = tuple(commands.tolist())
            self._world.at(now + delay, partial(self._send, cycle, values, now, delay))

    def _send(self, cycle: int, values: tuple[float, ...], start: float, delay: float) -> None:
        now = self._world.now()
        details = {START_TIME: start, DRAWN + "computation_delay": delay}
        self._world.publish(self._commands, Signal(cycle, now, values, details))
        self._session.sent(cycle, now)
