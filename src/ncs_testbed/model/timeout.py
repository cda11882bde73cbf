"""Actuators that give up a command when no newer one follows it in time."""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.files.stored import stored
from ncs_testbed.timing.pipeline import earliest_start
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, INTERVAL, SAME_INSTANT, Timing


@stored("Timeout")
@dataclass(frozen=True, eq=False)
class Timeout:
    """A command acts for at most `seconds` after it was applied. Then the input is `value` (m,)."""

    seconds: float
    value: Array

    def can_occur(self, timing: Timing) -> bool:
        """False only if every command is sure to be followed in time."""
        earliest = earliest_start(timing) + timing.shortest("computation_delay")
        earliest += timing.shortest(*ACTUATOR_DELAYS)
        longest_gap = timing.longest(INTERVAL) + timing.latest_actuation - earliest
        lossy = timing.longest("actuation_message_loss") > 0
        return lossy or longest_gap > self.seconds + SAME_INSTANT


def with_timeouts(
    commands: Array, apply: Array, expiries: Array, value: Array | float
) -> tuple[Array, Array]:
    """The arguments of `held_and_switches`, with one more command after each: the `value`
    (m, 1) that takes over at its expiry. `expiries` has the shape of `commands`."""
    every = np.empty((2 * len(commands), *commands.shape[1:]))
    every[0::2], every[1::2] = commands, value
    times = np.empty((len(every) - 1, *expiries.shape[1:]))
    times[0::2], times[1::2] = expiries, apply
    return every, times
