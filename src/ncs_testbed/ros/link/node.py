"""The link on ROS: find the publishers, and move serialised messages through a DelayLine."""

import gc
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from ncs_testbed.errors import InputError
from ncs_testbed.ros.event_loop import EventLoop
from ncs_testbed.ros.graph import MismatchWatch, message_class, publishers_of, qos_of, resolve_topic
from ncs_testbed.ros.link.line import MOST_BYTES, Counts, DelayLine
from ncs_testbed.ros.link.parameters import settle_parameters
from ncs_testbed.ros.link.settings import LinkSettings
from ncs_testbed.ros.matching import Endpoint, best_offer, first_match, later_match
from ncs_testbed.ros.tool_node import tool_node

Say: TypeAlias = Callable[[str], None]

# Discovery does not tell a publisher's depth. A late subscriber gets all of a latched history.
_DEPTH, _LATCHED_DEPTH = 1000, 10
_WARNINGS = {
    "overflowed": f"the queue is full (--queue, or {MOST_BYTES >> 20} MiB); dropping new messages",
    "late": "a message took longer to get here than its drawn delay; if the publisher's clock "
    "differs from this one, use --delay-mode added",
    "untimed": "a message has no usable time of publication (it was latched, or the clocks "
    "differ); such messages are delayed from their arrival",
}


def run_link(
    source: str,
    target: str,
    options: Mapping[str, str],
    ros_arguments: Sequence[tuple[str, str]],
    say: Say,
    ends_with_parent: bool,
) -> Counts:
    """Forward messages until a stop signal, or for the duration that is set."""
    with tool_node("link", ros_arguments, ends_with_parent) as (node, told_to_stop):
        settings = settle_parameters(node, options)
        if node.get_parameter("use_sim_time").value:
            say("warning: use_sim_time is ignored; delays are in real time")
        link = _Link(node, source, target, settings, say)
        end = time.monotonic() + (settings.spec.duration or math.inf)
        # A full collection of what the imports left would hold up a message.
        gc.freeze()
        return link.run(lambda: told_to_stop() or time.monotonic() > end)


class _Ends(NamedTuple):
    """What the link asks of its input, and offers on its output."""

    asked: Endpoint
    offered: Endpoint


class _Link:
    def __init__(self, node: Any, source: str, target: str, settings: LinkSettings, say: Say):
        self._node = node
        # rclpy remaps the names that it is given, so it must not get these resolved ones.
        self._names = source, target
        self._source = resolve_topic(node, "IN", source)
        self._target = resolve_topic(node, "OUT", target)
        if self._source == self._target:
            raise InputError(f"OUT: {self._target} is also IN, so every message would go round")
        self._given_type = settings.spec.type
        self._say = say
        self._line = DelayLine(settings)
        self._warnings = dict(_WARNINGS)
        self._input_watch = MismatchWatch(node, source, say)
        self._output_watch = MismatchWatch(node, target, say)
        self._loop = EventLoop()
        self._ends: _Ends | None = None
        # The publishers so far. Subscribers may rely on what one offered after it has gone.
        self._seen: set[Endpoint] = set()
        self._publisher: Any = None
        self._subscription: Any = None

    def run(self, stopped: Callable[[], bool]) -> Counts:
        if not self._given_type:
            self._say(f"Waiting for a publisher on {self._source}.")
        self._renew_loop()
        while not stopped():
            self._loop.run(lambda: self._tend() or stopped())
        self._line.counts.incompatible = self._input_watch.count + self._output_watch.count
        return self._line.counts

    def _tend(self) -> bool:
        """Follow the publishers. Return whether there is a new event loop to run."""
        loop, wanted = self._loop, self._wanted()
        if wanted and wanted != self._ends:
            self._connect(wanted)
        elif wanted and self._seen:
            self._input_watch.check_subscription(self._subscription, wanted.asked)
            self._output_watch.check_publisher(self._publisher, wanted.offered)
        return self._loop is not loop

    def _wanted(self) -> _Ends | None:
        publishers = publishers_of(self._node, self._names[0])
        asked: Endpoint | None
        if self._ends and (self._line.counts.received or not publishers):
            asked = later_match(self._ends.asked, publishers)
        else:
            asked = first_match(self._source, publishers, self._given_type)
        self._seen.update(publishers)
        return _Ends(asked, best_offer(asked.type, list(self._seen))) if asked else None

    def _connect(self, ends: _Ends) -> None:
        """Replace only the end that changes, since its peers take a moment to match it again."""
        node, (source, target) = self._node, self._names
        kind = message_class(ends.asked.type)
        if not self._ends or ends.offered != self._ends.offered:
            if self._publisher:
                node.destroy_publisher(self._publisher)
            depth = _LATCHED_DEPTH if ends.offered.latched else _DEPTH
            self._publisher = node.create_publisher(kind, target, qos_of(ends.offered, depth))
        if not self._ends or ends.asked != self._ends.asked:
            if self._subscription:
                node.destroy_subscription(self._subscription)
            self._renew_loop()
            asked = qos_of(ends.asked, _DEPTH)
            self._subscription = self._loop.subscribe(node, kind, source, asked, self._take)
        self._ends = ends
        self._say(f"Linking {self._source} to {self._target} ({ends.offered}).")

    def _renew_loop(self) -> None:
        """An EventLoop cannot drop a subscription, so each subscription gets a new one."""
        self._loop = EventLoop()
        self._loop.serve(self._node)
        self._loop.add_chore(self._warn)
        for due in self._line.due_times:
            self._loop.at(due, self._release)

    def _take(self, message: bytes, info: dict[str, Any]) -> None:
        now, wall_ns = time.monotonic(), time.time_ns()
        # DDS's own receive time leaves out the wait for Python. Not every middleware gives one.
        arrived_ns, sent_ns = info["received_timestamp"] or wall_ns, info["source_timestamp"]
        arrival = now - max(wall_ns - arrived_ns, 0) / 1e9
        due = self._line.accept(message, arrival, (arrived_ns - sent_ns) / 1e9 if sent_ns else None)
        if due is not None:
            self._loop.at(due, self._release)

    def _release(self) -> None:
        for message in self._line.release(time.monotonic()):
            self._publisher.publish(message)

    def _warn(self) -> None:
        for count in [name for name in self._warnings if getattr(self._line.counts, name)]:
            self._say(f"warning: {self._warnings.pop(count)}")
