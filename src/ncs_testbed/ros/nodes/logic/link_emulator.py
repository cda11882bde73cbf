"""The receiving end of a link, where its delay and loss are injected."""

import math
from collections.abc import Callable

from ncs_testbed.experiment.setup import Setup
from ncs_testbed.protocol.gate import CLOCK_TOLERANCE
from ncs_testbed.protocol.layout import ACTUATION_TIME, DRAWN, PLAN, SAMPLE_TIME, SignalEvent, Topic
from ncs_testbed.ros.nodes.logic.world import Draws, Rules, World


def draws_of(setup: Setup, rules: Rules, stage: str, channel: int) -> Draws:
    """Remember every cycle that a Gate may still pass, or that may still be under way."""
    seconds = 2 * (rules.max_age + setup.timing.latest_event + CLOCK_TOLERANCE)
    kept = math.ceil(seconds / setup.timing.shortest_period) + 2
    return Draws(setup.timing.stream(stage, channel, setup.seed), kept)


class LinkEmulator:
    """Hold each message of `source` until it is due, then announce it on `arrivals`.

    `deliver` is None when the receiver is the user's own node, which listens to `arrivals`.
    `link` names the stages, by default those of the source's own link.
    """

    def __init__(
        self,
        world: World,
        setup: Setup,
        rules: Rules,
        channel: int,
        source: Topic,
        arrivals: Topic,
        deliver: Callable[[SignalEvent], None] | None,
        link: str | None = None,
    ) -> None:
        self._world = world
        self._added = rules.delay_mode == "added"
        self._arrivals = arrivals
        self._deliver = deliver
        self._link = link or source.link
        self._picked = [source.signals.index(name) for name in arrivals.signals]
        self._stage = f"{self._link}_message_delay"
        self._delays = draws_of(setup, rules, self._stage, channel)
        self._losses = draws_of(setup, rules, f"{self._link}_message_loss", channel)
        world.subscribe(source, self._hold)

    def _hold(self, message: SignalEvent) -> None:
        if self._losses[message.cycle]:
            return
        now, delay = self._world.now(), self._delays[message.cycle]
        if now < message.time:
            # Only an error of the clocks explains this. Waiting keeps the delay non-negative.
            self._world.count("early")
        start = max(now, message.time) if self._added else message.time
        self._world.at(start + delay, lambda: self._release(message, delay))

    def _release(self, message: SignalEvent, delay: float) -> None:
        now, details = self._world.now(), {DRAWN + self._stage: delay}
        if self._link == "sensing":
            details[SAMPLE_TIME] = message.details.get(SAMPLE_TIME, message.time)
        elif self._link == "report":
            details[ACTUATION_TIME] = message.time
        for name, value in message.details.items():
            if name.startswith(PLAN) and name.split("/", 3)[-1] in self._arrivals.signals:
                details[name] = value
        values = tuple(message.values[index] for index in self._picked)
        arrival = SignalEvent(message.cycle, now, values, details)
        if self._deliver:
            self._deliver(arrival)
        self._world.publish(self._arrivals, arrival)
