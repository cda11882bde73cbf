"""A sensor: sample on a jittered grid, ask the plant for its outputs at that instant, send it."""

from dataclasses import dataclass

from ncs_testbed.arrays import Array
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.protocol.layout import DRAWN, SAMPLE_TIME, Layout, SignalEvent
from ncs_testbed.ros.nodes.logic.world import Rules, World

_STAGES = ("sensing_offset", "sensing_jitter", "sensing_delay")


@dataclass(frozen=True, eq=False)
class _Sample:
    time: float
    drawn: tuple[float, ...]
    noise: Array


class SensorLogic:
    def __init__(self, world: World, setup: Setup, layout: Layout, rules: Rules, index: int):
        self._world = world
        self._period = setup.timing.sensor_period(index)
        self._count = setup.timing.rates[index].before(setup.cycles)
        self._patience = 2 * rules.max_age
        self._requests = layout.samples[index]
        self._measurements = layout.measurements[index]
        self._streams = [setup.timing.stream(stage, index, setup.seed) for stage in _STAGES]
        self._noise = setup.measurement_noise(index)
        self._unanswered: dict[int, _Sample] = {}
        world.subscribe(layout.answers[index], self._take_answer)
        self._plan(0)

    def _plan(self, cycle: int) -> None:
        offset, jitter, _ = drawn = tuple(next(stream) for stream in self._streams)
        noise, period = next(self._noise), self._period
        due = cycle * period + offset + jitter
        self._world.at(due, lambda: self._sample(cycle, drawn, noise))
        if cycle + 1 < self._count:
            # With jitter longer than the period, the next sample may come first.
            self._world.at(min(due, (cycle + 1) * period), lambda: self._plan(cycle + 1), False)

    def _sample(self, cycle: int, drawn: tuple[float, ...], noise: Array) -> None:
        now = self._world.now()
        self._world.publish(self._requests, SignalEvent(cycle, now))
        self._unanswered[cycle] = _Sample(now, drawn, noise)
        while self._unanswered[oldest := next(iter(self._unanswered))].time < now - self._patience:
            del self._unanswered[oldest]

    def _take_answer(self, answer: SignalEvent) -> None:
        sample = self._unanswered.pop(answer.cycle, None)
        if sample is None:
            return
        values = tuple((sample.noise + answer.values).tolist())
        details = {SAMPLE_TIME: sample.time}
        details |= {
            DRAWN + stage: value for stage, value in zip(_STAGES, sample.drawn, strict=True)
        }

        def send() -> None:
            measurement = SignalEvent(answer.cycle, self._world.now(), values, details)
            self._world.publish(self._measurements, measurement)

        self._world.at(sample.time + sample.drawn[-1], send)
