"""Networks at the corner of a budget, and whether a loop meets its requirements on one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.requirements import RequireSpec
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.risk.estimate import QUICK_EFFORT
from ncs_testbed.stability.changed_delays import on_timing, with_added
from ncs_testbed.studies.check import check_loop
from ncs_testbed.timing.distributions import Distribution, Markov, bernoulli_loss

_LOSS = "actuation_message_loss"


@dataclass(frozen=True, eq=False)
class MeetsRequirements:
    """`require` without its margin, which is what is being sought."""

    require: RequireSpec

    def __call__(self, setup: Setup) -> bool:
        require = self.require.model_copy(update={"added_delay": None})
        return check_loop(setup, require, QUICK_EFFORT).verdict == "met"

    def holds_on(self, build: Callable[[], Setup]) -> bool:
        try:
            return self(build())
        except InputError:
            return False


def outages(loss: float, length: int) -> Distribution:
    """Outages of exactly `length` messages, which begin at random, so that this share is lost.

    State 0 delivers, and state k is the k-th loss. With a mean gap g,
    loss = length / (length + g).
    """
    if not loss:
        return bernoulli_loss(0)
    begin = min(loss / (length * (1 - loss)), 0.99)
    transitions = np.roll(np.eye(length + 1), 1, axis=1)
    transitions[0, :2] = 1 - begin, begin
    return Markov(np.r_[0.0, np.ones(length)], transitions, shared=True)


def on_network(setup: Setup, added_delay: float, loss: Distribution) -> Setup:
    """With more delay on the way to the actuators, and this loss there in place of its own."""
    timing = with_added(setup.timing, added_delay)
    timing = timing.with_stages({_LOSS: (loss,) * timing.actuators})
    configured = {stage: each for stage, each in timing.as_configured.items() if stage != _LOSS}
    return on_timing(setup, replace(timing, as_configured=configured))


def last_passing(passes: Callable[[float], bool], good: float, bad: float, halvings: int) -> float:
    """Between a value that passes and one that does not."""
    for _ in range(halvings):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if passes(middle) else (good, middle)
    return good
