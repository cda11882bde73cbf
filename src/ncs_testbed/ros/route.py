"""A tool's subscription to someone's topic, and its publisher of the same type, kept matched."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from ncs_testbed.ros.event_loop import EventLoop, RawHandler
from ncs_testbed.ros.graph import (
    MismatchWatch,
    message_class,
    publishers_of,
    qos_of,
    subscribers_of,
)
from ncs_testbed.ros.matching import Endpoint, best_offer, first_match, later_match, likeliest_type

# Discovery does not tell a publisher's depth. A late subscriber gets all of a latched history.
_DEPTH, _LATCHED_DEPTH = 1000, 10
# Seconds of silence after which a route that chooses its type tries another.
_SILENCE = 1.0


class Ends(NamedTuple):
    """What a tool asks of its input, and offers on its output."""

    asked: Endpoint
    offered: Endpoint


class Route:
    """Without a `target` it only listens. rclpy remaps names, so give it the unresolved ones.

    Where the topic has several types, it picks one that `suits`, or without that refuses.
    """

    def __init__(
        self,
        node: Any,
        loop: EventLoop,
        source: str,
        target: str | None,
        take: RawHandler,
        say: Callable[[str], None],
        given_type: str | None = None,
        suits: Callable[[str], bool] | None = None,
    ) -> None:
        self._suits, self._connected = suits, -math.inf
        self._node, self._loop, self._take = node, loop, take
        self._source, self._target, self._given_type = source, target, given_type
        self._full_name = str(node.resolve_topic_name(source))
        self._input_watch = MismatchWatch(node, source, say)
        self._output_watch = MismatchWatch(node, target, say) if target else None
        # The publishers so far. Subscribers may rely on what one offered after it has gone.
        self._seen: set[Endpoint] = set()
        self._subscription: Any = None
        self.ends: Ends | None = None
        self.publisher: Any = None

    @property
    def incompatible(self) -> int:
        return self._input_watch.count + (self._output_watch.count if self._output_watch else 0)

    def tend(self, flowing: bool, last_heard: float = math.inf) -> Ends | None:
        """Follow the publishers, and return the ends if one was replaced.

        `flowing` says that a message has come, the last at the monotonic time `last_heard`.
        """
        wanted = self._wanted(flowing, last_heard)
        if wanted and wanted != self.ends:
            self._connect(wanted)
            return wanted
        if wanted and self._seen:
            self._input_watch.check_subscription(self._subscription, wanted.asked)
            if self._output_watch:
                self._output_watch.check_publisher(self.publisher, wanted.offered)
        return None

    def _wanted(self, flowing: bool, last_heard: float) -> Ends | None:
        publishers = publishers_of(self._node, self._source)
        current = self.ends.asked.type if self.ends else None
        kind = self._type(publishers, current, last_heard)
        asked: Endpoint | None
        if self.ends and kind == current and (flowing or not publishers):
            asked = later_match(self.ends.asked, publishers)
        elif self._suits or current:
            alike = [each for each in publishers if each.type == kind]
            asked = first_match(self._full_name, alike, kind)
        else:
            asked = first_match(self._full_name, publishers, kind)
        self._seen.update(publishers)
        return Ends(asked, best_offer(asked.type, list(self._seen))) if asked else None

    def _type(self, publishers: list[Endpoint], current: str | None, heard: float) -> str | None:
        """None leaves it to the publishers. Once its output has a type, a route keeps that."""
        if self._given_type or (current and self._target):
            return self._given_type or current
        if not self._suits:
            return None
        name = self._node.get_fully_qualified_name()
        others = [each for each in subscribers_of(self._node, self._source) if each.node != name]
        stay = time.monotonic() - max(heard, self._connected) < _SILENCE
        suitable = [each for each in publishers if self._suits(each.type)]
        if current and not suitable and self._suits(current):
            return current
        return likeliest_type(suitable or publishers, others, current, stay)

    def _connect(self, ends: Ends) -> None:
        """Replace only the end that changes, since its peers take a moment to match it again."""
        node, kind = self._node, message_class(ends.asked.type)
        if self._target and (not self.ends or ends.offered != self.ends.offered):
            if self.publisher:
                node.destroy_publisher(self.publisher)
            depth = _LATCHED_DEPTH if ends.offered.latched else _DEPTH
            self.publisher = node.create_publisher(kind, self._target, qos_of(ends.offered, depth))
        if not self.ends or ends.asked != self.ends.asked:
            if self._subscription:
                self._loop.unsubscribe(node, self._subscription)
            self._connected = time.monotonic()
            asked = qos_of(ends.asked, _DEPTH)
            self._subscription = self._loop.subscribe(node, kind, self._source, asked, self._take)
        self.ends = ends
