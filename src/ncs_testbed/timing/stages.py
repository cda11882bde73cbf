"""The timing of a loop: a distribution for each stage of each sensor and actuator."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, count, cycle

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.timing.channel_usage import ChannelUsage
from ncs_testbed.timing.distributions import Continuous, Distribution, Markov, Series, constant
from ncs_testbed.timing.rates import Rate, nearest_rates

SENSOR_DELAYS = ("sensing_offset", "sensing_jitter", "sensing_delay", "sensing_message_delay")
ACTUATOR_DELAYS = ("actuation_message_delay", "actuation_delay")
DELAYS = (*SENSOR_DELAYS, "computation_delay", *ACTUATOR_DELAYS)
LOSSES = ("sensing_message_loss", "actuation_message_loss")
LOSS_OF = dict(zip(("sensing_message_delay", "actuation_message_delay"), LOSSES, strict=True))
# The time to the next cycle. It is the period, except in recordings of loops with no fixed grid.
INTERVAL = "interval"
# From k·period to the tick. Only the timing of a controller on a timer has this stage.
CONTROLLER_OFFSET = "controller_offset"
# The stages that are drawn once a run, and those that are drawn for each sample of a sensor.
OFFSETS = ("sensing_offset", CONTROLLER_OFFSET)
PER_SAMPLE = (*SENSOR_DELAYS[1:], LOSSES[0])

# The way of an actuator's report to the controller, and the sensors' stages that it is like.
REPORT_STAGES = {"report_message_delay": "sensing_message_delay", "report_message_loss": LOSSES[0]}

MAX_DELAY_PERIODS = 100
# In a trace or a recording, a message that takes longer counts as lost.
LONGEST_MESSAGE_PERIODS = 40
# Seconds. Stamps have whole nanoseconds, so anything closer is rounding error.
SAME_INSTANT = 1e-10

# Each stage has a distribution for each of its channels.
Stages = Mapping[str, tuple[Distribution, ...]]


def channel_count(stage: str, sensors: int, actuators: int) -> int:
    return {"sensing": sensors, "actuation": actuators}.get(stage.partition("_")[0], 1)


@dataclass(frozen=True, eq=False)
class Timing:
    """Every stage of DELAYS, LOSSES and INTERVAL, with one distribution a channel.

    With the `trigger` "arrival", the controller waits for cycle k's measurements until `deadline`
    after the cycle's start. With "timer", it ticks at k·period + CONTROLLER_OFFSET and takes each
    sensor's newest arrival; `deadline` then only says how late a compensator expects them.
    `sensor_periods` has a period for each sensor, or is empty if all have the controller's. The
    stages of a sensor are drawn once a sample. Timers and several rates need a constant INTERVAL.

    Each of `clock_errors` shifts stages (one value a channel) as a clock at the edge of its
    error bound would; `clocks_known` is false if there is no such bound. `caveats` are sentences
    on what a measured timing takes on trust, for the verdict. A stable verdict must also hold with
    `as_configured` in place of those measured stages. With an `open_question`, which names the two
    ways in which a trace can be read, they are its second reading.

    The loop is never called stable while `withheld` has a sentence, which says what the timing
    leaves out, or while `unmeasured` names a stage: one for each leg of the loop that is neither
    measured nor stated.
    """

    period: float
    deadline: float
    stages: Stages
    clock_errors: tuple[Mapping[str, Array], ...] = field(default=())
    clocks_known: bool = True
    caveats: tuple[str, ...] = ()
    as_configured: Stages = field(default_factory=dict)
    withheld: tuple[str, ...] = ()
    unmeasured: tuple[str, ...] = ()
    trigger: str = "arrival"
    sensor_periods: tuple[float, ...] = ()
    reports: bool = False  # actuators tell the controller what they applied
    open_question: str = ""
    # Its series are one run's script, so every run plays them from their first row.
    scripted: bool = False
    # Where the stages come from the simulation of a shared channel.
    channel: ChannelUsage | None = None

    @property
    def sensors(self) -> int:
        return len(self.stages["sensing_offset"])

    @property
    def leaves_doubt(self) -> bool:
        """Then no loop on this timing is called stable."""
        return bool(self.withheld or self.unmeasured or not self.clocks_known)

    @property
    def on_timer(self) -> bool:
        return self.trigger == "timer"

    @cached_property
    def rates(self) -> tuple[Rate, ...]:
        if not self.sensor_periods:
            return (Rate(),) * self.sensors
        return nearest_rates(self.period, self.sensor_periods)

    @property
    def several_rates(self) -> bool:
        return any(rate != Rate() for rate in self.rates)

    def sensor_period(self, sensor: int) -> float:
        return self.period * (self.rates[sensor].cycles / self.rates[sensor].samples)

    @property
    def shortest_period(self) -> float:
        return min(self.period, *map(self.sensor_period, range(self.sensors)))

    @cached_property
    def polled(self) -> tuple[int, ...]:
        """The sensors that the controller does not wait for: it takes their newest arrival."""
        return tuple(at for at, rate in enumerate(self.rates) if self.on_timer or rate != Rate())

    @cached_property
    def awaited(self) -> tuple[int, ...]:
        return tuple(sensor for sensor in range(self.sensors) if sensor not in self.polled)

    def of_sensors(self, sensors: Sequence[int]) -> "Timing":
        """The timing with only these sensors, for the bounds of their stages."""
        names = ("sensing_offset", *PER_SAMPLE)
        stages = {name: tuple(self.stages[name][at] for at in sensors) for name in names}
        return replace(self.with_stages(stages), sensor_periods=())

    def steps_by_cycle(self, stage: str, entry: Distribution) -> bool:
        """A chain steps once a message, unless sensors with different periods share it."""
        if stage not in PER_SAMPLE or not is_shared(entry):
            return False
        pairs = zip(self.rates, self.stages[stage], strict=False)
        return len({rate for rate, other in pairs if is_shared(other)}) > 1

    @property
    def actuators(self) -> int:
        return len(self.stages["actuation_delay"])

    @property
    def report_peers(self) -> list[int]:
        """Actuator j reports on a link of its own, like that of sensor j or else of the last."""
        return [min(actuator, self.sensors - 1) for actuator in range(self.actuators)]

    @property
    def report_stages(self) -> dict[str, tuple[Distribution, ...]]:
        like = self.report_peers
        stages = REPORT_STAGES.items() if self.reports else ()
        return {name: tuple(self.stages[stage][at] for at in like) for name, stage in stages}

    @property
    def series_length(self) -> int:
        """Cycles in the longest measured series, or 0 when all stages are distributions."""
        return max((entry.rows for entry in self.entries), default=0)

    @property
    def entries(self) -> list[Distribution]:
        """The distributions of all stages and channels."""
        return [entry for stage in self.stages.values() for entry in stage]

    def with_rows(self, change: Callable[[Array], Array]) -> "Timing":
        """With `change` made to the values of each measured series."""
        changed = {
            name: tuple(entry.with_rows(change) for entry in stage)
            for name, stage in self.stages.items()
        }
        return self.with_stages(changed)

    def with_stages(self, stages: Stages) -> "Timing":
        return replace(self, stages={**self.stages, **stages})

    def longest(self, *stages: str) -> float:
        """Upper bound of the sum of stages that have the same channels."""
        channels = zip(*(self.stages[stage] for stage in stages), strict=True)
        return max(sum(entry.high for entry in channel) for channel in channels)

    def shortest(self, *stages: str) -> float:
        channels = zip(*(self.stages[stage] for stage in stages), strict=True)
        return min(sum(entry.low for entry in channel) for channel in channels)

    @property
    def latest_start(self) -> float:
        """Upper bound of the time from a cycle's start to the start of its computation."""
        if self.on_timer:
            return self.longest(CONTROLLER_OFFSET)
        awaited = self.of_sensors(self.awaited)
        if awaited.longest("sensing_message_loss"):
            return self.deadline
        return min(self.deadline, awaited.longest(*SENSOR_DELAYS))

    @property
    def latest_actuation(self) -> float:
        """Upper bound of the time from a cycle's start to its last actuation."""
        downstream = self.longest("computation_delay") + self.longest(*ACTUATOR_DELAYS)
        return self.latest_start + downstream

    @property
    def latest_event(self) -> float:
        """Upper bound of the time from a cycle's start to the last arrival or actuation in it."""
        latest_arrival = self.longest(*SENSOR_DELAYS) + self.several_rates * self.period
        return max(self.latest_actuation, latest_arrival)

    def stream(self, stage: str, channel: int, seed: int) -> Iterator[float]:
        """Yield one live run's values for messages 0, 1, 2 … from the stage's own seeded stream."""
        distribution = {**self.stages, **self.report_stages}[stage][channel]
        values = draw_forever(distribution, seed, stage, 0 if is_shared(distribution) else channel)
        if self.steps_by_cycle(stage, distribution):
            values = _by_sample(values, self.rates[channel])
        # The first draw builds tables, which would delay cycle 0 by milliseconds.
        first = [next(values)]
        return cycle(first) if stage in OFFSETS else chain(first, values)


