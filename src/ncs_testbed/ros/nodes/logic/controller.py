"""The controller: when each cycle's computation starts, and when its commands leave."""

from contextlib import suppress
from functools import partial

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.user_code import code_of
from ncs_testbed.protocol.layout import (
    ACTUATION_TIME,
    DRAWN,
    SAMPLE_TIME,
    START_TIME,
    Layout,
    SignalEvent,
    plan_entry,
)
from ncs_testbed.ros.nodes.logic.world import World, has_diverged
from ncs_testbed.timing.cycle_starts import CycleStarts
from ncs_testbed.timing.stages import CONTROLLER_OFFSET


class ControllerLogic:
    """It computes when `CycleStarts` says so."""

    def __init__(self, world: World, setup: Setup, layout: Layout) -> None:
        self._world = world
        self._setup = setup
        self._commands = layout.command
        self._following = list(layout.fills)
        self._session = setup.session()
        if code_of(setup):
            with suppress(InputError):  # The first cycle tells it.
                setup.session().step(0, 0.0)  # So that no cycle waits for the import.
        self._delays = setup.timing.stream("computation_delay", 0, setup.seed)
        self._drawn: dict[str, float] = {}
        if setup.timing.on_timer:
            self._drawn[DRAWN + CONTROLLER_OFFSET] = next(
                setup.timing.stream(CONTROLLER_OFFSET, 0, setup.seed)
            )
        self._starts = CycleStarts(setup.timing, *self._drawn.values())
        self._watch_clock(0)

    def take(self, sensor: int, arrival: SignalEvent) -> None:
        cycle = arrival.cycle
        self._session.receive(cycle, sensor, arrival.details[SAMPLE_TIME], arrival.values)
        self._compute(self._starts.on_arrival(cycle, sensor), arrival.time)

    def hear(self, kind: int, actuator: int, report: SignalEvent) -> None:
        applied = report.details[ACTUATION_TIME]
        self._session.report(kind, report.cycle, actuator, applied, report.values[0])

    def _watch_clock(self, cycle: int) -> None:
        def expire() -> None:
            self._compute(self._starts.through(cycle), self._world.now())
            self._watch_clock(self._starts.waiting)

        if cycle < self._setup.cycles:
            self._world.at(self._starts.due(cycle), expire, precise=self._setup.timing.on_timer)

    def _compute(self, cycles: range, now: float) -> None:
        for cycle in cycles:
            plan, delay = self._session.plan(cycle, now), next(self._delays)
            if has_diverged(plan):
                self._world.end_run(f"the controller's commands diverged in cycle {cycle}")
                continue
            self._world.at(now + delay, partial(self._send, cycle, plan, now, delay))

    def _send(self, cycle: int, plan: Array, start: float, delay: float) -> None:
        values, *later = plan.tolist()
        planned = {
            plan_entry(self._commands.signals[actuator], ahead): entry[actuator]
            for ahead, entry in enumerate(later, start=1)
            for actuator in self._following
        }
        now = self._world.now()
        details = {START_TIME: start, DRAWN + "computation_delay": delay, **self._drawn}
        self._world.publish(
            self._commands, SignalEvent(cycle, now, tuple(values), details | planned)
        )
        self._session.sent(cycle, now)
