"""The link on ROS: find the publishers, and move serialised messages through a DelayLine."""

import gc
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

from ncs_testbed.errors import InputError
from ncs_testbed.files.fields import KeyMistake
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.graph import resolve_topic
from ncs_testbed.ros.link.carrier import Carrier
from ncs_testbed.ros.link.line import MOST_BYTES, DelayLine, LinkCounts
from ncs_testbed.ros.link.settings import LinkSettings, LinkSpec, read_settings
from ncs_testbed.ros.parameters import follow_parameters, given_parameters, show_parameters
from ncs_testbed.ros.route import Route
from ncs_testbed.ros.tool_node import tool_node

# Seconds. The other senders on a channel go on, and catching up with them must not take long.
_IDLE_STEP = 0.01
Say: TypeAlias = Callable[[str], None]

_WARNINGS = {
    "overflowed": f"the queue is full (--backlog, --queue, or {MOST_BYTES >> 20} MiB); dropping "
    "new messages",
    "late": "a message took longer to get here than its drawn delay; if the publisher's clock "
    "differs from this one, use --delay-mode added",
    "untimed": "a message has no usable time of publication (it was latched, or the clocks "
    "differ); such messages are delayed from their arrival",
}


def run_link(
    topics: Sequence[tuple[str, str]],
    options: Mapping[str, str],
    ros_arguments: Sequence[tuple[str, str]],
    say: Say,
    ends_with_parent: bool,
) -> dict[str, LinkCounts]:
    """Forward each pair's first topic to its second, until a stop signal or the duration's end.

    Return the counts by the topic that is written.
    """
    with tool_node("link", ros_arguments, ends_with_parent) as (node, told_to_stop):
        parameters = given_parameters(node, LinkSpec.model_fields, ros_arguments, say)
        settings = read_settings(options, parameters)
        show_parameters(node, settings.spec.as_parameters())
        if node.get_parameter("use_sim_time").value:
            say("warning: use_sim_time is ignored; delays are in real time")
        if settings.spec.type and len(topics) > 1:
            raise InputError("--type: is only for a link with one topic")
        loop = EventLoop()
        channel = _RunningChannel(loop, settings.spec, len(topics))
        routes = [
            _DelayedRoute(node, loop, names, number, settings, channel, say)
            for number, names in enumerate(topics)
        ]
        _refuse_circles([(route.source, route.target) for route in routes])

        def apply(parameters: Mapping[str, object]) -> None:
            changed = read_settings({}, parameters)
            for route in routes:
                route.line.change(changed)

        follow_parameters(node, "link", ("type", "duration", "channel"), apply, say)
        loop.serve(node)
        if not settings.spec.type:
            say(f"Waiting for a publisher on {', '.join(route.source for route in routes)}.")
        for route in routes:
            route.tend()
        say(f"To change it: ros2 param set {node.get_fully_qualified_name()} delay 50ms")
        end = time.monotonic() + (settings.spec.duration or math.inf)

        def stopped() -> bool:
            return told_to_stop() or time.monotonic() > end

        # A full collection of what the imports left would hold up a message.
        gc.freeze()
        while not stopped():
            loop.run(lambda: sum(route.tend() for route in routes) > 0 or stopped())
        return {route.target: route.counts for route in routes}


def _refuse_circles(pairs: Sequence[tuple[str, str]]) -> None:
    source_of: dict[str, str] = {}
    for source, target in pairs:
        if target in source_of:
            raise InputError(f"OUT: {target} is named twice; give each topic an output of its own")
        earlier: str | None = source
        while earlier and earlier != target:
            earlier = source_of.get(earlier)
        if earlier:
            raise InputError(f"OUT: {target} is also IN, so every message would go round")
        source_of[target] = source


class _RunningChannel:
    """Keeps a carrier's simulation up with the clock."""

    def __init__(self, loop: EventLoop, spec: LinkSpec, topics: int) -> None:
        try:
            self.carrier = Carrier(spec, topics)
        except KeyMistake as error:
            raise InputError(f"--{error.key}: {error}") from None
        self._loop, self._alarm = loop, math.inf

    def keep_up(self) -> None:
        now = time.monotonic()
        self.carrier.advance(now)
        due = self.carrier.next_event
        due = due if self.carrier.pending else max(due, now + _IDLE_STEP)
        if due < self._alarm or self._alarm <= now < due < math.inf:
            self._alarm = due
            self._loop.at(due, self.keep_up, precise=False)


class _DelayedRoute:
    """One topic's way through the link."""

    def __init__(
        self,
        node: Any,
        loop: EventLoop,
        names: tuple[str, str],
        number: int,
        settings: LinkSettings,
        channel: _RunningChannel,
        say: Say,
    ) -> None:
        self._channel, self._say = channel, say
        wake = partial(loop.at, action=self._release)
        self.line = DelayLine(settings, carrier=channel.carrier, number=number, wake=wake)
        source, target = names
        self.source = resolve_topic(node, "IN", source)
        self.target = resolve_topic(node, "OUT", target)
        self._warnings = dict(_WARNINGS)
        self._route = Route(node, loop, source, target, self._take, say, settings.spec.type)

    @property
    def counts(self) -> LinkCounts:
        return replace(self.line.counts, incompatible=self._route.incompatible)

    def tend(self) -> bool:
        """Follow the publishers. Return whether an end was replaced."""
        self._warn()
        if ends := self._route.tend(flowing=self.line.counts.received > 0):
            self._say(f"Linking {self.source} to {self.target} ({ends.offered}).")
        return ends is not None

    def _take(self, message: bytes, info: dict[str, Any]) -> None:
        now, wall_ns = time.monotonic(), time.time_ns()
        # DDS's own receive time leaves out the wait for Python. Not every middleware gives one.
        arrived_ns, sent_ns = info["received_timestamp"] or wall_ns, info["source_timestamp"]
        arrival = now - max(wall_ns - arrived_ns, 0) / 1e9
        self.line.accept(message, arrival, (arrived_ns - sent_ns) / 1e9 if sent_ns else None)
        self._channel.keep_up()

    def _release(self) -> None:
        for message in self.line.release(time.monotonic()):
            self._route.publisher.publish(message)

    def _warn(self) -> None:
        for count in [name for name in self._warnings if getattr(self.line.counts, name)]:
            self._say(f"warning: {self._warnings.pop(count)}")
