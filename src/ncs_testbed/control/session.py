"""One controller through one run, fed message by message."""

from collections.abc import Callable, Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller, Observation
from ncs_testbed.control.plans import Reports
from ncs_testbed.timing.stages import SAME_INSTANT


class ControllerSession:
    """Times are seconds from the start of cycle 0. Of the sensors in `polled`, a step takes the
    newest sample that has arrived."""

    def __init__(
        self,
        controller: Controller,
        sensors: Sequence[Sequence[int]],
        period: float,
        reference: Callable[[int], Array],
        polled: Sequence[int] = (),
    ) -> None:
        self._controller = controller
        self._sensors = [list(outputs) for outputs in sensors]
        self._period = period
        self._reference = reference
        self._state = controller.initial[:, None]
        self._memory = controller.compensator.start(1)
        self._unused: dict[tuple[int, int], tuple[float, Array]] = {}
        self._newest_time = dict.fromkeys(polled, -np.inf)
        self._newest: dict[int, Array] = {}
        self._starts: dict[int, float] = {}
        self._sends: dict[int, float] = {}
        self._reports: dict[tuple[int, int, int], tuple[float, float]] = {}

    def receive(
        self, cycle: int, sensor: int, sample_time: float, values: Sequence[float] | Array
    ) -> None:
        """Take a measurement, early, on time or late. The next step that can use it does."""
        if sensor not in self._newest_time:
            self._unused[cycle, sensor] = (sample_time, np.asarray(values, dtype=float))
        elif sample_time > self._newest_time[sensor]:
            self._newest_time[sensor] = sample_time
            self._newest[sensor] = np.asarray(values, dtype=float)

    def sent(self, cycle: int, time: float) -> None:
        self._sends[cycle] = time

    def report(self, kind: int, cycle: int, actuator: int, time: float, value: float) -> None:
        """Take an actuator's word of what it applied and when, on an ARRIVAL or as a FILL."""
        self._reports[kind, cycle, actuator] = time, value

    def step(self, cycle: int, start_time: float) -> Array:
        """Return the commands of `cycle`. Call it for every cycle, in order."""
        return np.asarray(self.plan(cycle, start_time)[0])

    def plan(self, cycle: int, start_time: float) -> Array:
        """As `step`, with the planned commands too: (horizon, inputs)."""
        self._starts[cycle] = start_time
        seen = self._observe(cycle, start_time)
        plan, self._state, self._memory = self._controller.plan(self._state, self._memory, seen)
        compensator = self._controller.compensator
        oldest = cycle - max(compensator.window, compensator.history)
        self._starts = {before: time for before, time in self._starts.items() if before > oldest}
        self._sends = {before: time for before, time in self._sends.items() if before > oldest}
        return plan[:, :, 0]

    def _new_reports(self, cycle: int) -> Reports | None:
        if not (schedule := self._controller.schedule):
            return None
        shape = (2, self._controller.compensator.history, schedule.due.size, 1)
        reports = Reports(np.full(shape, np.inf), np.zeros(shape))
        for kind, its_cycle, actuator in [key for key in self._reports if key[1] < cycle]:
            time, value = self._reports.pop((kind, its_cycle, actuator))
            if cycle - its_cycle <= shape[1]:
                place = (kind, its_cycle - cycle, actuator)
                reports.time[place], reports.values[place] = time - cycle * self._period, value
        return reports

    def _observe(self, cycle: int, now: float) -> Observation:
        compensator, begin = self._controller.compensator, cycle * self._period
        shape = (compensator.window, self._controller.primary.outputs, 1)
        values, sample, arrived = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        for key in [key for key in self._unused if key[0] <= cycle]:
            (its_cycle, sensor), (sample_time, measured) = key, self._unused.pop(key)
            age = cycle - its_cycle
            # A sample taken after its own cycle was computed has no place in that cycle's model.
            closed = self._starts.get(its_cycle, -np.inf) + SAME_INSTANT
            if age == 0 or (age < compensator.window and sample_time <= closed):
                place = (age, self._sensors[sensor], 0)
                values[place], sample[place], arrived[place] = measured, sample_time - begin, True
        while self._newest:
            sensor, measured = self._newest.popitem()
            place = (0, self._sensors[sensor], 0)
            values[place], arrived[place] = measured, True
            sample[place] = self._newest_time[sensor] - begin
        earlier = range(cycle - compensator.history, cycle)
        sent = np.array(
            [self._sends.get(before, np.inf) if before >= 0 else -np.inf for before in earlier]
        )
        sent = np.where(sent <= now + SAME_INSTANT, sent - begin, np.inf)[:, None]
        start, elapsed = np.array([now - begin]), np.array([self._period])
        context = (sent, start, elapsed, self._reference(cycle), self._new_reports(cycle))
        return Observation(values, arrived, sample, *context)
