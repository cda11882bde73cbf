"""A tool's subscription to someone's topic, and its publisher of the same type, kept matched."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ncs_testbed.ros.event_loop import EventLoop, RawHandler
from ncs_testbed.ros.graph import MismatchWatch, message_class, publishers_of, qos_of
from ncs_testbed.ros.matching import Endpoint, best_offer, first_match, later_match

# Discovery does not tell a publisher's depth. A late subscriber gets all of a latched history.
_DEPTH, _LATCHED_DEPTH = 1000, 10


class Ends(NamedTuple):
    """What a tool asks of its input, and offers on its output."""

    asked: Endpoint
    offered: Endpoint


class Route:
    """Without a `target` it only listens. rclpy remaps names, so give it the unresolved ones."""

    def __init__(
        self,
        node: Any,
        loop: EventLoop,
        source: str,
        target: str | None,
        take: RawHandler,
        say: Callable[[str], None],
        given_type: str | None = None,
    ) -> None:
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

    def tend(self, flowing: bool) -> Ends | None:
        """Follow the publishers, and return the ends if one was replaced.

        `flowing` says that a message has come.
        """
        wanted = self._wanted(flowing)
        if wanted and wanted != self.ends:
            self._connect(wanted)
            return wanted
        if wanted and self._seen:
            self._input_watch.check_subscription(self._subscription, wanted.asked)
            if self._output_watch:
                self._output_watch.check_publisher(self.publisher, wanted.offered)
        return None

    def _wanted(self, flowing: bool) -> Ends | None:
        publishers = publishers_of(self._node, self._source)
        asked: Endpoint | None
        if self.ends and (flowing or not publishers):
            asked = later_match(self.ends.asked, publishers)
        else:
            asked = first_match(self._full_name, publishers, self._given_type)
        self._seen.update(publishers)
        return Ends(asked, best_offer(asked.type, list(self._seen))) if asked else None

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
            asked = qos_of(ends.asked, _DEPTH)
            self._subscription = self._loop.subscribe(node, kind, self._source, asked, self._take)
        self.ends = ends
