"""The timing of a loop: a distribution for each stage of each sensor and actuator."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain, cycle

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.timing.distributions import Distribution, Markov, Series, constant

SENSOR_DELAYS = ("sensing_offset", "sensing_jitter", "sensing_delay", "sensing_message_delay")
ACTUATOR_DELAYS = ("actuation_message_delay", "actuation_delay")
DELAYS = (*SENSOR_DELAYS, "computation_delay", *ACTUATOR_DELAYS)
LOSSES = ("sensing_message_loss", "actuation_message_loss")
LOSS_OF = dict(zip(("sensing_message_delay", "actuation_message_delay"), LOSSES, strict=True))
# The time to the next cycle. It is the period, except in recordings of loops with no fixed grid.
INTERVAL = "interval"

MAX_DELAY_PERIODS = 100
# In a trace or a recording, a message that takes longer counts as lost.
LONGEST_MESSAGE_PERIODS = 40
# Seconds. Stamps have whole nanoseconds, so anything closer is rounding error.
SAME_INSTANT = 1e-10


def channel_count(stage: str, sensors: int, actuators: int) -> int:
    return {"sensing": sensors, "actuation": actuators}.get(stage.partition("_")[0], 1)


@dataclass(frozen=True, eq=False)
class Timing:
    """Every stage of DELAYS, LOSSES and INTERVAL, with one distribution a channel.

    The controller waits for cycle k's measurements until `deadline` after the cycle's start.
    Each of `clock_errors` shifts stages (one value a channel) as a clock at the edge of its
    error bound would; `clocks_known` is false if there is no such bound. `caveats` are sentences
    on what a measured timing takes on trust, for the verdict. A stable verdict must also hold with
    `as_configured` in place of those measured stages.

    The loop is never called stable while `withheld` has a sentence, which says what the timing
    leaves out, or while `unmeasured` names a stage: one for each leg of the loop that is neither
    measured nor stated.
    """

    period: float
    deadline: float
    stages: Mapping[str, tuple[Distribution, ...]]
    clock_errors: tuple[Mapping[str, Array], ...] = field(default=())
    clocks_known: bool = True
    caveats: tuple[str, ...] = ()
    as_configured: Mapping[str, tuple[Distribution, ...]] = field(default_factory=dict)
    withheld: tuple[str, ...] = ()
    unmeasured: tuple[str, ...] = ()

    @property
    def sensors(self) -> int:
        return len(self.stages["sensing_delay"])

    @property
    def actuators(self) -> int:
        return len(self.stages["actuation_delay"])

    @property
    def series_length(self) -> int:
        """Cycles in the longest measured series, or 0 when all stages are distributions."""
        every = (entry for stage in self.stages.values() for entry in stage)
        return max((entry.values.size for entry in every if isinstance(entry, Series)), default=0)

    def with_stages(self, stages: Mapping[str, tuple[Distribution, ...]]) -> "Timing":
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
        if self.longest("sensing_message_loss"):
            return self.deadline
        return min(self.deadline, self.longest(*SENSOR_DELAYS))

    @property
    def latest_actuation(self) -> float:
        """Upper bound of the time from a cycle's start to its last actuation."""
        downstream = self.longest("computation_delay") + self.longest(*ACTUATOR_DELAYS)
        return self.latest_start + downstream

    def stream(self, stage: str, channel: int, seed: int) -> Iterator[float]:
        """Yield one live run's values for cycles 0, 1, 2 … from the stage's own seeded stream."""
        distribution = self.stages[stage][channel]
        shared = isinstance(distribution, Markov) and distribution.shared
        values = draw_forever(distribution, seed, stage, 0 if shared else channel)
        # The first draw builds tables, which would delay cycle 0 by milliseconds.
        first = [next(values)]
        return cycle(first) if stage == "sensing_offset" else chain(first, values)


def usual_deadline(timing: Timing) -> float:
    """Half a period after the latest arrival, leaving out the slowest 0.1% of a measured series."""

    def latest(entry: Distribution) -> float:
        return float(np.quantile(entry.values, 0.999)) if isinstance(entry, Series) else entry.high

    sensors = zip(*(timing.stages[stage] for stage in SENSOR_DELAYS), strict=True)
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
    rng = random_stream(seed, *names)
    if isinstance(distribution, Series):
        while True:
            yield from map(float, distribution.values)
    elif isinstance(distribution, Markov):
        state = distribution.start(rng, 1)
        while True:
            state = distribution.advance(rng, state)
            yield float(distribution.values[state[0]])
    else:
        while True:
            yield from distribution.draw(rng, 64).tolist()
