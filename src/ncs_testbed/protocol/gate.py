"""Decide which messages on a signal topic count. The nodes and the bag reader share this."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.protocol.layout import (
    SAMPLE_TIME,
    START_TIME,
    Rejected,
    SignalEvent,
    Topic,
    read_signal,
    stamp_ns,
)
from ncs_testbed.timing.clock_offset import ClockMap

# How far two hosts may disagree about run time before a message is taken for wrong.
CLOCK_TOLERANCE = 0.5


class Gate:
    """Passes one message a cycle. One that was sent more than `max_age` ago is stale."""

    def __init__(self, description: RunDescription, topic: Topic, max_age: float = math.inf):
        setup = description.setup
        self._topic = topic
        self._host = description.placement[topic.source]
        self._ours = description.is_ours(topic)
        self._period = setup.period * (topic.rate.cycles / topic.rate.samples)
        self._cycles = topic.rate.before(setup.cycles) + (topic == description.layout.state)
        self._max_age = max_age
        self._memory = max_age + setup.latest_event
        self._seen: set[int] = set()
        self._order: deque[int] = deque()

    def admit(
        self, message: Any, run: str, clocks: Mapping[str, ClockMap], now: float
    ) -> SignalEvent:
        """Return the message's event, or raise Rejected with the reason."""
        clock = clocks.get(self._host)
        stamped = clock.run_time(stamp_ns(message)) if clock else -math.inf
        signal = read_signal(message, self._topic, stamped)
        # A user's node need not know the run's token.
        if message.header.frame_id != run and (self._ours or message.header.frame_id):
            raise Rejected("stale")
        if signal.cycle >= self._cycles:
            # A user's sensor need not know when the run ends.
            raise Rejected("malformed" if self._ours else "after_the_end")
        nominal = signal.cycle * self._period
        if signal.cycle in self._seen:
            raise Rejected("duplicate")
        if max(signal.time, nominal) > now + CLOCK_TOLERANCE:
            raise Rejected("premature")
        if signal.time < max(now - self._max_age, nominal - CLOCK_TOLERANCE):
            raise Rejected("stale")
        if nominal < now - self._memory:
            raise Rejected("stale")
        for key in (SAMPLE_TIME, START_TIME):
            if not nominal - CLOCK_TOLERANCE <= signal.details.get(key, signal.time) <= signal.time:
                raise Rejected("malformed")
        self._remember(signal.cycle, now)
        return signal

    def _remember(self, cycle: int, now: float) -> None:
        self._seen.add(cycle)
        self._order.append(cycle)
        while self._order[0] * self._period < now - self._memory:
            self._seen.remove(self._order.popleft())
