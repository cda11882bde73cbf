"""The link on ROS: find the publishers, and move serialised messages through a DelayLine."""

import gc
import importlib
import math
import os
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from ncs_testbed.errors import InputError, RunError
from ncs_testbed.experiment.deployment import DeploymentKeys
from ncs_testbed.ros.deployment.discovery import domain_id
from ncs_testbed.ros.event_loop import EventLoop, destroy_nodes, ros_context
from ncs_testbed.ros.lifeline import Lifeline
from ncs_testbed.ros.link.line import MOST_BYTES, Counts, DelayLine
from ncs_testbed.ros.link.matching import Endpoint, first_match, later_match
from ncs_testbed.ros.link.parameters import make_link_node, settle_parameters
from ncs_testbed.ros.link.settings import TYPE_NAME, LinkSettings
from ncs_testbed.ros.messages import qos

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
    domain_id(DeploymentKeys())  # rcl would answer a bad ROS_DOMAIN_ID with a traceback
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    lifeline = Lifeline()
    if under_nohup:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with ros_context():
        # Several links may run at once, and ROS wants their names to differ.
        node = make_link_node("link" if ros_arguments else f"link_{os.getpid()}", ros_arguments)
        try:
            settings = settle_parameters(node, options)
            if node.get_parameter("use_sim_time").value:
                say("warning: use_sim_time is ignored; delays are in real time")
            link = _Link(node, source, target, settings, say)
            end = time.monotonic() + (settings.spec.duration or math.inf)
            # A full collection of what the imports left would hold up a message.
            gc.freeze()
            return link.run(
                lambda: (
                    bool(lifeline.signal_name)
                    or (ends_with_parent and lifeline.orphaned)
                    or time.monotonic() > end
                )
            )
        finally:
            destroy_nodes([node])


class _Link:
    def __init__(self, node: Any, source: str, target: str, settings: LinkSettings, say: Say):
        self._node = node
        # rclpy remaps the names that it is given, so it must not get these resolved ones.
        self._names = source, target
        self._source, self._target = _resolve(node, "IN", source), _resolve(node, "OUT", target)
        if self._source == self._target:
            raise InputError(f"OUT: {self._target} is also IN, so every message would go round")
        self._given_type = settings.spec.type
        self._say = say
        self._line = DelayLine(settings)
        self._warnings = dict(_WARNINGS)
        self._loop = EventLoop()
        self._endpoint: Endpoint | None = None
        self._publisher: Any = None
        self._subscription: Any = None

    def run(self, stopped: Callable[[], bool]) -> Counts:
        if not self._given_type:
            self._say(f"Waiting for a publisher on {self._source}.")
        while not stopped():
            self._connect(self._wanted())
            self._loop.run(lambda: stopped() or self._wanted() != self._endpoint)
        return self._line.counts

    def _wanted(self) -> Endpoint | None:
        publishers = [
            Endpoint(
                info.topic_type,
                info.qos_profile.reliability == ReliabilityPolicy.RELIABLE,
                info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL,
            )
            for info in self._node.get_publishers_info_by_topic(self._names[0])
        ]
        if self._endpoint and (self._line.counts.received or not publishers):
            return later_match(self._endpoint, publishers)
        return first_match(self._source, publishers, self._given_type)

    def _connect(self, endpoint: Endpoint | None) -> None:
        """An EventLoop cannot drop a subscription, so each connection gets a new one."""
        node, (source, target) = self._node, self._names
        self._endpoint, self._loop = endpoint, EventLoop()
        self._loop.serve(node)
        self._loop.add_chore(self._warn)
        for due in self._line.due_times:
            self._loop.at(due, self._release)
        if endpoint is None:
            return
        kind = _message_class(endpoint.type)
        if self._subscription:
            node.destroy_subscription(self._subscription)
        # Once messages flow, the subscribers keep the publisher that they have matched.
        if not self._line.counts.received:
            if self._publisher:
                node.destroy_publisher(self._publisher)
            depth = _LATCHED_DEPTH if endpoint.latched else _DEPTH
            offered = qos(depth, endpoint.reliable, endpoint.latched)
            self._publisher = node.create_publisher(kind, target, offered)
        asked = qos(_DEPTH, endpoint.reliable, endpoint.latched)
        self._subscription = self._loop.subscribe(node, kind, source, asked, self._take)
        self._say(f"Linking {self._source} to {self._target} ({endpoint}).")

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


def _resolve(node: Any, role: str, topic: str) -> str:
    try:
        return str(node.resolve_topic_name(topic))
    except (RuntimeError, ValueError, TypeError):
        raise InputError(
            f"{role}: {topic[:80]!r} is no topic name; use letters, digits and '_', with '/' "
            "between parts that do not begin with a digit"
        ) from None


def _message_class(name: str) -> type:
    """DDS needs the type's support library to connect, although no message is decoded."""
    match = TYPE_NAME.fullmatch(name)
    if not match:
        raise RunError(f"the topic's type, {name[:80]!r}, is not a ROS message type")
    try:
        kind: Any = getattr(importlib.import_module(f"{match[1]}.{match[2]}"), match[3])
        type(kind).__import_type_support__()
        kind.get_fields_and_field_types()
    except (ImportError, AttributeError):
        raise InputError(
            f"{name}: no such message type is installed here; source the workspace that "
            f"defines it, or install the package {match[1]}"
        ) from None
    return kind  # type: ignore[no-any-return]
