"""One controller through one run, fed message by message."""

from collections.abc import Callable, Sequence

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller, Observation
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

    def step(self, cycle: int, start_time: float) -> Array:
        """Return the commands of `cycle`. Call it for every cycle, in order."""
        self._starts[cycle] = start_time
        seen = self._observe(cycle, start_time)
        commands, self._state, self._memory = self._controller.step(self._state, self._memory, seen)
        compensator = self._controller.compensator
        oldest = cycle - max(compensator.window, compensator.history)
        self._starts = {past: time for past, time in self._starts.items() if past > oldest}
        self._sends = {past: time for past, time in self._sends.items() if past > oldest}
        return commands[:, 0]

    def _observe(self, cycle: int, now: float) -> Observation:
        compensator, begin = self._controller.compensator, cycle * self._period
        shape = (compensator.window, self._controller.primary.outputs, 1)
        values, sample, arrived = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        for key in [key for key in self._unused if key[0] <= cycle]:
            (own_cycle, sensor), (sample_time, measured) = key, self._unused.pop(key)
            age = cycle - own_cycle
            # A sample taken after its own cycle was computed has no place in that cycle's model.
            closed = self._starts.get(own_cycle, -np.inf) + SAME_INSTANT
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
            [self._sends.get(past, np.inf) if past >= 0 else -np.inf for past in earlier]
        )
        sent = np.where(sent <= now + SAME_INSTANT, sent - begin, np.inf)[:, None]
        start, elapsed = np.array([now - begin]), np.array([self._period])
        return Observation(values, arrived, sample, sent, start, elapsed, self._reference(cycle))