def is_shared(entry: Distribution) -> bool:
    return isinstance(entry, Markov) and entry.shared


def _by_sample(by_cycle: Iterator[float], rate: Rate) -> Iterator[float]:
    for number, value in zip(count(), by_cycle):
        yield from [value] * (rate.before(number + 1) - rate.before(number))


def any_offset(period: float) -> Distribution:
    """A timer that may tick anywhere in the period."""
    return Continuous("uniform", period / 2, period / 12**0.5, 0.0, period)


def usual_deadline(timing: Timing) -> float:
    """Half a period after the latest arrival, leaving out the slowest 0.1% of a measured series."""

    def latest(entry: Distribution) -> float:
        return float(np.quantile(entry.values, 0.999)) if isinstance(entry, Series) else entry.high

    stages = (timing.of_sensors(timing.awaited) if timing.awaited else timing).stages
    sensors = zip(*(stages[stage] for stage in SENSOR_DELAYS), strict=True)
    return max(sum(map(latest, sensor)) for sensor in sensors) + timing.period / 2


def plain_timing(period: float, sensors: int, actuators: int, delay: float = 0.0) -> Timing:
    """No jitter and no loss, and one constant delay in the computation."""
    values = {"computation_delay": delay, INTERVAL: period}
    stages = {
        stage: (constant(values.get(stage, 0.0)),) * channel_count(stage, sensors, actuators)
        for stage in (*DELAYS, *LOSSES, INTERVAL)
    }
    return Timing(period, period / 2, stages)


def draw_forever(distribution: Distribution, seed: int, *names: str | int) -> Iterator[float]:
    return distribution.stream(random_stream(seed, *names))
